//! A cancel whose acceptance is the ending.

use lro::{Client, ErrorKind, PollOptions, Protocol, Result};
use serde_json::json;
use tokio::time::{Instant, sleep, timeout};

use crate::fake::*;

fn export(
    polls: impl IntoIterator<Item = Reply>,
    cancels: impl IntoIterator<Item = Reply>,
) -> Client {
    let fake = Fake::new().on("GET /$export", [status(202).header("Content-Location", "/s")]);
    fake.on("GET /s", polls).on("DELETE /s", cancels).client().with_protocol(Protocol::fhir())
}

#[tokio::test(start_paused = true)]
async fn a_cancel_that_is_the_ending_is_not_lost_to_a_poll_that_overlaps_it() -> Result<()> {
    let issue = json!({ "severity": "error", "code": "deleted" });
    let deleted = status(410).json(json!({ "resourceType": "OperationOutcome", "issue": [issue] }));
    let cases = [
        (vec![status(202).after(1.0), status(404)], vec![status(202).after(2.0)]),
        (vec![status(404)], vec![status(202).after(50.0)]),
        (vec![deleted], vec![status(202).after(2.0)]),
        (vec![status(202).after(9.0), status(404)], vec![dropped(), status(404)]),
    ];
    for (polls, cancels) in cases {
        let poller = begin(&export(polls, cancels), "GET /$export").await?;
        let handle = poller.handle();
        let (ending, asked) = tokio::join!(poller.into_future(), handle.cancel());
        assert_error(ending, ErrorKind::Canceled, &[]);
        asked?;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn such_a_cancel_ends_the_wait_at_once_and_a_refused_one_does_not() -> Result<()> {
    for poll in [status(202).header("Retry-After", "600"), status(202).after(50.0)] {
        let poller = begin(&export([poll], [status(202)]), "GET /$export").await?;
        let (handle, began, task) =
            (poller.handle(), Instant::now(), tokio::spawn(poller.into_future()));
        sleep(secs(5.0)).await;
        handle.cancel().await?;
        assert_error(task.await.unwrap(), ErrorKind::Canceled, &[]);
        assert_eq!(began.elapsed(), secs(5.0));
    }
    let poller = begin(&export([status(404)], [status(403).after(2.0)]), "GET /$export").await?;
    let handle = poller.handle();
    assert_error(tokio::join!(poller.into_future(), handle.cancel()).0, ErrorKind::Http, &["404"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cancel_that_never_left_ends_nothing() -> Result<()> {
    let fake = Fake::new()
        .on("GET /$export", [status(202).header("Content-Location", "/s")])
        .on("GET /slow", [status(200).after(5.0)])
        .on("GET /s", [status(404)]);
    let client = fake.builder().max_in_flight(1).build()?.with_protocol(Protocol::fhir());
    let poller = begin(&client, "GET /$export").await?;
    let handle = poller.handle();
    let (slow, cancel) =
        tokio::join!(client.send(client.get("/slow")), timeout(secs(1.0), handle.cancel()));
    assert!(slow.is_ok() && cancel.is_err());
    assert_error(poller.await, ErrorKind::Http, &["404"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cancel_that_was_turned_away_ends_nothing_while_it_waits_to_try_again() -> Result<()> {
    let busy = status(503).header("Retry-After", "50");
    let poller = begin(&export([status(404)], [busy]), "GET /$export").await?;
    let handle = poller.handle();
    assert_error(tokio::join!(poller.into_future(), handle.cancel()).0, ErrorKind::Http, &["404"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_lost_cancel_explains_only_an_operation_that_is_gone_from_then_on() -> Result<()> {
    let cases = [
        (vec![status(404)], Err(ErrorKind::Canceled)),
        (vec![status(404), ok(json!(1))], Ok(json!(1))),
        (vec![status(202), status(404)], Err(ErrorKind::Http)),
    ];
    for (polls, expected) in cases {
        let poller = begin(&export(polls, [status(202).after(9.0)]), "GET /$export").await?;
        timeout(secs(0.1), poller.handle().cancel()).await.unwrap_err();
        assert_eq!(poller.await.map_err(|error| error.kind()), expected);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn other_refusals_do_not_count_towards_an_operation_being_gone() -> Result<()> {
    for refusal in [status(429), status(409)] {
        let polls = std::iter::repeat_n(refusal, 5).chain([status(404), ok(json!(1))]);
        let poller = begin(&export(polls, [status(403).after(59.0)]), "GET /$export").await?;
        let (handle, poller) =
            (poller.handle(), poller.with_options(PollOptions::new().retry_delay(secs(0.1))));
        assert_eq!(tokio::join!(poller.into_future(), handle.cancel()).0?, 1);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_queued_job_outlives_a_lost_cancel_as_a_running_one_does() -> Result<()> {
    let description = json!({
        "poll": "GET /ops/1",
        "rules": [{ "when": { "/status": "queued" }, "then": "notStarted" }, { "when": { "/status": "ok" }, "then": "succeeded" }],
        "cancel": { "method": "DELETE", "url": "/ops/1", "ends": true },
    });
    let fake = Fake::monitor([says("queued"), status(404)]).on("DELETE /ops/1", [status(502)]);
    let client = fake.client().with_protocol(Protocol::described(description.try_into()?));
    let poller = begin(&client, "POST /jobs").await?;
    poller.handle().cancel().await.unwrap_err();
    assert_error(poller.await, ErrorKind::Http, &["404"]);
    Ok(())
}
