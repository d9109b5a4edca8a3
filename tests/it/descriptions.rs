//! Job APIs as data: rules, values, requests and variables.

use futures_util::{TryStreamExt, future::try_join_all};
use lro::{Client, Description, ErrorKind, Protocol, Result, Status};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::{fake::*, scripted::options, targets::forge};

/// A small API with these members changed. Rules go before its own.
pub fn api(changes: Value) -> Protocol {
    let mut description =
        json!({ "keep": { "id": "/id" }, "poll": "GET /jobs/{id}", "word": "/s", "rules": [] });
    description.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let words = [("ok", "succeeded"), ("bad", "failed"), ("off", "canceled"), ("busy", "running")];
    let rules = words.map(|(word, then)| json!({ "when": { "/s": word }, "then": then }));
    description["rules"].as_array_mut().unwrap().extend(rules);
    Protocol::described(Description::try_from(description).unwrap())
}

pub fn state(word: &str) -> Reply {
    ok(json!({ "s": word }))
}

pub fn job(polls: impl IntoIterator<Item = Reply>) -> Fake {
    Fake::new().on("POST /jobs", [ok(json!({ "id": 7 }))]).on("GET /jobs/7", polls)
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_test_fits_what_it_should() {
    let body = json!({ "N": 1.0, "text": "Err_Disk", "on": true, "none": null, "list": [], "parts": [{ "k": "a" }, { "k": "b" }], "big": 9007199254740993_u64, "é": "É", "seven": "7", "braces": "{id}", "star": "*" });
    let cases = [
        (json!({ "/n": 1, "/on": "TRUE", "/é": "é" }), true),
        (json!({ "/n": 1, "/on": false }), false),
        (json!({ "/big": 9007199254740992_u64 }), false),
        (json!({ "/text": ["x", "err_*k"] }), true),
        (json!({ "/text": "err_d*disk" }), false),
        (json!({ "/none": null, "/list": null, "/absent/a": null, "/parts": "*" }), true),
        (json!({ "/list": "*" }), false),
        (json!({ "$.parts[*].k": "b", "$.parts[?@.k=='c']": null }), true),
        (json!({ "$.parts[?match(@.k, '[c-d]')]": "*" }), false),
        (json!({ "$statusCode": "2*", "$response.header.X-A": "yes", "{id}": 7 }), true),
        (
            json!({ "/seven": "{id}", "/n": { "not": "{id}" }, "/braces": "{ID}", "/BRACES": "{id}" }),
            true,
        ),
        (json!({ "/text": "{absent}" }), false),
        (json!({ "/text": "{star}" }), false),
        (json!({ "/list": { "not": "a" }, "$.parts[*].k": { "not": ["a", "c"] } }), true),
        (json!({ "/text": { "not": "err*" } }), false),
        (json!({ "/none": { "not": 0 } }), false),
        (json!({ "/absent": { "not": 0 } }), false),
    ];
    for (when, fits) in cases {
        let protocol = api(
            json!({ "track": { "star": "/star" }, "rules": [{ "when": when, "then": "succeeded" }, { "then": "failed" }] }),
        );
        let outcome =
            job([ok(body.clone()).header("x-a", "Yes")]).run_as(protocol, "POST /jobs").await;
        assert_eq!(
            outcome.map(drop).map_err(|it| it.kind()),
            if fits { Ok(()) } else { Err(ErrorKind::Failed) },
            "{when}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_fits_no_rule_is_an_error_that_is_not_final() {
    let by_absence = || api(json!({ "rules": [{ "when": { "/s": null }, "then": "succeeded" }] }));
    let replies = [
        (state("dozing"), "`dozing`"),
        (status(200).body("Back soon"), "not JSON"),
        (status(200).body(r#"{"a":1,"s""#), "not JSON"),
        (status(204), "not JSON"),
    ];
    for (reply, mention) in replies {
        let outcome = job([reply]).run_as(by_absence(), "POST /jobs").await;
        assert!(
            assert_error(outcome, ErrorKind::Protocol, &["no rule", mention]).token().is_some()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_is_not_2xx_meets_only_the_rules_that_test_its_code() -> Result<()> {
    let rules = json!([
        { "when": { "$statusCode": 404 }, "then": "notStarted" },
        { "when": { "$statusCode": 500, "/why": "*unknown*" }, "then": "error", "reason": "/why" },
        { "on": "start", "when": { "$statusCode": 409 }, "then": "running" },
    ]);
    let protocol = || api(json!({ "rules": rules }));
    let polls = [status(500).json(json!({ "s": "bad" }))]
        .into_iter()
        .chain(vec![status(404); 9])
        .chain([state("ok")]);
    let exists = job(polls).on("POST /jobs", [status(409).json(json!({ "id": 7 }))]);
    exists.run_as(protocol(), "POST /jobs").await?;
    let lost = job([status(500).json(json!({ "why": "an unknown job" }))]);
    assert_error(
        lost.run_as(protocol(), "POST /jobs").await,
        ErrorKind::Protocol,
        &["an unknown job"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_is_not_repeated_after_a_500_unless_that_is_safe() {
    for (start, sent) in [("POST /jobs", 1), ("PUT /jobs", 4)] {
        let fake = Fake::new().on(start, [status(500)]);
        assert_error(
            fake.run_as(api(json!({})), start).await,
            ErrorKind::Http,
            &["may have started"],
        );
        assert_eq!(fake.seen().len(), sent);
    }
}

#[tokio::test(start_paused = true)]
async fn variables_come_from_the_caller_the_start_and_the_polls() -> Result<()> {
    let protocol = api(json!({
        "keep": { "copy": "{zone}", "id": "/id", "at": "$url", "zone": "$request.query.zone", "n": "$request.body#/n", "long": "/long" },
        "track": { "page": ["/page", "$response.header.X-Page"] },
        "poll": "GET {+at}/{id}/{n}/{long}{?absent}{&copy,page}",
    }));
    let url = |page| format!("GET /jobs/mine/3/1234567890123456789012345?copy=a%20b{page}");
    let fake = Fake::new()
        .on(
            "POST /jobs?zone=a+b",
            [status(200).body(r#"{"id":7,"long":1234567890123456789012345}"#)],
        )
        .on(&url(""), [state("busy").header("x-page", "2")])
        .on(&url("&page=2"), [state("busy"), state("ok")]);
    let client = fake.client().with_protocol(protocol).with_variable("id", "mine");
    let mut poller =
        client.begin::<Value>(client.post("/jobs?zone=a+b").json(&json!({ "n": 3 }))).await?;
    poller.poll().await?;
    assert_eq!(poller.operation_id().as_deref(), Some("mine"));
    fake.client().resume::<Value>(&poller.token()?)?.await?;
    assert_eq!(fake.seen().len(), 4);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_variable_stays_text() -> Result<()> {
    let attach = |fake: &Fake, poll: Value, id: &str| {
        fake.client()
            .with_protocol(api(json!({ "poll": poll })))
            .with_variable("id", id)
            .attach::<Value>()
    };
    let fake =
        Fake::new().on("POST /a/x%2F%3F%26%22%7Bid%7D?q=x%2F%3F%26%22%7Bid%7D", [state("ok")]);
    let poll = json!({ "method": "post", "url": "/a/{id}?q={id}", "json": { "q": ["{ job(id: {id}) { s } }"] } });
    attach(&fake, poll, "x/?&\"{id}")?.await?;
    assert_eq!(fake.seen()[0].body, r#"{"q":["{ job(id: x/?&\"{id}) { s } }"]}"#);
    assert_eq!(fake.values("content-type"), ["application/json"]);

    let refused = [
        (json!("/a/{id}/b"), "..", "`..`"),
        (json!("/a/.{id}"), ".", "`..`"),
        (json!("/a/{+id}"), "b/%2E%2e/c", "`..`"),
        (json!("/{id}/other.test"), "", "`id` has no value"),
        (json!({ "url": "/a", "headers": { "x-a": "{id}" } }), "1\r\nx-b: 2", "control character"),
        (json!("{+id}"), "file:///a", "only http"),
    ];
    for (poll, id, mention) in refused {
        assert_error(attach(&fake, poll, id), ErrorKind::InvalidInput, &[mention]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_path_goes_below_a_gateway_once() -> Result<()> {
    for poll in ["/jobs/{id}", "/gw/jobs/{id}", "jobs/{id}"] {
        let fake = Fake::new().on("GET /gw/jobs/7", [state("ok")]);
        let client = fake
            .builder_at("https://home.test/gw")
            .build()?
            .with_protocol(api(json!({ "poll": poll })));
        client.with_variable("id", 7).attach::<()>()?.await?;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn headers_yield_to_the_callers_and_stay_on_trusted_origins() -> Result<()> {
    let protocol = api(json!({
        "headers": { "x-v": "3", "x-own": "described", "accept": "text/plain", "x-job": "{id}" },
        "start_headers": { "prefer": "respond-async" },
    }));
    let fake =
        job([redirect(307, "https://other.test/7")]).on("GET https://other.test/7", [state("ok")]);
    run(&fake.client().with_protocol(protocol).with_header("x-own", "mine")?, "POST /jobs").await?;
    assert_eq!(fake.values("x-v"), ["3", "3", ""]);
    assert_eq!(fake.values("x-job"), ["", "7", ""]);
    assert_eq!(fake.values("x-own"), ["mine"; 3]);
    assert_eq!(
        (&*fake.values("accept")[1], fake.values("prefer").concat()),
        ("text/plain", "respond-async".into())
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn progress_and_hints_come_from_the_body() -> Result<()> {
    let protocol = api(json!({ "percent": { "done": "/n", "total": "/of" }, "hint": "/again" }));
    let busy = |n, of| ok(json!({ "s": "busy", "n": n, "of": of, "again": 4 }));
    let fake = job([busy(0, 0), busy(1, 4).header("Retry-After", "9"), state("ok")]);
    let mut poller = begin(&fake.client().with_protocol(protocol), "POST /jobs").await?;
    let percents: Vec<_> = poller.progress().map_ok(|it| it.percent()).try_collect().await?;
    assert_eq!(
        (percents, fake.times()),
        (vec![None, None, Some(25.0), None], vec![0, 250, 4250, 13_250])
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_held_poll_outlasts_a_try_counts_as_the_wait_and_blocks_no_cancel() -> Result<()> {
    let protocol =
        api(json!({ "poll": { "url": "/jobs/{id}", "holds": 120 }, "cancel": "POST /stop" }));
    let polls = [state("busy").after(110.0), state("busy").after(4.0), state("ok")];
    let fake = job(polls).on("POST /stop", [status(200)]);
    let client =
        fake.builder().poll_options(options()).max_in_flight(1).build()?.with_protocol(protocol);
    let poller = client.with_variable("id", 7).attach::<()>()?;
    let (handle, task) = (poller.handle(), tokio::spawn(poller.into_future()));
    sleep(secs(1.0)).await;
    handle.cancel().await?;
    task.await.unwrap()?;
    assert_eq!(fake.times(), [0, 1000, 110_000, 120_000]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_result_is_a_member_or_is_fetched() -> Result<()> {
    let run = async |result: Value, last: Value| {
        let fake = job([ok(last)]).on("POST /files/f", [status(202), ok(json!({ "data": 5 }))]);
        fake.run_as(api(json!({ "result": result, "track": { "file": "/file" } })), "POST /jobs")
            .await
    };
    assert_eq!(
        run(json!(["/a", "/b"]), json!({ "s": "ok", "a": null, "b": [] })).await?,
        json!([])
    );
    assert_eq!(run(json!("/a"), json!({ "s": "ok", "a": null })).await?, Value::Null);
    assert_error(
        run(json!("/a"), json!({ "s": "ok" })).await,
        ErrorKind::Decode,
        &["succeeded", "`/a`"],
    );
    let fetch = |at| json!({ "fetch": "POST /files/{file}", "at": at });
    assert_eq!(run(fetch("$.data"), json!({ "s": "ok", "file": "f" })).await?, 5);
    assert_error(
        run(fetch("/a"), json!({ "s": "ok", "file": "f" })).await,
        ErrorKind::Decode,
        &["succeeded", "`/a`"],
    );
    assert_error(
        run(fetch("/data"), json!({ "s": "ok" })).await,
        ErrorKind::Decode,
        &["succeeded", "`file`"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failure_stands_whatever_becomes_of_its_reason() -> Result<()> {
    let protocol = || api(json!({ "reason": { "fetch": "GET /why" } }));
    let answers = [
        (status(500).json(json!([{ "code": "A" }, { "message": "b" }])), "failed: A [b]"),
        (ok(json!({ "row": 41 })), r#"failed: {"row":41}"#),
        (status(403).body("forbidden"), "failed: said the poll"),
        (dropped(), "failed: said the poll"),
    ];
    for (answer, mention) in answers {
        let fake =
            job([ok(json!({ "s": "bad", "error": "said the poll" }))]).on("GET /why", [answer]);
        assert_error(fake.run_as(protocol(), "POST /jobs").await, ErrorKind::Failed, &[mention]);
    }
    let slow = job([state("bad")]).on("GET /why", [status(200).after(50.0)]);
    let poller = begin(&slow.client().with_protocol(protocol()), "POST /jobs").await?;
    assert_error(poller.with_timeout(secs(5.0)).await, ErrorKind::Failed, &[]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cancel_is_a_request_or_the_ending_or_unsupported() -> Result<()> {
    let fake = job([state("off").after(9.0)]).on("DELETE /jobs/7", [status(204)]);
    let start = async |cancel: Value| {
        begin(&fake.client().with_protocol(api(json!({ "cancel": cancel }))), "POST /jobs").await
    };
    for (ends, seconds) in [(true, 0.0), (false, 9.25)] {
        let poller =
            start(json!({ "method": "DELETE", "url": "/jobs/{id}", "ends": ends })).await?;
        let began = Instant::now();
        poller.handle().cancel().await?;
        assert_error(poller.await, ErrorKind::Canceled, &[]);
        assert_eq!(began.elapsed(), secs(seconds));
    }
    assert_error(
        start(Value::Null).await?.handle().cancel().await,
        ErrorKind::Unsupported,
        &["cancel"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_changed_token_cannot_make_a_client_poll_by_another_method() -> Result<()> {
    let fetches =
        json!({ "result": { "fetch": "GET /result" }, "reason": { "fetch": "GET /reason" } });
    let fake =
        job([state("ok")]).on("POST /jobs/7", [state("ok")]).on("GET /result", [ok(1.into())]);
    let own = fake.client().with_protocol(api(fetches));
    let honest = content(&begin(&own, "POST /jobs").await?.token()?);
    for request in ["GET /jobs/{id}", "GET /result", "GET /reason"] {
        for method in ["POST", "delete", "PUT", "PATCH", "OPTIONS"] {
            let token = forge(honest.replace(request, &request.replace("GET", method)).as_bytes())
                .parse()?;
            for client in [&own, &fake.client()] {
                let ways = ["Seal", "with_protocol", "trust_tokens"];
                assert_error(client.resume::<()>(&token), ErrorKind::Token, &ways);
            }
        }
    }
    assert_eq!(fake.seen().len(), 1);
    let by_post = forge(honest.replace("GET /jobs", "POST /jobs").as_bytes()).parse()?;
    assert_eq!(fake.builder().trust_tokens(true).build()?.resume::<u8>(&by_post)?.await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_changed_token_moves_no_request_of_the_clients_own_description() -> Result<()> {
    let fake = job([]).on("POST /jobs/7", [state("ok")]);
    let client = fake.client().with_protocol(api(json!({ "poll": "POST /jobs/{id}" })));
    let honest = content(&begin(&client, "POST /jobs").await?.token()?);
    assert!(honest.contains("home.test/jobs/7"));
    let token = forge(honest.replace("home.test/jobs/7", "home.test/admin").as_bytes()).parse()?;
    client.resume::<()>(&token)?.await?;
    assert_eq!(fake.routes(), ["POST /jobs", "POST /jobs/7"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_holds_no_credential_and_brings_no_routing_header() -> Result<()> {
    let protocol = api(json!({
        "source": "https://docs.test",
        "keep": { "url": "$request.url" },
        "poll": "GET {+url}",
        "headers": { "X-Api-Key": "s3cret-h", "Host": "inner.test", "X-Token-Type": "KEYPAIR" },
    }));
    let fake = Fake::new()
        .on("PUT /t?key=s3cret-q", [status(200)])
        .on("GET /t?key=s3cret-q", [state("ok")]);
    let plain = fake.builder().api_key_query("key", "s3cret-q").build()?;
    let own: Client = plain.with_protocol(protocol);
    let token = begin(&own, "PUT /t?key=s3cret-q").await?.token()?;
    assert!(!content(&token).contains("s3cret") && !content(&token).contains("docs.test"));
    let ends =
        try_join_all([&own, &plain].map(async |client| client.resume::<()>(&token)?.poll().await));
    assert_eq!(ends.await?, [Status::Succeeded; 2]);
    assert_eq!(fake.values("x-api-key"), ["s3cret-h", "s3cret-h", ""]);
    assert_eq!(fake.values("host"), ["inner.test", "inner.test", ""]);
    assert_eq!(fake.values("x-token-type"), ["KEYPAIR"; 3]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_rule_tells_large_ids_apart_and_a_jsonpath_filter_does_not() -> lro::Result<()> {
    let tests = [
        (json!({ "/jobs/0/id": 9_007_199_254_740_993_u64 }), false),
        (json!({ "$.jobs[*].id": 9_007_199_254_740_993_u64 }), false),
        (json!({ "$.jobs[?@.id==9007199254740993]": "*" }), true),
    ];
    for (when, fits) in tests {
        let description =
            json!({ "poll": "GET /ops/1", "rules": [{ "when": when, "then": "succeeded" }] });
        let fake = Fake::monitor([ok(json!({ "jobs": [{ "id": 9_007_199_254_740_992_u64 }] }))]);
        let outcome = fake.run_as(Protocol::described(description.try_into()?), "POST /jobs").await;
        assert_eq!(outcome.is_ok(), fits, "{when}");
    }
    Ok(())
}
