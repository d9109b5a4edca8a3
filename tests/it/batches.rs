//! Many jobs that one request asks about.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use lro::{Batch, Error, ErrorKind, FnOperation, PollOptions, Result, Schedule, Update};
use serde_json::json;
use tokio::time::{Instant, timeout};

use crate::fake::*;

type Answer = Result<Vec<(u32, Update<FnOperation<u32, u32>>)>>;

/// When each request came, in milliseconds, and its ids.
type Requests = Arc<Mutex<Vec<(u128, Vec<u32>)>>>;

/// `answer` gets the number of the request and its ids.
fn batch(
    jobs: u32,
    answer: impl Fn(usize, Vec<u32>) -> Answer + Clone + Send + 'static,
) -> (Batch<u32, u32>, Requests) {
    let (began, requests) = (Instant::now(), Requests::default());
    let seen = Arc::clone(&requests);
    let ask = async move |ids: Vec<u32>| {
        let mut seen = seen.lock().unwrap();
        seen.push((began.elapsed().as_millis(), ids.clone()));
        answer(seen.len(), ids)
    };
    (Batch::new(0..jobs, ask).with_options(PollOptions::new().jitter(0.0)), requests)
}

async fn endings(mut batch: Batch<u32, u32>) -> BTreeMap<u32, Result<u32>> {
    let mut all = BTreeMap::new();
    while let Some((id, ending)) = batch.next().await {
        assert!(all.insert(id, ending).is_none(), "{id} ended twice");
    }
    all
}

fn all_done(ids: Vec<u32>) -> Answer {
    Ok(ids.into_iter().map(|id| (id, Update::succeeded(id, ()))).collect())
}

fn times(requests: &Requests) -> Vec<u128> {
    requests.lock().unwrap().iter().map(|(at, _)| *at).collect()
}

#[tokio::test(start_paused = true)]
async fn a_failed_or_missing_job_does_not_disturb_the_others() {
    let (batch, _) = batch(4, |request, ids| {
        let report = |id| match id {
            0 => Some(Update::failed(Error::new(ErrorKind::Failed, "no room"), ())),
            1 => None,
            2 if request < 3 => None,
            3 if request < 10 => Some(Update::running(())),
            _ => Some(Update::succeeded(id, ())),
        };
        Ok(ids.into_iter().filter_map(|id| Some((id, report(id)?))).collect())
    });
    let all = endings(batch).await;
    assert!(assert_error(all[&0].clone(), ErrorKind::Failed, &["no room"]).is_final());
    assert!(!assert_error(all[&1].clone(), ErrorKind::Protocol, &["missing"]).is_final());
    assert_eq!((all[&2].clone().unwrap(), all[&3].clone().unwrap()), (2, 3));
}

#[tokio::test(start_paused = true)]
async fn requests_are_full_but_never_too_large_and_none_is_made_unless_the_stream_is_read() {
    let (batch, requests) = batch(25, |_, ids| all_done(ids));
    tokio::time::sleep(secs(60.0)).await;
    assert!(times(&requests).is_empty());
    assert_eq!(endings(batch.max_size(10)).await.len(), 25);
    let sizes: Vec<_> = requests.lock().unwrap().iter().map(|(_, ids)| ids.len()).collect();
    assert_eq!(sizes, [10, 10, 5]);
}

#[tokio::test(start_paused = true)]
async fn hints_and_faults_set_the_pace() {
    let (batch, requests) = batch(1, |request, ids| match request {
        1 => Ok(vec![(0, Update::running(()).with_retry_after(secs(5.0)))]),
        2 => Err(Error::other("throttled").transient().with_retry_after(secs(20.0))),
        _ => all_done(ids),
    });
    assert!(endings(batch).await[&0].is_ok());
    assert_eq!(times(&requests), [0, 5_000, 25_000]);
}

