//! The reply to a cancel is read, by every protocol and by a description's rules.

use lro::{ErrorKind, Protocol, Result};
use serde_json::{Value, json};

use crate::{described_rules::*, descriptions::*, fake::*};

/// Its cancel is the ending, unless one of these rules says otherwise.
fn cancelable(rules: Value) -> Protocol {
    let cancel = json!({ "method": "POST", "url": "/jobs/{id}/stop", "ends": true });
    api(json!({ "cancel": cancel, "rules": rules }))
}

fn refusals() -> [(Reply, &'static str); 3] {
    let rpc = json!({ "jsonrpc": "2.0", "error": { "code": -32601, "message": "no method" } });
    [
        (ok(rpc), "no method"),
        (ok(json!({ "status": "error", "message": "no project" })), "no project"),
        (status(200).body("<html><input type=password>"), "sign-in"),
    ]
}

#[tokio::test(start_paused = true)]
async fn a_refusal_inside_a_2xx_is_a_refused_cancel_in_every_protocol() -> Result<()> {
    let cases = [
        (Protocol::azure(), "POST /op:cancel"),
        (Protocol::google(), "POST /op:cancel"),
        (Protocol::durable(), "POST /op/terminate?reason=canceled"),
        (Protocol::fhir(), "DELETE /op"),
        (api(json!({ "poll": "{+url}", "cancel": "PUT {+url}" })), "PUT /op"),
    ];
    for (protocol, cancel) in cases {
        for (refusal, reason) in refusals() {
            let client = Fake::new().on(cancel, [refusal]).client().with_protocol(protocol.clone());
            let outcome = client.attach_url::<()>("/op")?.handle().cancel().await;
            let error = assert_error(outcome, ErrorKind::Protocol, &["could not cancel", reason]);
            assert!(!error.may_have_started() && error.response().is_some());
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cancel_that_was_refused_or_came_too_late_explains_no_404() -> Result<()> {
    let rules = json!([
        { "on": "cancel", "when": { "/stopped": false }, "then": "error", "reason": "/why" },
        { "on": "cancel", "when": { "/late": true }, "then": "running" },
        { "on": "cancel", "when": { "/busy": true }, "then": "retry" },
        { "on": "cancel", "when": { "$statusCode": 400 }, "then": "running" },
    ]);
    let answers = [
        (ok(json!({ "status": "error" })), Some("`error`")),
        (ok(json!({ "stopped": false, "why": "it is locked" })), Some("it is locked")),
        (ok(json!({ "busy": true })), Some("passing fault")),
        (ok(json!({ "late": true, "status": "error" })), None),
        (status(400), None),
    ];
    for (answer, refusal) in answers {
        let fake = job([status(404)]).on(STOP, [answer]);
        let poller = started(&fake, cancelable(rules.clone())).await?;
        let said = poller.handle().cancel().await.err().map(|error| error.to_string());
        assert_eq!(said.is_some(), refusal.is_some(), "{said:?}");
        assert!(said.unwrap_or_default().contains(refusal.unwrap_or_default()));
        assert_error(poller.await, ErrorKind::Http, &["404"]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_refusal_after_a_lost_try_leaves_that_try_in_doubt() -> Result<()> {
    let fake = job([status(404)]).on(STOP, [dropped(), ok(json!({ "status": "error" }))]);
    let poller = started(&fake, cancelable(json!([]))).await?;
    assert!(poller.handle().cancel().await.unwrap_err().may_have_started());
    assert_error(poller.await, ErrorKind::Canceled, &[]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_rule_can_make_the_reply_to_a_cancel_the_ending() -> Result<()> {
    let rule =
        json!({ "on": "cancel", "when": { "/s": "off" }, "then": "canceled", "reason": "/by" });
    let protocol = api(json!({ "cancel": "POST /jobs/{id}/stop", "rules": [rule] }));
    let fake = job([]).on(STOP, [state("busy"), ok(json!({ "s": "off", "by": "the owner" }))]);
    let mut poller = started(&fake, protocol).await?;
    poller.handle().cancel().await?;
    assert!(content(&poller.token()?).contains("polling"));
    poller.handle().cancel().await?;
    let resumed = fake.client().resume::<()>(&poller.token()?)?;
    assert_error(poller.poll_until_done().await, ErrorKind::Canceled, &["the owner"]);
    assert_error(resumed.await, ErrorKind::Canceled, &[]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cancel_that_a_rule_reads_in_a_500_explains_no_404() -> Result<()> {
    let mut endings = Vec::new();
    for then in ["error", "running"] {
        let rule = json!({ "on": "cancel", "when": { "$statusCode": 500, "/error": "too late" }, "then": then });
        let cancel = json!({ "method": "POST", "url": "/jobs/{id}/stop", "ends": true });
        let fake = job([status(404)]).on(STOP, [status(500).json(json!({ "error": "too late" }))]);
        let poller = started(&fake, api(json!({ "cancel": cancel, "rules": [rule] }))).await?;
        let in_doubt = poller.handle().cancel().await.is_err_and(|it| it.may_have_started());
        endings.push((in_doubt, poller.await.unwrap_err().kind()));
    }
    assert_eq!(endings, [(false, ErrorKind::Http); 2]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cancel_that_a_rule_would_end_is_not_overtaken_by_a_poll() -> Result<()> {
    let rule = json!({ "on": "cancel", "when": { "$statusCode": 200 }, "then": "canceled" });
    let by_rule = api(json!({ "cancel": "POST /jobs/{id}/stop", "rules": [rule] }));
    let by_ends =
        api(json!({ "cancel": { "method": "POST", "url": "/jobs/{id}/stop", "ends": true } }));
    for protocol in [by_ends, by_rule] {
        let fake = job([status(410)]).on(STOP, [status(200).after(5.0)]);
        let poller = started(&fake, protocol).await?;
        let handle = poller.handle();
        let (canceled, outcome) = tokio::join!(handle.cancel(), poller.into_future());
        canceled?;
        assert_error(outcome, ErrorKind::Canceled, &[]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_broken_refusal_of_a_cancel_ends_nothing() -> Result<()> {
    let fake = Fake::new()
        .on("GET /$export", [status(202).header("Content-Location", "/op")])
        .on("DELETE /op", [status(200).body(r#"{"status":"error","message":"too la"#)])
        .on("GET /op", [ok(json!({ "output": [] }))]);
    let poller = begin(&fake.client().with_protocol(Protocol::fhir()), "GET /$export").await?;
    _ = poller.handle().cancel().await;
    poller.await.map(drop)
}
