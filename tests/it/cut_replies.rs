//! A reply whose body is cut still counts with its status and its hint.

use lro::{ErrorKind, Protocol, Result, pipeline::Retry, reqwest::Method};
use serde_json::{Value, json};

use crate::fake::*;

fn described() -> Result<Protocol> {
    let description = json!({
        "poll": "GET /ops/1",
        "rules": [
            { "when": { "$statusCode": 500, "/error": "busy" }, "then": "running" },
            { "when": { "$statusCode": 500 }, "then": "failed" },
            { "when": { "$statusCode": 303, "/error": "*" }, "then": "failed" },
            { "when": { "$statusCode": 303 }, "then": "succeeded" },
            { "then": "succeeded" },
        ],
    });
    Ok(Protocol::described(description.try_into()?))
}

#[tokio::test(start_paused = true)]
async fn a_cut_500_does_not_repeat_a_start_that_a_whole_one_would_not() -> Result<()> {
    let no_repeat = Retry::new().repeat_after_500(false);
    for (retry, protocol) in [(no_repeat, Protocol::azure()), (Retry::new(), described()?)] {
        let fake = Fake::new().on("POST /jobs", [status(500).cut()]);
        let client = fake.builder().retry(retry).build()?.with_protocol(protocol);
        let error =
            assert_error(run(&client, "POST /jobs").await, ErrorKind::Http, &["500", "cut"]);
        assert!(error.may_have_started() && !error.is_transient());
        assert_eq!(fake.routes().len(), 1);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cut_reply_keeps_its_hint() -> Result<()> {
    for code in [200, 202, 429, 503] {
        let fake = Fake::monitor([status(code).header("Retry-After", "40").cut(), done(1)]);
        fake.run("POST /jobs").await?;
        assert_eq!(fake.times(), [0, 250, 40_250], "{code}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cut_429_pauses_the_requests_that_share_its_throttle() -> Result<()> {
    let throttled = status(429).header("Retry-After", "100").cut();
    let fake = Fake::new().on("GET /a", [throttled, status(200)]);
    let client = fake.builder().shared_throttling(true).build()?;
    assert_eq!(client.send(client.get("/a")).await.unwrap_err().retry_after(), Some(secs(100.0)));
    client.send(client.get("/a")).await?;
    assert!(fake.times()[1] >= 100_000);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cut_redirect_is_followed() -> Result<()> {
    let fake = Fake::monitor([redirect(307, "/ops/2").cut()]).on("GET /ops/2", [done(1)]);
    assert_eq!(fake.run("POST /jobs").await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cut_poll_is_asked_again_and_never_read_as_an_ending() -> Result<()> {
    let fake = Fake::monitor([status(500).cut(), status(400).cut(), ok(json!(1))]);
    assert_eq!(fake.run_as(described()?, "POST /jobs").await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn no_rule_reads_a_cut_redirect_and_azure_needs_only_its_head() -> Result<()> {
    let failed = redirect(303, "/log").json(json!({ "error": "no room" }));
    let fake =
        || Fake::monitor([failed.clone().cut(), failed.clone()]).on("GET /log", [ok(json!(1))]);
    assert_error(fake().run_as(described()?, "POST /jobs").await, ErrorKind::Failed, &["no room"]);
    let azure = fake();
    azure.run("POST /jobs").await?;
    assert_eq!(azure.routes(), ["POST /jobs", "GET /ops/1", "GET /log"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_adopted_start_whose_head_has_a_url_goes_on_if_its_body_is_cut() -> Result<()> {
    let client = Fake::monitor([done(1)]).client();
    let reply = accepted().cut().send().await.unwrap();
    assert_eq!(client.adopt::<Value>(Method::POST, "/jobs", reply).await?.await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_adopted_reply_that_is_cut_keeps_its_status_and_its_hint() {
    let client = Fake::new().client();
    let adopt = async |reply: Reply| {
        let reply = reply.cut().send().await.unwrap();
        client.adopt::<()>(Method::POST, "/jobs", reply).await.unwrap_err()
    };
    let hint = adopt(status(429).header("Retry-After", "40")).await.retry_after();
    assert_eq!((hint, adopt(status(400)).await.is_transient()), (Some(secs(40.0)), false));
}
