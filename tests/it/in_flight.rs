//! The limit on requests in flight, and who waits for whom.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use futures_util::future::{join_all, try_join_all};
use lro::{Client, Description, Error, Poller, Protocol, Result, Update};
use tokio::{
    task::{JoinSet, LocalSet, spawn_local, yield_now},
    time::{Instant, sleep, timeout},
};

use crate::fake::*;

/// A client whose every request takes this long, and the most that were ever in flight.
fn counting(slots: usize, seconds: f64) -> Result<(Client, Arc<AtomicUsize>)> {
    let (now, most) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let counts = (now, Arc::clone(&most));
    let service = tower::service_fn(move |_| {
        let (now, most) = counts.clone();
        async move {
            most.fetch_max(now.fetch_add(1, SeqCst) + 1, SeqCst);
            let reply = status(200).after(seconds).send().await;
            now.fetch_sub(1, SeqCst);
            reply
        }
    });
    Ok((Client::builder(HOME).transport(service).max_in_flight(slots).build()?, most))
}

async fn get(client: Client) -> Result<lro::Response> {
    client.send(client.get("/a")).await
}

#[tokio::test(start_paused = true)]
async fn a_holder_that_waits_for_its_turn_on_a_busy_runtime_keeps_its_slot() -> Result<()> {
    let (client, most) = counting(4, 5.0)?;
    let holders = [(); 4].map(|()| tokio::spawn(get(client.clone())));
    sleep(secs(1.0)).await;
    // The paused clock stands in for work that takes 2 ms, and the runtime is never idle.
    let mut busy = JoinSet::new();
    for _ in 0..200 {
        busy.spawn(async {
            for _ in 0..20 {
                tokio::time::advance(Duration::from_millis(2)).await;
            }
        });
    }
    try_join_all([(); 8].map(|()| get(client.clone()))).await?;
    assert!(join_all(holders).await.into_iter().all(|it| matches!(it, Ok(Ok(_)))));
    assert_eq!(most.load(SeqCst), 4);
    Ok(())
}

async fn compute() {
    for _ in 0..5 {
        std::thread::sleep(Duration::from_millis(2));
        yield_now().await;
    }
}

/// Only a real clock can show this for several threads. No outcome depends on how fast they are.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_same_holds_with_several_workers_and_on_a_local_set() -> Result<()> {
    for is_local in [false, true] {
        let (client, most) = counting(4, 1.0)?;
        let work = async {
            let holders = [(); 4].map(|()| get(client.clone()));
            let holders = holders.map(if is_local { spawn_local } else { tokio::spawn });
            for _ in 0..200 {
                drop(if is_local { spawn_local(compute()) } else { tokio::spawn(compute()) });
            }
            sleep(secs(0.05)).await;
            try_join_all([(); 4].map(|()| get(client.clone()))).await?;
            try_join_all(holders).await.map_err(Error::other)
        };
        assert!(LocalSet::new().run_until(work).await?.iter().all(Result::is_ok));
        assert_eq!(most.load(SeqCst), 4, "{is_local}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_parked_request_loses_its_slot_on_a_runtime_that_is_never_idle() -> Result<()> {
    let (client, _) = counting(1, 1.0)?;
    let mut parked = Box::pin(get(client.clone()));
    timeout(secs(0.1), &mut parked).await.unwrap_err();
    let mut busy = JoinSet::<()>::new();
    busy.spawn(async {
        loop {
            tokio::time::advance(Duration::from_millis(10)).await;
        }
    });
    timeout(secs(15.0), get(client)).await.expect("it hangs")?;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_waits_for_one_reply_at_most_however_many_polls_are_retried() -> Result<()> {
    for slots in [1, 4] {
        let client =
            Fake::monitor([status(503).after(1.0)]).builder().max_in_flight(slots).build()?;
        let mut waits = JoinSet::new();
        for _ in 0..400 {
            let (poller, asker) = (client.attach_url::<()>("/ops/1")?, client.clone());
            let (token, route) = (client.attach_url::<()>("/ops/1")?.token()?, client.clone());
            let check = async move |()| {
                asker.send(asker.get("/ops/1")).await.map(|_| Update::succeeded((), ()))
            };
            waits.spawn(poller.into_future());
            waits.spawn(Poller::from_fn("job", (), check).into_future());
            waits.spawn(async move { route.status::<()>(&token).await.map(drop) });
        }
        for _ in 0..20 {
            sleep(secs(13.3)).await;
            let began = Instant::now();
            let _poller = begin(&client, "POST /jobs").await?;
            assert!(began.elapsed() <= secs(1.0), "{:?} with {slots} slots", began.elapsed());
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn polls_that_are_held_open_wait_only_for_one_another() -> Result<()> {
    let fake = Fake::monitor([done(1)]).on("POST /held/wait", [says("DONE").after(120.0)]);
    let (client, began) = (fake.client(), Instant::now());
    let gce = client.with_protocol(Protocol::described(Description::built_in("gce")?));
    let mut held = JoinSet::new();
    for _ in 0..100 {
        held.spawn(gce.attach_url::<()>("/held")?.into_future());
    }
    sleep(secs(1.0)).await;
    run(&client, "POST /jobs").await?;
    assert_eq!(began.elapsed(), secs(1.25));
    assert!(held.join_all().await.iter().all(Result::is_ok));
    assert_eq!(began.elapsed(), secs(240.0));
    Ok(())
}
