//! `retry`, tests of text, and requests that are chosen or moved.

use lro::{Client, ErrorKind, HttpPoller, Protocol, Result};
use serde_json::{Value, json};

use crate::{descriptions::*, fake::*};

pub const STOP: &str = "POST /jobs/7/stop";

pub async fn started(fake: &Fake, protocol: Protocol) -> Result<HttpPoller<Value>> {
    begin(&fake.client().with_protocol(protocol), "POST /jobs").await
}

#[tokio::test(start_paused = true)]
async fn retry_is_a_passing_fault_of_every_request() -> Result<()> {
    let when = json!({ "$statusCode": [200, 400], "/type": "Throttling*" });
    let rules =
        ["any", "cancel", "result"].map(|on| json!({ "on": on, "when": when, "then": "retry" }));
    let protocol = api(json!({
        "result": { "fetch": "/out" }, "cancel": "POST /jobs/{id}/stop", "rules": rules,
    }));
    for code in [200, 400] {
        let slow =
            || status(code).header("Retry-After", "9").json(json!({ "type": "ThrottlingX" }));
        let fake = job([slow(), state("ok")])
            .on("POST /jobs", [slow(), ok(json!({ "id": 7 }))])
            .on(STOP, [slow(), status(200)])
            .on("GET /out", [slow(), ok(1.into())]);
        let poller = started(&fake, protocol.clone()).await?;
        poller.handle().cancel().await?;
        assert_eq!(poller.await?, 1);
        assert_eq!(fake.seen().len(), 8);
        assert!(fake.times().chunks(2).all(|pair| pair[1] - pair[0] >= 9000));

        let error = job([slow()]).run_as(protocol.clone(), "POST /jobs").await.unwrap_err();
        assert!(error.to_string().contains("gave up") && error.token().is_some());
        let error =
            started(&job([]).on("POST /jobs", [slow()]), protocol.clone()).await.unwrap_err();
        assert!(error.is_transient() && !error.may_have_started());
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn retry_repeats_no_start_that_may_have_done_its_work() {
    let rule = json!({ "on": "any", "when": { "$statusCode": "5*" }, "then": "retry" });
    for code in [500, 504] {
        let fake = Fake::new().on("POST /jobs", [status(code)]);
        let error = started(&fake, api(json!({ "rules": [rule] }))).await.unwrap_err();
        assert!(error.may_have_started() && !error.is_transient() && fake.seen().len() == 1);
    }
}

#[tokio::test(start_paused = true)]
async fn an_empty_200_is_a_passing_fault_unless_the_poll_is_a_head() -> Result<()> {
    job([status(200), state("ok")]).run_as(api(json!({})), "POST /jobs").await?;
    let fake = job([]).on("HEAD /jobs/7", [status(200)]);
    let outcome = fake.run_as(api(json!({ "poll": "HEAD /jobs/{id}" })), "POST /jobs").await;
    assert_error(outcome, ErrorKind::Protocol, &["no rule"]);
    assert_eq!(fake.seen().len(), 2);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_is_an_error_if_the_polls_body_lacks_a_variable() {
    let protocol = api(json!({ "poll": { "method": "POST", "url": "/rpc", "json": ["{id}"] } }));
    let fake = Fake::new().on("POST /jobs", [ok(json!({ "error": "no method" }))]);
    assert_error(started(&fake, protocol).await, ErrorKind::Protocol, &["`id`", "no method"]);
}

#[tokio::test(start_paused = true)]
async fn text_that_is_not_json_can_be_tested_and_a_hint_can_be_in_milliseconds() -> Result<()> {
    let rules = json!([
        { "when": { "": "*<Done*" }, "then": "succeeded", "result": "$statusCode" },
        { "when": { "": "queued" }, "then": "running" },
    ]);
    let fake = job([
        ok(json!({ "s": "busy", "every": 1500 })),
        status(200).body(" QUEUED\r\n"),
        status(200).body("<a>\n<Done/></a>"),
    ]);
    let protocol = api(json!({ "rules": rules, "hint": { "ms": "/every" } }));
    assert_eq!(fake.run_as(protocol, "POST /jobs").await?, 200);
    assert_eq!(fake.times(), [0, 250, 1750, 3250]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_first_request_that_fits_is_sent_with_its_own_body_and_ending() -> Result<()> {
    let protocol = api(json!({
        "track": { "node": "/node" },
        "poll": [{ "when": { "{node}": "*" }, "url": "/{node}/{id}" }, "/jobs/{id}"],
        "cancel": [{
            "when": { "{node}": { "not": "a" } },
            "method": "POST", "url": "/stop", "form": { "job": "{id} é&" }, "ends": true,
        }],
    }));
    let fake = job([ok(json!({ "s": "busy", "node": "a" }))])
        .on("GET /a/7", [ok(json!({ "s": "busy", "node": "b" }))])
        .on("POST /stop", [status(200)]);
    let mut poller = started(&fake, protocol).await?;
    for _ in 0..2 {
        assert_error(poller.handle().cancel().await, ErrorKind::Protocol, &["`node`"]);
        poller.poll().await?;
    }
    poller.handle().cancel().await?;
    assert_error(poller.await, ErrorKind::Canceled, &[]);
    assert_eq!(fake.seen()[3].body, "job=7+%C3%A9%26");
    assert_eq!(fake.values("content-type")[3], "application/x-www-form-urlencoded");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn no_request_in_a_list_may_write_from_a_token_that_is_not_trusted() -> Result<()> {
    let poll = json!(["/jobs/{id}", { "method": "DELETE", "url": "/all" }]);
    let token = started(&job([]), api(json!({ "poll": poll }))).await?.token()?;
    assert_error(job([]).client().resume::<()>(&token), ErrorKind::Token, &["`poll[1]`"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn rebase_moves_what_is_at_an_untrusted_polling_url_and_grants_no_trust() -> Result<()> {
    let protocol = api(json!({
        "rebase": true,
        "keep": { "url": "/self", "link": "/link" },
        "poll": "{+url}",
        "cancel": "DELETE {+url}",
        "result": { "fetch": "{+link}" },
    }));
    let start = json!({ "self": "https://far.test/j?a=1", "link": "https://far.test/out" });
    for (trusted, place) in [("near.test", "/api/j?a=1"), ("far.test", "https://far.test/j?a=1")] {
        let fake = Fake::new()
            .on("POST /api/jobs", [ok(start.clone())])
            .on(&format!("DELETE {place}"), [status(200)])
            .on(&format!("GET {place}"), [state("ok")])
            .on("GET https://far.test/out", [ok(1.into())]);
        let builder = fake.builder_at("https://home.test/api").api_key_header("k", "key");
        let client: Client = builder.trust(trusted).build()?;
        let token = begin(&client.with_protocol(protocol.clone()), "POST /jobs").await?.token()?;
        let poller = client.resume::<u8>(&token)?;
        poller.handle().cancel().await?;
        assert_eq!(poller.await?, 1);
        assert_eq!(
            fake.values("k"),
            ["key", "key", "key", if trusted == "far.test" { "key" } else { "" }]
        );
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn only_a_description_with_something_new_needs_format_5() -> Result<()> {
    let rule = |rule: Value| json!({ "rules": [rule] });
    let test =
        |value: &str, test: Value| rule(json!({ "when": { value: test }, "then": "failed" }));
    let new = [
        json!({ "rebase": false }),
        json!({ "download": "/a" }),
        json!({ "pages": {} }),
        json!({ "hint": { "ms": "/a" } }),
        json!({ "poll": ["/jobs/{id}"] }),
        json!({ "cancel": { "url": "/a", "form": {} } }),
        json!({ "reason": { "fetch": { "url": "/a", "when": {} } } }),
        rule(json!({ "then": "failed", "result": { "fetch": ["/a"] } })),
        rule(json!({ "on": "cancel", "then": "error" })),
        rule(json!({ "on": "result", "then": "error" })),
        rule(json!({ "then": "retry" })),
        rule(json!({ "then": { "retry": null } })),
        test("", json!("a")),
        test("/a", json!([1, "{id}"])),
        test("/a", json!({ "not": 1 })),
    ];
    let old = [
        json!({ "hint": ["/a"], "result": ["", "/a"] }),
        json!({ "cancel": { "url": "/a", "json": { "form": ["{id}"] } } }),
        test("{id}", json!(["{a b}", null])),
    ];
    for (changes, prefix) in
        new.map(|it| (it, "lro5.")).into_iter().chain(old.map(|it| (it, "lro3.")))
    {
        let token = started(&job([]), api(changes.clone())).await?.token()?;
        assert!(token.to_string().starts_with(prefix), "{changes}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_test_of_text_reads_text_with_brackets_in_it() -> Result<()> {
    let log = "[\x1b[1;34mINFO\x1b[m] ok\n".repeat(200) + "Finished: SUCCESS";
    let rule = json!({ "when": { "": "*Finished: SUCCESS" }, "then": "succeeded" });
    let client =
        job([status(200).body(log)]).client().with_protocol(api(json!({ "rules": [rule] })));
    client.begin::<()>(client.post("/jobs")).await?.await
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_says_retry_gives_its_hint() -> Result<()> {
    let rule = json!({ "when": { "/s": "later" }, "then": "retry" });
    let fake = job([ok(json!({ "s": "later", "wait": 30_000 })), state("ok")]);
    fake.run_as(api(json!({ "hint": { "ms": "/wait" }, "rules": [rule] })), "POST /jobs").await?;
    assert!(fake.times()[2] >= 30_000, "{:?}", fake.times());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn rebase_moves_a_cancel_that_is_below_the_polling_url() -> Result<()> {
    let protocol = api(json!({
        "rebase": true,
        "keep": { "id": "/id", "host": "/host" },
        "poll": "https://{host}/jobs/{id}",
        "cancel": "POST https://{host}/jobs/{id}/stop",
    }));
    let fake = job([state("busy")])
        .on("POST /jobs", [ok(json!({ "id": 7, "host": "far.test" }))])
        .on(STOP, [status(200)])
        .on("POST https://far.test/jobs/7/stop", [status(401)]);
    let mut poller = started(&fake, protocol).await?;
    poller.poll().await?;
    _ = poller.handle().cancel().await;
    assert_eq!(fake.routes(), ["POST /jobs", "GET /jobs/7", STOP]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_form_is_labelled_as_one_although_the_client_sends_json() -> Result<()> {
    let cancel = json!({ "method": "POST", "url": "/jobs/{id}/stop", "form": { "job": "{id}" } });
    let protocol =
        api(json!({ "headers": { "Content-Type": "application/json" }, "cancel": cancel }));
    let fake = job([]).on(STOP, [status(200)]);
    started(&fake, protocol).await?.handle().cancel().await?;
    assert_eq!(fake.values("content-type")[1], "application/x-www-form-urlencoded");
    Ok(())
}
