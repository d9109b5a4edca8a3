//! A description's rules on the reply to a fetch of the result or of a page.

use lro::{ErrorKind, Protocol, Response, Result, Status};
use serde_json::{Value, json};

use crate::{described_rules::started, descriptions::*, fake::*};

fn fetching(rules: Value) -> Protocol {
    api(json!({ "result": { "fetch": "/out" }, "rules": rules }))
}

fn failing_at_422() -> Protocol {
    let rule = json!({ "on": "result", "when": { "$statusCode": 422 }, "then": "failed" });
    api(json!({ "result": { "fetch": "/out" }, "rules": [rule] }))
}

#[tokio::test(start_paused = true)]
async fn a_result_that_may_fail_is_fetched_at_once_and_before_success_is_reported() -> Result<()> {
    let rules = json!([
        { "on": "result", "when": { "$statusCode": 422 }, "then": "failed" },
        { "on": "result", "when": { "/stopped": true }, "then": "canceled" },
    ]);
    let cases = [
        (
            status(422).json(json!({ "detail": [{ "msg": "too long" }] })),
            Status::Failed,
            "too long",
        ),
        (ok(json!({ "stopped": true })), Status::Canceled, "canceled"),
        (ok(1.into()), Status::Succeeded, "Ok(Number(1))"),
    ];
    for (result, ending, shown) in cases {
        let fake = job([state("ok").header("Retry-After", "60")]).on("GET /out", [result]);
        let mut poller = started(&fake, fetching(rules.clone())).await?;
        assert_eq!(poller.poll().await?, Status::Running);
        let mut poller = fake.client().resume::<Value>(&poller.token()?)?;
        assert!(format!("{:?}", poller.poll_until_done().await).contains(shown));
        assert_eq!((poller.status(), fake.times()), (ending, vec![0; 3]));
        let again = fake.client().resume::<Value>(&poller.token()?)?.await;
        assert!(format!("{again:?}").contains(shown));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_result_that_may_fail_and_cannot_be_read_claims_no_ending() -> Result<()> {
    let rules = json!([
        { "on": "result", "when": { "$statusCode": 422 }, "then": "failed" },
        { "on": "result", "when": { "/lapsed": true }, "then": "error" },
    ]);
    let protocol =
        api(json!({ "result": { "fetch": "/out" }, "cancel": "PUT /a", "rules": rules }));
    let fake = job([state("ok")]).on("GET /out", [status(400), ok(json!({ "lapsed": true }))]);
    let mut poller = started(&fake, protocol).await?;
    for kind in [ErrorKind::Http, ErrorKind::Protocol] {
        assert_error(poller.poll_until_done().await, kind, &["has ended, but its result"]);
    }
    poller.handle().cancel().await?;
    assert_eq!((poller.status(), fake.seen().len()), (Status::Running, 4));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_rule_on_a_result_reads_later_pages_too() -> Result<()> {
    let rules = json!([
        { "on": "result", "when": { "/wait": true }, "then": "retry" },
        { "on": "result", "when": { "$statusCode": 422 }, "then": "failed" },
    ]);
    let broken = status(422).json(json!({ "error": "row 9" }));
    let fake = job([state("ok")])
        .on("GET /out", [ok(json!({ "rows": [1], "nextLink": "/2" }))])
        .on("GET /2", [ok(json!({ "wait": true })), broken]);
    let client = fake.client().with_protocol(fetching(rules));
    let mut rows = client.begin::<Response>(client.post("/jobs")).await?.items::<u8>("/rows");
    assert_eq!(rows.try_next().await?, Some(1));
    assert_error(rows.try_next().await, ErrorKind::Failed, &["row 9"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_rule_on_a_result_leaves_a_result_that_is_not_json_readable() -> Result<()> {
    let log = "[\x1b[1;34mINFO\x1b[m] ok\n".repeat(200);
    for protocol in [api(json!({ "result": { "fetch": "/out" } })), failing_at_422()] {
        let fake = job([state("ok")]).on("GET /out", [status(200).body(log.clone())]);
        let client = fake.client().with_protocol(protocol);
        assert_eq!(client.begin::<String>(client.post("/jobs")).await?.await?, log);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failure_in_a_large_result_keeps_its_reason_in_a_token() -> Result<()> {
    for size in [2_000, 20_000] {
        let refusal = status(422).json(json!({ "error": "row 9", "rows": "x".repeat(size) }));
        let fake = job([state("ok")]).on("GET /out", [refusal]);
        let mut poller = started(&fake, failing_at_422()).await?;
        assert_error(poller.poll_until_done().await, ErrorKind::Failed, &["row 9"]);
        let resumed = fake.client().resume::<Value>(&poller.token()?)?;
        assert_error(resumed.await, ErrorKind::Failed, &["row 9"]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_result_that_is_out_of_reach_is_said_once() -> Result<()> {
    let fake = job([state("ok")]).on("GET /out", [ok(1.into()), status(400)]);
    let mut poller = started(&fake, failing_at_422()).await?;
    poller.poll_until_done().await?;
    let shown = fake.client().resume::<u8>(&poller.token()?)?.await.unwrap_err().to_string();
    assert_eq!(shown.matches("could not be read").count(), 1, "{shown}");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failure_without_a_reason_shows_the_reply() {
    let fake = job([state("ok")]).on("GET /out", [status(422).json(json!({ "row": 41 }))]);
    assert_error(fake.run_as(failing_at_422(), "POST /jobs").await, ErrorKind::Failed, &["41"]);
}

#[tokio::test(start_paused = true)]
async fn a_rule_on_a_page_fetches_its_reason() -> Result<()> {
    let rule = json!({ "on": "result", "when": { "$statusCode": 422 }, "then": "failed", "reason": { "fetch": "/why" } });
    let fake = job([ok(json!({ "s": "ok", "rows": [], "nextLink": "/2" }))])
        .on("GET /2", [status(422)])
        .on("GET /why", [ok(json!({ "error": "row 9" }))]);
    let client = fake.client().with_protocol(api(json!({ "rules": [rule] })));
    let mut rows = client.begin::<Response>(client.post("/jobs")).await?.items::<u8>("/rows");
    assert_error(rows.try_next().await, ErrorKind::Failed, &["row 9"]);
    Ok(())
}