#[tokio::test(start_paused = true)]
async fn a_final_error_goes_only_to_the_jobs_of_its_request_and_is_no_ending() {
    let (batch, _) = batch(4, |request, ids| match request {
        1 => Err(Error::new(ErrorKind::Failed, "forbidden")),
        _ => all_done(ids),
    });
    let all = endings(batch.max_size(2)).await;
    assert_eq!(all.values().map(Result::is_ok).collect::<Vec<_>>(), [false, false, true, true]);
    assert!(!all[&0].as_ref().unwrap_err().is_final());
}

#[tokio::test(start_paused = true)]
async fn neither_an_outage_nor_a_stalled_request_makes_it_hang() {
    let (batch, _) = batch(3, |_, _| Err(Error::other("down").transient()));
    let all = endings(batch.max_size(1)).await;
    assert_eq!(all.values().filter(|ending| ending.is_err()).count(), 3);

    let stalled = Batch::new(0..3, async |_| std::future::pending::<Answer>().await);
    let all = endings(stalled.max_size(1).with_timeout(secs(9.0))).await;
    let kinds: Vec<_> = all.into_values().map(|ending| ending.unwrap_err().kind()).collect();
    assert_eq!(kinds, [ErrorKind::TimedOut; 3]);
}

fn failed(all: &BTreeMap<u32, Result<u32>>) -> Vec<u32> {
    all.iter().filter(|(_, ending)| ending.is_err()).map(|(id, _)| *id).collect()
}

/// The error that `Client::send` gives for a POST that is answered so.
async fn refusal(reply: Reply) -> Error {
    let client = Fake::new().on("POST /status", [reply]).client();
    client.send(client.post("/status")).await.unwrap_err()
}

