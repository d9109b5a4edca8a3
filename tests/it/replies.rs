//! Replies that take long, that come as events, or that an error has to show.

use lro::{ErrorKind, Protocol, Response, Result};
use serde_json::{Value, json};

use crate::{descriptions::*, fake::*};

pub fn events(stream: &str) -> Reply {
    status(200).header("Content-Type", "Text/Event-Stream; charset=utf-8").body(stream)
}

#[tokio::test(start_paused = true)]
async fn prefer_wait_lengthens_the_try_of_a_start() -> Result<()> {
    let cases = [
        ("wait", 60.0),
        ("respond-async, Wait = \"300\"", 300.0),
        ("wait=5; x", 5.0),
        ("await", 0.0),
    ];
    for (prefer, longer) in cases {
        for (margin, is_in_time) in [(-1.0, true), (1.0, false)] {
            let fake = Fake::new().on("POST /jobs", [ok(1.into()).after(10.0 + longer + margin)]);
            let client = fake.builder().try_timeout(secs(10.0)).build()?;
            let started = client.begin::<u8>(client.post("/jobs").header("Prefer", prefer)).await;
            assert_eq!(started.is_ok(), is_in_time, "{prefer}");
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_that_is_held_keeps_no_poll_waiting() -> Result<()> {
    let fake = Fake::monitor([done(1)]).on("POST /slow", [ok(2.into()).after(50.0)]);
    let client = fake.builder().max_in_flight(1).build()?;
    let held = client.begin::<u8>(client.post("/slow").header("Prefer", "wait"));
    _ = tokio::try_join!(held, run(&client, "POST /jobs"))?;
    assert_eq!(fake.times(), [0, 0, 250]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_event_stream_is_read_as_the_json_of_its_last_event() -> Result<()> {
    let streams = [
        "data: {\"status\":\"Running\"}\n\nid: 2\ndata:{\"status\":\"Succeeded\",\"result\":7}\n\n",
        ": hi\r\rdata: {\"status\":\rdata: \"Succeeded\",\"result\":7}\r\rdata: [DONE]\r\r",
        "\u{feff}data: {\"status\":\"Succeeded\",\r\n: ping\r\ndata: \"result\":7}",
    ];
    for stream in streams {
        let mut poller = Fake::monitor([events(stream)]).poller().await;
        assert_eq!(poller.poll_until_done().await?, 7);
        assert_eq!(poller.last_progress().unwrap().details::<Value>().unwrap()["result"], 7);
    }
    let failure = events("data: {\"status\":\"Failed\",\"error\":{\"message\":\"full\"}}\n\n");
    let error = Fake::monitor([failure]).run("POST /jobs").await.unwrap_err();
    assert_eq!(error.to_string(), "the operation failed: full");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_event_stream_that_is_the_result_keeps_all_its_text_and_its_limits() -> Result<()> {
    let stream = format!("{}\n\ndata: {{}}\n\n", "[".repeat(100_000));
    let client = Fake::new().on("POST /jobs", [events(&stream)]).client();
    let result = client.begin::<Response>(client.post("/jobs")).await?.await?;
    assert_eq!(result.text()?, stream);
    assert_error(result.json::<Value>(), ErrorKind::Limit, &["nesting"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_deletes_monitor_below_its_resource_may_go_before_its_first_poll() {
    let cases = [("/T/results/1", 404, true), ("/t/results/1", 200, false), ("/t2/1", 404, false)];
    for (monitor, resource, is_deleted) in cases {
        let fake = Fake::new()
            .on("DELETE /t", [redirect(202, monitor)])
            .on(&format!("GET {monitor}"), [status(404)])
            .on("GET /t", [status(resource)]);
        assert_eq!(fake.run("DELETE /t").await.is_ok(), is_deleted, "{monitor} {resource}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_export_status_of_500_is_a_failure_whatever_the_issues_code() {
    let issue = json!({ "severity": "error", "code": "exception", "diagnostics": "it crashed" });
    let outcome = ok(json!({ "resourceType": "OperationOutcome", "issue": [issue] }));
    let fake = Fake::new()
        .on("GET /$export", [status(202).header("Content-Location", "/op")])
        .on("GET /op", [outcome.clone(), outcome.header("X-Export-Status", "500 Oops")]);
    let ending = fake.run_as(Protocol::fhir(), "GET /$export").await;
    assert_error(ending, ErrorKind::Failed, &["it crashed"]);
    assert_eq!(fake.seen().len(), 3);
}

#[tokio::test(start_paused = true)]
async fn an_error_about_a_reply_shows_its_reason_or_else_its_beginning() {
    let odd = |code| status(code).body("{\n  \"phase\": [1]\n}");
    let shown = "; the reply was `{ \"phase\": [1] }`";
    let unknown_task = ok(json!({ "error": { "code": -32001, "message": "no such task" } }));
    let with_result = || api(json!({ "result": "/out" }));
    let cases = [
        (Fake::monitor([odd(200)]), Protocol::azure(), shown),
        (Fake::monitor([odd(400)]), Protocol::azure(), shown),
        (Fake::new().on("POST /jobs", [odd(202)]), Protocol::azure(), shown),
        (Fake::new().on("POST /jobs", [odd(200)]), with_result(), shown),
        (job([odd(200)]), with_result(), shown),
        (job([state("ok")]), with_result(), "; the reply was `{\"s\":\"ok\"}`"),
        (job([status(200).body("Back\x1b soon")]), with_result(), r"was `Back\u{1b} soon`"),
        (job([status(200).body("é".repeat(9000))]), with_result(), "éé…`"),
        (job([unknown_task]), with_result(), ": -32001: no such task"),
    ];
    for (fake, protocol, end) in cases {
        let message = fake.run_as(protocol, "POST /jobs").await.unwrap_err().to_string();
        assert!(message.ends_with(end) && message.len() < 800, "{message}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_beginning_of_a_body_shows_no_secret() -> Result<()> {
    let key = "the-key-that-straddles-the-end";
    let bodies = [
        json!({ "a": format!("{}{key}", "x".repeat(280)) }).to_string(),
        r#"{"accessToken" : "the-key\"-x", "b": 1}"#.to_owned(),
        r#"{"link":"https:\/\/a.test\/b?v=1\u0026sig=the-key"}"#.to_owned(),
        r#"<a href="/b?sig=the-key">"#.to_owned(),
    ];
    for body in bodies {
        let client = Fake::monitor([status(200).body(body)]).builder().api_key_header("k", key);
        let error = run(&client.build()?, "POST /jobs").await.unwrap_err();
        let shown = format!("{error:#} {error:?}");
        assert!(shown.contains("REDACTED") && !shown.contains("the-key"), "{shown}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_starts_reply_of_another_protocol_is_no_success() -> Result<()> {
    let task = |state| json!({ "a": { "task": { "status": { "state": state } } } });
    let foreign = [
        (json!({ "jsonrpc": "2.0", "error": { "code": 1, "message": "no method" } }), "no method"),
        (json!({ "jsonrpc": "2.0", "result": { "task": { "status": "working" } } }), "working"),
        (json!({ "status": "ERROR", "message": "no such spider" }), "no such spider"),
        (task("TASK_STATE_REJECTED"), "TASK_STATE_REJECTED"),
    ];
    for (body, quote) in foreign {
        let fake = Fake::new().on("POST /jobs", [ok(body.clone())]);
        assert_error(fake.run("POST /jobs").await, ErrorKind::Protocol, &[quote]);
        assert_eq!(fake.run_as(Protocol::azure().without_start_check(), "POST /jobs").await?, body);
    }
    let results = [
        task("TASK_STATE_COMPLETED"),
        json!({ "history": [task("TASK_STATE_WORKING")], "status": "working" }),
        json!({ "jsonrpc": "2.0", "error": null, "result": 7 }),
    ];
    for body in results {
        assert_eq!(Fake::new().on("POST /jobs", [ok(body.clone())]).run("POST /jobs").await?, body);
    }
    Ok(())
}
