//! Many jobs that one request asks about.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use lro::{Batch, Error, ErrorKind, FnOperation, PollOptions, Result, Update};
use tokio::time::Instant;

use crate::fake::{assert_error, secs};

type Answer = Result<Vec<(u32, Update<FnOperation<u32, u32>>)>>;

/// When each request came, in milliseconds, and its ids.
type Requests = Arc<Mutex<Vec<(u128, Vec<u32>)>>>;

/// `answer` gets the number of the request and its ids.
fn batch(jobs: u32, answer: fn(usize, Vec<u32>) -> Answer) -> (Batch<u32, u32>, Requests) {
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
async fn a_lasting_error_goes_only_to_the_jobs_of_its_request_and_is_no_ending() {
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
