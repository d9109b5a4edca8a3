//! Rules on a cancel and on a result, `retry`, and requests that are chosen or moved.

use lro::{Client, ErrorKind, HttpPoller, Protocol, Response, Result, Status};
use serde_json::{Value, json};

use crate::{descriptions::*, fake::*};

const STOP: &str = "POST /jobs/7/stop";

async fn started(fake: &Fake, protocol: Protocol) -> Result<HttpPoller<Value>> {
    begin(&fake.client().with_protocol(protocol), "POST /jobs").await
}

/// Its cancel is the ending, unless one of these rules says otherwise.
fn cancelable(rules: Value) -> Protocol {
    let cancel = json!({ "method": "POST", "url": "/jobs/{id}/stop", "ends": true });
    api(json!({ "cancel": cancel, "rules": rules }))
}

fn fetching(rules: Value) -> Protocol {
    api(json!({ "result": { "fetch": "/out" }, "rules": rules }))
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
async fn the_error_says_what_the_rules_saw() {
    let rule = json!({ "when": { "/a/b": 1, "$response.header.x": "y" }, "then": "failed" });
    let fake = job([ok(json!({ "a": { "b": "one" } }))]);
    let error = fake.run_as(api(json!({ "rules": [rule] })), "POST /jobs").await.unwrap_err();
    for seen in [r#"`/a/b` is "one""#, "`$response.header.x` is absent", "`/s` is absent"] {
        assert_eq!(error.to_string().matches(seen).count(), 1, "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_key_that_came_in_the_reply_stays_out_of_the_error_about_it() {
    let protocol = api(json!({
        "track": { "ticket": "/ticket" }, "headers": { "Authorization": "Ticket {ticket}" },
    }));
    let odd = || [ok(json!({ "ticket": "open-sesame" }))];
    for fake in [job(odd()), job([]).on("POST /jobs", odd())] {
        let error = fake.run_as(protocol.clone(), "POST /jobs").await.unwrap_err();
        assert!(error.to_string().ends_with(r#"{"ticket":"REDACTED"}`"#), "{error}");
    }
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
        assert_error(poller.handle().cancel().await, ErrorKind::Unsupported, &[]);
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
        json!({ "hint": { "ms": "/a" } }),
        json!({ "poll": ["/jobs/{id}"] }),
        json!({ "cancel": { "url": "/a", "form": {} } }),
        json!({ "reason": { "fetch": { "url": "/a", "when": {} } } }),
        rule(json!({ "then": "failed", "result": { "fetch": ["/a"] } })),
        rule(json!({ "on": "cancel", "then": "error" })),
        rule(json!({ "on": "result", "then": "error" })),
        rule(json!({ "then": "retry" })),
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