#[tokio::test(start_paused = true)]
async fn the_manuals_recipe_outlasts_a_fault_of_its_post() {
    for fault in [status(502), status(504), dropped(), cut_short()] {
        let all_done = ok((0..200).map(|id| (id.to_string(), json!(true))).collect());
        let faults = std::iter::repeat_n(fault, 30);
        let client = Fake::new().on("POST /status", faults.chain([all_done])).client();
        let ask = async move |ids: Vec<u32>| {
            let done: BTreeMap<u32, bool> =
                client.send(client.post("/status").json(&ids)).await?.json()?;
            Ok(done.into_keys().map(|id| (id, Update::succeeded(id, ()))))
        };
        let patient = PollOptions::new().tolerance(secs(3600.0));
        assert!(failed(&endings(Batch::new(0..200, ask).with_options(patient)).await).is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn a_redirect_with_a_long_hint_is_waited_out() {
    let later = refusal(redirect(307, "/other").header("Retry-After", "90")).await;
    let (batch, requests) =
        batch(1, move |request, ids| if request == 1 { Err(later.clone()) } else { all_done(ids) });
    assert!(endings(batch).await[&0].is_ok());
    assert_eq!(times(&requests), [0, 90_000]);
}

#[tokio::test(start_paused = true)]
async fn an_id_that_makes_its_request_fail_ends_only_its_own_job() {
    let bad_ids = [vec![0], vec![77], vec![3, 60, 149], (0..20).collect()];
    for (code, bad) in
        [400, 403, 404, 500].into_iter().flat_map(|code| bad_ids.clone().map(|it| (code, it)))
    {
        for polls in [1, 3] {
            let (error, is_bad) = (refusal(status(code)).await, bad.clone());
            let asked = Arc::new(Mutex::new([0; 150]));
            let (batch, requests) = batch(150, move |_, ids| {
                if ids.iter().any(|id| is_bad.contains(id)) {
                    return Err(error.clone());
                }
                let report = |id: u32| {
                    let asked = &mut asked.lock().unwrap()[id as usize];
                    *asked += 1;
                    let running = Update::running(()).with_retry_after(secs(900.0));
                    (id, if *asked < polls { running } else { Update::succeeded(id, ()) })
                };
                Ok(ids.into_iter().map(report).collect())
            });
            assert_eq!(failed(&endings(batch).await), bad, "{code}");
            let count = times(&requests).len();
            assert!(count <= 40 + 25 * bad.len(), "{count} requests for {code} and {bad:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_does_not_multiply_the_requests() {
    for jobs in [150, 10_000] {
        let (down, full_requests) = (|| Err(Error::other("down").transient()), jobs as usize / 100);
        let (passing, requests) =
            batch(jobs, move |request, ids| if request <= 12 { down() } else { all_done(ids) });
        assert!(failed(&endings(passing).await).is_empty());
        assert!(times(&requests).len() <= 12 + full_requests + 15, "{:?}", times(&requests));

        let (lasting, requests) = batch(jobs, move |_, _| down());
        assert_eq!(failed(&endings(lasting).await).len(), jobs as usize);
        assert_eq!(times(&requests).len(), 17, "as many as one poller makes in ten minutes");

        for (code, more) in [(401, 1), (403, 25)] {
            let error = refusal(status(code)).await;
            let (refused, requests) = batch(jobs, move |_, _| Err(error.clone()));
            assert_eq!(failed(&endings(refused).await).len(), jobs as usize);
            assert!(times(&requests).len() <= full_requests + more, "{:?}", times(&requests));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn jobs_with_hints_of_their_own_share_requests_and_none_is_asked_early() {
    let hint = |id: u32| 30_000 + u128::from(id * 7919 % 5000);
    let (batch, requests) = batch(1000, move |request, ids| {
        let running = |id| Update::running(()).with_retry_after(secs(hint(id) as f64 / 1000.0));
        if request <= 10 {
            Ok(ids.into_iter().map(|id| (id, running(id))).collect())
        } else {
            all_done(ids)
        }
    });
    assert!(failed(&endings(batch).await).is_empty());
    let requests = requests.lock().unwrap();
    assert_eq!(requests.len(), 20);
    for (at, ids) in &requests[10..] {
        assert!(ids.iter().all(|&id| (hint(id)..hint(id) + 3000).contains(at)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_setter_works_after_a_dropped_next() {
    let running =
        |_, ids: Vec<u32>| Ok(ids.into_iter().map(|id| (id, Update::running(()))).collect());
    let every = |seconds| PollOptions::new().schedule(Schedule::fixed(secs(seconds)));
    let (sleeping, requests) = batch(2, running);
    let mut sleeping = sleeping.with_options(every(1000.0));
    timeout(secs(1.0), sleeping.next()).await.unwrap_err();
    let changed = sleeping.with_timeout(secs(15.0)).with_options(every(10.0)).max_size(1);
    assert_eq!(failed(&timeout(secs(15.0), endings(changed)).await.unwrap()), [0, 1]);
    assert_eq!(times(&requests), [0, 10_000, 10_000]);

    let mut stalled = Batch::new(0..1, async |_| std::future::pending::<Answer>().await);
    timeout(secs(1.0), stalled.next()).await.unwrap_err();
    let all = timeout(secs(5.0), endings(stalled.with_timeout(secs(5.0)))).await.unwrap();
    assert_error(all[&0].clone(), ErrorKind::TimedOut, &[]);
}

#[tokio::test(start_paused = true)]
async fn a_missing_job_gets_as_long_as_a_poller_gives_a_404() {
    let (missing, requests) = batch(1, |_, _| Ok(Vec::new()));
    assert_eq!(failed(&endings(missing).await), [0]);
    let fake = Fake::monitor([status(404)]);
    fake.client().attach_url::<()>("/ops/1").unwrap().await.unwrap_err();
    assert_eq!(times(&requests), fake.times());

    let error = refusal(status(404)).await;
    let (refused, requests) = batch(1, move |_, _| Err(error.clone()));
    assert_eq!(failed(&endings(refused).await), [0]);
    assert_eq!(times(&requests), fake.times());
}

#[tokio::test(start_paused = true)]
async fn many_bad_ids_end_only_their_own_jobs() {
    type IsBad = fn(&u32) -> bool;
    let cases: [(u32, IsBad); 10] = [
        (150, |id| *id < 30),
        (150, |id| *id < 95),
        (1000, |id| *id < 100),
        (1000, |id| id % 2 == 0),
        (1500, |id| id % 10 == 3),
        (1500, |id| id % 50 == 3),
        (2000, |id| id % 100 == 3),
        (10_000, |id| *id < 1000),
        (10_000, |id| id % 2 == 0),
        (15_000, |id| id % 10 == 3),
    ];
    for code in [400, 404, 500] {
        for (case, (jobs, is_bad)) in cases.into_iter().enumerate() {
            let error = refusal(status(code)).await;
            let (batch, _) = batch(jobs, move |_, ids| {
                if ids.iter().any(is_bad) { Err(error.clone()) } else { all_done(ids) }
            });
            let lost = failed(&endings(batch).await);
            assert_eq!(lost.len(), (0..jobs).filter(is_bad).count(), "{code} in case {case}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_rate_limit_does_not_keep_a_bad_id_from_being_found() {
    let bad = refusal(status(400)).await;
    let throttled = refusal(status(429).header("Retry-After", "1")).await;
    let (batch, _) = batch(100, move |request, ids| match request % 2 {
        0 => Err(throttled.clone()),
        _ if ids.contains(&77) => Err(bad.clone()),
        _ => all_done(ids),
    });
    assert_eq!(failed(&endings(batch).await), [77]);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_that_follows_an_answer_does_not_cost_a_request_for_each_job() {
    let (passing, forbidden) = (refusal(status(502)).await, refusal(status(403)).await);
    let (batch, requests) = batch(10_000, move |request, ids| match request {
        1 => Err(passing.clone()),
        2 => Ok(ids.into_iter().map(|id| (id, Update::running(()))).collect()),
        _ => Err(forbidden.clone()),
    });
    assert_eq!(failed(&endings(batch).await).len(), 10_000);
    assert!(times(&requests).len() <= 100 + 100 + 30, "{}", times(&requests).len());
}

#[tokio::test(start_paused = true)]
async fn a_bad_id_does_not_make_another_job_late() {
    let (bad, began) = (refusal(status(500)).await, Instant::now());
    let (batch, requests) = batch(2, move |_, ids| match began.elapsed().as_secs() {
        _ if ids.contains(&0) => Err(bad.clone()),
        ..100 => Ok(vec![(1, Update::running(()).with_retry_after(secs(120.0)))]),
        _ => all_done(ids),
    });
    assert_eq!(failed(&endings(batch).await), [0]);
    requests.lock().unwrap().retain(|(_, ids)| ids == &[1]);
    assert_eq!(times(&requests)[1] - times(&requests)[0], 120_000);
}

#[tokio::test(start_paused = true)]
async fn one_404_at_the_end_of_an_outage_loses_no_job() {
    let (down, missing) = (refusal(status(502)).await, refusal(status(404)).await);
    let (batch, _) = batch(100, move |request, ids| match request {
        ..10 => Err(down.clone()),
        10 => Err(missing.clone()),
        _ => all_done(ids),
    });
    assert!(failed(&endings(batch).await).is_empty());
}

#[tokio::test(start_paused = true)]
async fn jobs_that_are_all_not_visible_yet_get_as_long_as_under_a_poller() {
    let (missing, began) = (refusal(status(404)).await, Instant::now());
    let (batch, _) =
        batch(
            150,
            move |_, ids| {
                if began.elapsed() < secs(24.0) { Err(missing.clone()) } else { all_done(ids) }
            },
        );
    assert!(failed(&endings(batch).await).is_empty());
}

#[test]
fn a_batch_can_be_read_on_one_runtime_and_then_on_another() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let mut batch = Batch::new(0..2, async |ids| all_done(ids)).max_size(1);
    for id in 0..2 {
        assert_eq!(runtime().block_on(batch.next()).unwrap().0, id);
    }
}

#[tokio::test(start_paused = true)]
async fn a_job_that_met_a_passing_fault_alone_is_not_blamed_with_the_others() {
    let (down, bad) = (refusal(status(502)).await, refusal(status(400)).await);
    let (batch, _) = batch(20, move |request, ids| match (request, &ids[..]) {
        (..=2, [0]) => Err(down.clone()),
        (_, [0]) => all_done(ids),
        _ => Err(bad.clone()),
    });
    assert!(endings(batch.max_size(1)).await[&0].is_ok());
}

fn running(id: u32, hint: f64) -> (u32, Update<FnOperation<u32, u32>>) {
    (id, Update::running(()).with_retry_after(secs(hint)))
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_does_not_use_up_a_jobs_tolerance() {
    let (mut batch, _) = batch(2, |request, ids| match request {
        1 => Ok(vec![(0, Update::succeeded(0, ())), running(1, 5.0)]),
        2 => Err(Error::other("one 502").transient()),
        _ => all_done(ids),
    });
    assert_eq!(batch.next().await.unwrap().0, 0);
    tokio::time::sleep(secs(660.0)).await;
    assert!(endings(batch).await[&1].is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_job_that_met_one_502_alone_is_asked_again_beside_bad_ids() {
    let (bad, down) = (refusal(status(500)).await, refusal(status(502)).await);
    let met = Arc::new(Mutex::new(Vec::new()));
    let (batch, _) = batch(100, move |_, ids| {
        let mut met = met.lock().unwrap();
        if ids.iter().any(|id| id % 3 == 0) {
            Err(bad.clone())
        } else if ids.len() == 1 && ids[0] % 2 == 0 && !met.contains(&ids[0]) {
            met.push(ids[0]);
            Err(down.clone())
        } else {
            all_done(ids)
        }
    });
    assert_eq!(failed(&endings(batch).await), (0..100).step_by(3).collect::<Vec<_>>());
}

#[tokio::test(start_paused = true)]
async fn bad_ids_that_ended_an_hour_ago_do_not_let_the_next_one_end_99_others() {
    let (bad, began) = (refusal(status(400)).await, Instant::now());
    let (batch, _) = batch(110, move |_, ids| {
        let is_later = began.elapsed() >= secs(3600.0);
        if ids.iter().any(|&id| id >= 100 || (id == 7 && is_later)) {
            Err(bad.clone())
        } else if is_later {
            all_done(ids)
        } else {
            Ok(ids.into_iter().map(|id| running(id, 3600.0)).collect())
        }
    });
    assert_eq!(failed(&endings(batch).await).len(), 10 + 1);
}

#[tokio::test(start_paused = true)]
async fn an_id_that_goes_bad_while_it_is_due_alone_does_not_make_another_job_late() {
    let bad = refusal(status(500)).await;
    let (batch, requests) = batch(2, move |request, ids| match request {
        1 => Ok(vec![running(0, 10.0), running(1, 120.0)]),
        _ if ids.contains(&0) => Err(bad.clone()),
        _ => all_done(ids),
    });
    assert_eq!(failed(&endings(batch).await), [0]);
    requests.lock().unwrap().retain(|(_, ids)| ids.contains(&1));
    assert_eq!(times(&requests), [0, 120_000]);
}

#[tokio::test(start_paused = true)]
async fn an_outage_during_the_search_for_a_bad_id_costs_a_bounded_number_of_requests() {
    for jobs in [100, 150, 1000, 10_000] {
        let down = refusal(status(502)).await;
        let (batch, requests) = batch(jobs, move |request, ids| match request {
            2..=4 => Ok(ids.into_iter().map(|id| running(id, 30.0)).collect()),
            6 => Ok(ids.into_iter().map(|id| running(id, 30.0)).collect()),
            _ => Err(down.clone()),
        });
        assert_eq!(failed(&endings(batch).await).len(), jobs as usize);
        assert!(times(&requests).len() <= 6 + 20 + 200, "{}", times(&requests).len());
    }
}

#[tokio::test(start_paused = true)]
async fn a_few_good_jobs_are_found_behind_a_long_run_of_refused_ids() {
    for (code, bad) in [(400, 950), (404, 395), (410, 1398)] {
        let error = refusal(status(code)).await;
        let (batch, _) = batch(1500, move |_, ids| {
            if ids.iter().any(|&id| id < bad) { Err(error.clone()) } else { all_done(ids) }
        });
        assert_eq!(failed(&endings(batch).await).len(), bad as usize, "{code}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_whose_every_request_is_a_404_ends_within_the_hour() {
    let (missing, began) = (refusal(status(404)).await, Instant::now());
    let (batch, requests) = batch(1000, move |_, _| Err(missing.clone()));
    assert_eq!(failed(&endings(batch).await).len(), 1000);
    let (spent, requests) = (began.elapsed(), times(&requests).len());
    assert!(spent < secs(3600.0) && requests < 300, "{requests} requests in {spent:?}");
}

#[tokio::test(start_paused = true)]
async fn a_slow_403_does_not_cost_a_request_for_each_job() {
    let fake = Fake::new().on("POST /status", [status(403).after(11.0)]);
    let (client, began) = (fake.client(), Instant::now());
    let ask = async move |ids: Vec<u32>| {
        client.send(client.post("/status")).await?;
        all_done(ids)
    };
    assert_eq!(failed(&endings(Batch::new(0..1000, ask)).await).len(), 1000);
    let requests = fake.times().len();
    assert!(requests <= 40, "{requests} requests in {:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_rate_limit_loses_no_job_and_starves_none() {
    let hinted = |code| status(code).header("Retry-After", "1");
    let cases =
        [(hinted(429), None), (hinted(503), None), (hinted(429), Some(7)), (status(429), Some(7))];
    for (case, (throttle, bad)) in cases.into_iter().enumerate() {
        let (throttled, broken) = (refusal(throttle).await, refusal(status(500)).await);
        let (began, free_at) = (Instant::now(), Arc::new(Mutex::new(Instant::now())));
        // One request a second is allowed. Every 500th job is over, and the others run for an hour.
        let (mut batch, _) = batch(10_000, move |_, ids| {
            let mut free_at = free_at.lock().unwrap();
            if Instant::now() < *free_at {
                return Err(throttled.clone());
            }
            *free_at = Instant::now() + secs(1.0);
            if bad.is_some_and(|id| ids.contains(&id)) {
                return Err(broken.clone());
            }
            let is_over = |id| id % 500 == 0 || began.elapsed() >= secs(3600.0);
            let update =
                |id| if is_over(id) { Update::succeeded(id, ()) } else { Update::running(()) };
            Ok(ids.into_iter().map(|id| (id, update(id))).collect())
        });
        while let Some((id, ending)) = batch.next().await {
            assert_eq!(ending.is_err(), Some(id) == bad, "{id} in case {case}");
            assert!(id % 500 != 0 || began.elapsed() < secs(600.0), "{id} is late in case {case}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_id_whose_fault_has_a_hint_ends_only_its_own_job() {
    let (down, began) = (refusal(status(503).header("Retry-After", "5")).await, Instant::now());
    let (batch, _) = batch(300, move |_, ids| match began.elapsed().as_secs() {
        _ if ids.contains(&7) => Err(down.clone()),
        ..3600 => Ok(ids.into_iter().map(|id| running(id, 1.0)).collect()),
        _ => all_done(ids),
    });
    assert_eq!(failed(&endings(batch).await), [7]);
}
