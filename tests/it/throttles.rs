//! Throttles that are not a 429 hold for every request and every way to wait.

use lro::{Batch, ErrorKind, Result, Update};
use serde_json::{Value, json};

use crate::{descriptions::api, fake::*};

/// 4102444800 as a Unix time.
const DATE: &str = "Fri, 01 Jan 2100 00:00:00 GMT";

fn used_up(reset: &str) -> Reply {
    let reply = status(403).header("Date", DATE).header("x-ratelimit-remaining", "0");
    reply.header("x-ratelimit-reset", reset)
}

fn googles(list: &str, reason: &str) -> Reply {
    status(403).json(json!({ "error": { "code": 403, list: [{}, { "reason": reason }] } }))
}

/// Each asks for seven seconds.
fn throttles() -> [Reply; 11] {
    [
        status(403).header("Retry-After", "7"),
        status(403).header("x-ms-retry-after-ms", "7000"),
        status(529).header("x-ratelimit-reset", "7"),
        used_up("7"),
        used_up("4102444807"),
        used_up("4102444807000"),
        used_up("99").header("Retry-After", "7"),
        googles("errors", "rateLimitExceeded").header("ratelimit-reset", "7"),
        googles("errors", "userRateLimitExceeded").header("ratelimit-reset", "7"),
        googles("details", "RATE_LIMIT_EXCEEDED").header("ratelimit-reset", "7"),
        status(429).header("x-ratelimit-reset", "soon").header("RateLimit-Reset", "7"),
    ]
}

#[track_caller]
fn assert_waited_seven_seconds(fake: &Fake, request: usize) {
    let times = fake.times();
    // A retry has jitter.
    assert!((7000..=7700).contains(&(times[request + 1] - times[request])), "{times:?}");
}

#[tokio::test(start_paused = true)]
async fn a_poll_a_start_and_a_cancel_wait_out_each_kind() -> Result<()> {
    for throttle in throttles() {
        let fake = Fake::monitor([throttle.clone(), done(1)])
            .on("POST /jobs", [throttle.clone(), accepted()])
            .on("POST /ops/1:cancel", [throttle, status(202)]);
        let poller = fake.poller().await;
        poller.handle().cancel().await?;
        assert_eq!(poller.await?, 1);
        [0, 2, 4].into_iter().for_each(|request| assert_waited_seven_seconds(&fake, request));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_batch_waits_out_each_kind_and_blames_no_id() {
    for throttle in throttles() {
        let fake = Fake::new().on("POST /status", [throttle, ok(json!([1, 2]))]);
        let once = lro::pipeline::Retry::new().max_retries(0);
        let client = fake.builder().retry(once).build().unwrap();
        let mut batch = Batch::new([1, 2], async move |ids: Vec<u8>| {
            let ended: Vec<u8> = client.send(client.post("/status").json(&ids)).await?.json()?;
            Ok(ended.into_iter().map(|id| (id, Update::succeeded(id, ()))))
        });
        while let Some((id, outcome)) = batch.next().await {
            assert_eq!(outcome.unwrap(), id);
        }
        assert_eq!(fake.seen().len(), 2);
        assert!(fake.times()[1] >= 7000);
    }
}

#[tokio::test(start_paused = true)]
async fn each_kind_pauses_the_requests_that_share_it() -> Result<()> {
    for throttle in throttles() {
        let fake = Fake::monitor([throttle]).on("GET /other", [status(200)]);
        let client = fake.builder().shared_throttling(true).build()?;
        let error = begin(&client, "POST /jobs").await?.poll().await.unwrap_err();
        assert!(error.is_transient() && error.retry_after() == Some(secs(7.0)), "{error}");
        client.send(client.get("/other")).await?;
        assert_waited_seven_seconds(&fake, 1);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_reset_alone_makes_no_throttle_and_sets_no_pace() -> Result<()> {
    let with_reset =
        |reply: Reply| reply.header("x-ratelimit-remaining", "9").header("x-ratelimit-reset", "60");
    let denied = Fake::monitor([with_reset(googles("errors", "accessDenied"))]);
    let error = assert_error(denied.run("POST /jobs").await, ErrorKind::Http, &["403"]);
    assert_eq!((error.retry_after(), denied.seen().len()), (None, 2));

    let last_one = says("Running").header("x-ratelimit-remaining", "0");
    let fake = Fake::monitor([with_reset(last_one), with_reset(status(500)), done(1)]);
    fake.run("POST /jobs").await?;
    assert!(fake.times()[3] < 5000);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_529_is_a_503() -> Result<()> {
    let fake = Fake::new().on("POST /jobs", [status(529), ok(json!({ "id": 7 }))]);
    let started = begin(&fake.client().with_protocol(api(json!({}))), "POST /jobs").await?;
    assert_eq!(started.operation_id().as_deref(), Some("7"));

    let overloaded = status(529).json(json!({ "status": "failed", "error": { "type": "busy" } }));
    assert_eq!(Fake::monitor([overloaded, done(1)]).run("POST /jobs").await?, Value::from(1));
    Ok(())
}
