//! Closures as operations, stable ids, blocking, and the help for an SDK's own tests.

use std::sync::mpsc;

use lro::{Error, ErrorKind, FnOperation, Poller, Result, Update, blocking::Wait, testing::Script};
use serde_json::json;

use crate::fake::*;

async fn count_down(left: u8) -> Result<Update<FnOperation<u8, &'static str>>> {
    Ok(match left {
        0 => Update::succeeded("lift-off", ()),
        _ => Update::running(()).with_state(left - 1),
    })
}

#[tokio::test(start_paused = true)]
async fn a_closure_resumes_with_its_latest_state() -> Result<()> {
    let mut poller = Poller::from_fn("countdown", 2, count_down);
    poller.poll().await?;
    poller.poll().await?;
    let mut resumed = Poller::resume_fn("countdown", &poller.token()?, count_down)?;
    assert!(resumed.poll().await?.is_final());
    assert_eq!(resumed.await?, "lift-off");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_closure_refuses_what_it_cannot_do() -> Result<()> {
    let poller = Poller::from_fn("countdown", 2, count_down);
    let other = Poller::resume_fn("other", &poller.token()?, count_down);
    assert_error(other, ErrorKind::Token, &["`countdown`", "`other`"]);
    assert_error(poller.handle().cancel().await, ErrorKind::Unsupported, &[]);

    let mut poller = poller.with_cancel(async |left| Err(Error::other(format!("{left} left"))));
    poller.poll().await?;
    assert_error(poller.handle().cancel().await, ErrorKind::Other, &["1 left"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_with_an_id_is_sent_again_after_a_lost_reply() -> Result<()> {
    let fake = Fake::monitor([done(7)]).on("POST /jobs", [dropped(), accepted()]);
    let client = fake.client();
    assert_eq!(client.begin_with_id::<u8>("order-1", client.post("/jobs")).await?.await?, 7);
    assert_eq!(fake.values("operation-id"), ["order-1", "order-1", ""]);
    assert_eq!(fake.values("idempotency-key"), ["order-1", "order-1", ""]);
    Ok(())
}

#[test]
fn blocking_works_outside_a_runtime_and_is_an_error_inside_one() -> Result<()> {
    let poller = || Script::new().running(50.0).succeeds(7);
    assert_eq!(poller()?.wait()?, 7);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let inside = runtime.block_on(async { poller()?.wait() });
    assert_error(inside, ErrorKind::InvalidInput, &["inside an async runtime", ".await"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn typed_progress_passes_over_an_empty_start_on_a_scripted_client() -> Result<()> {
    #[derive(serde::Deserialize)]
    struct Training {
        epoch: u8,
    }
    let ((starts, started), (epochs, seen)) = (mpsc::channel(), mpsc::channel());
    let client = Script::new()
        .reports(json!({ "status": "Running", "epoch": 3 }))
        .client(7, move |start| starts.send(start.url().path().to_owned()).unwrap())?;
    for start in [client.post("/train"), client.put("/models/1")] {
        let epochs = epochs.clone();
        let poller = client.begin::<u8>(start).await?.on_progress(move |step| {
            epochs.send(step.details().map(|Training { epoch }| epoch)).unwrap()
        });
        assert_eq!(poller.await?, 7);
        assert_eq!(seen.try_iter().collect::<Vec<_>>(), [None, Some(3), None]);
    }
    assert_eq!(started.try_iter().collect::<Vec<_>>(), ["/train", "/models/1"]);
    Ok(())
}
