//! A future that is parked, is dropped or panics holds nothing that another task needs.

use std::{
    pin::pin,
    sync::{
        Arc, Barrier, Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use futures_util::{
    FutureExt, StreamExt,
    future::{join_all, try_join_all},
};
use lro::{
    Client, Operation, Poller, Result, Update,
    auth::{AccessToken, Bearer, TokenCredential, TokenRequest},
};
use tokio::time::{sleep, timeout};

use crate::{
    fake::*,
    scripted::{Say::*, Scripted},
};

async fn within<T>(seconds: f64, work: impl IntoFuture<Output = T>) -> T {
    timeout(secs(seconds), work).await.expect("it hangs")
}

fn slow_monitor() -> Fake {
    Fake::monitor([says("Running").after(30.0)]).on("POST /ops/1:cancel", [status(200)])
}

#[tokio::test(start_paused = true)]
async fn shared_pollers_that_are_left_idle_keep_no_slot() -> Result<()> {
    for reads_one_item in [true, false] {
        let client = slow_monitor().client();
        let pollers = try_join_all((0..200).map(|_| begin(&client, "POST /jobs"))).await?;
        let shared: Vec<_> = pollers.into_iter().map(Poller::share).collect();
        sleep(secs(1.0)).await;
        for poller in &shared {
            if reads_one_item {
                within(0.0, poller.progress().try_next()).await?;
            } else {
                timeout(secs(0.01), poller.clone()).await.unwrap_err();
            }
        }
        within(0.0, begin(&client, "POST /jobs")).await?.handle().cancel().await?;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn polls_that_are_parked_in_flight_or_in_the_queue_lose_their_slots() -> Result<()> {
    let fake = slow_monitor();
    let client = fake.client();
    let mut pollers = try_join_all((0..2000).map(|_| begin(&client, "POST /jobs"))).await?;
    let mut streams: Vec<_> = pollers.iter_mut().map(|it| it.progress().skip(1)).collect();
    join_all(streams.iter_mut().map(|stream| timeout(secs(0.3), stream.next()))).await;

    let mut fresh = within(1.0, begin(&client, "POST /jobs")).await?;
    within(0.5, fresh.handle().cancel()).await?;
    within(31.0, fresh.poll()).await?;
    for stream in streams.iter_mut().step_by(500) {
        within(31.0, stream.next()).await.unwrap()?;
    }
    Ok(())
}

/// Has a lock inside, as azure_identity's credentials do.
#[derive(Default)]
pub struct Locked {
    lock: tokio::sync::Mutex<()>,
    /// How long the next answer takes, if not a second.
    pub delay: Mutex<Option<Duration>>,
    pub panics: AtomicBool,
    issued: AtomicUsize,
}

impl TokenCredential for Locked {
    async fn get_token(&self, _: &TokenRequest) -> Result<AccessToken> {
        let _held = self.lock.lock().await;
        let token =
            AccessToken::new(format!("t{}", self.issued.fetch_add(1, SeqCst)), secs(3600.0));
        let delay = self.delay.lock().unwrap().take();
        sleep(delay.unwrap_or(secs(1.0))).await;
        if self.panics.swap(false, SeqCst) {
            std::panic::resume_unwind(Box::new("the credential panics"));
        }
        Ok(token)
    }
}

fn two_clients() -> (Fake, Arc<Locked>, [Client; 2]) {
    let (fake, credential) = (Fake::new().on("GET /a", [status(200)]), Arc::new(Locked::default()));
    let client =
        || fake.builder().bearer(Bearer::new(Arc::clone(&credential), ["s"])).build().unwrap();
    let clients = [client(), client()];
    (fake, credential, clients)
}

async fn get(client: &Client) -> Result<lro::Response> {
    client.send(client.get("/a")).await
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_dropped_or_parked_in_a_refresh_leaves_the_credential_free() -> Result<()>
{
    let (_, _, [first, second]) = two_clients();
    timeout(secs(0.5), get(&first)).await.unwrap_err();
    within(1.0, get(&second)).await?;

    let (fake, _, [first, second]) = two_clients();
    let mut parked = pin!(get(&first));
    timeout(secs(0.5), &mut parked).await.unwrap_err();
    within(2.0, get(&second)).await?;
    sleep(secs(7200.0)).await;
    parked.await?;
    assert_eq!(fake.values("authorization"), ["Bearer t1", "Bearer t2"], "t0 has expired");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_slow_early_refresh_is_dropped_and_its_token_never_used() -> Result<()> {
    let (fake, credential, [first, second]) = two_clients();
    get(&first).await?;
    sleep(secs(3400.0)).await;
    *credential.delay.lock().unwrap() = Some(secs(20.0));
    within(10.0, get(&first)).await?;
    within(1.0, get(&second)).await?;
    sleep(secs(7200.0)).await;
    get(&first).await?;
    assert_eq!(
        fake.values("authorization"),
        ["t0", "t0", "t2", "t3"].map(|it| format!("Bearer {it}"))
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_credential_that_panics_once_is_asked_again() {
    let (_, credential, [client, _]) = two_clients();
    credential.panics.store(true, SeqCst);
    let tasks = [client.clone(), client.clone(), client]
        .map(|it| tokio::spawn(async move { get(&it).await }));
    let outcomes = within(5.0, join_all(tasks)).await;
    assert_eq!(outcomes.into_iter().filter(|it| matches!(it, Ok(Ok(_)))).count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_callback_that_panics_takes_only_one_awaiter_with_it() {
    let poller = Scripted::new([Running(1.0), Running(2.0), Done]).poller();
    let shared =
        poller.on_progress(|it| assert!(*it.metadata() < 2, "the callback panics")).share();
    let tasks = (0..5).map(|_| tokio::spawn(shared.clone().into_future()));
    let outcomes = within(60.0, join_all(tasks)).await;
    assert_eq!(outcomes.into_iter().filter(|it| matches!(it, Ok(Ok(7)))).count(), 4);
}

/// Its reply arrives during its second poll, which waits at the barrier twice.
struct Race(Arc<Barrier>);

impl Operation for Race {
    const KIND: &str = "race";
    type Output = ();
    type Metadata = ();

    async fn update(&self) -> Result<Update<Self>> {
        let mut polls = 0;
        std::future::poll_fn(|cx| {
            polls += 1;
            if polls == 2 {
                cx.waker().wake_by_ref();
                self.0.wait();
                self.0.wait();
            }
            if polls > 2 { Poll::Ready(Ok(Update::succeeded((), ()))) } else { Poll::Pending }
        })
        .await
    }
}

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

#[tokio::test]
async fn a_reply_that_arrives_during_another_threads_peek_wakes_the_awaiter() {
    let (barrier, woken) = (Arc::new(Barrier::new(2)), Arc::new(Flag::default()));
    let shared = Poller::new(Race(Arc::clone(&barrier))).share();
    let (waker, mut awaiter) = (Waker::from(Arc::clone(&woken)), shared.clone().into_future());
    let mut poll = || awaiter.poll_unpin(&mut Context::from_waker(&waker)).is_ready();
    assert!(!poll());

    let runtime = tokio::runtime::Handle::current();
    let peek = std::thread::spawn(move || {
        let _entered = runtime.enter();
        // This is one poll of the work, whichever way a peek comes to make it.
        shared.into_future().now_or_never().is_none()
    });
    barrier.wait();
    assert!(woken.0.swap(false, SeqCst) && !poll(), "the awaiter finds the work taken");
    barrier.wait();
    assert!(peek.join().unwrap());
    assert!(woken.0.load(SeqCst), "the awaiter would sleep for ever");
}
