//! Replies that take long, that come as events, or that are of another protocol.

use lro::{Client, ErrorKind, Protocol, Response, Result, reqwest};
use serde_json::{Value, json};

use crate::fake::*;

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

#[tokio::test(start_paused = true)]
async fn a_refused_start_is_no_success_with_status_at() {
    let refusal = json!({ "jsonrpc": "2.0", "error": { "code": -32601, "message": "no method" } });
    let fake = Fake::new().on("POST /jobs", [ok(refusal)]);
    let outcome = fake.run_as(Protocol::azure().status_at("/result/status"), "POST /jobs").await;
    assert_error(outcome, ErrorKind::Protocol, &["no method"]);
}

#[tokio::test(start_paused = true)]
async fn a_broken_last_event_is_no_success() {
    let broken = r#"{"status":"Failed","error":{"mess"#;
    let at_location = async |reply| {
        let fake = Fake::new().on("POST /jobs", [redirect(202, "/op")]).on("GET /op", [reply]);
        let client = fake.client();
        client.begin::<()>(client.post("/jobs")).await?.await
    };
    assert_error(at_location(status(200).body(broken)).await, ErrorKind::Protocol, &["broken"]);
    let stream = format!("data: {{\"progress\":50}}\n\ndata: {broken}");
    assert_error(at_location(events(&stream)).await, ErrorKind::Protocol, &["broken"]);
}

#[tokio::test(start_paused = true)]
async fn prefer_wait_holds_for_a_body_that_comes_after_its_head() -> Result<()> {
    let service = tower::service_fn(|_: reqwest::Request| async {
        let late = futures_util::stream::once(async {
            tokio::time::sleep(secs(50.0)).await;
            Ok::<_, std::io::Error>("7")
        });
        let reply = http::Response::new(reqwest::Body::wrap_stream(late));
        Ok::<_, std::io::Error>(reqwest::Response::from(reply))
    });
    let client = Client::builder(HOME).transport(service).try_timeout(secs(10.0)).build()?;
    let start = client.post("/jobs").header("Prefer", "wait=60");
    assert_eq!(client.begin::<u8>(start).await?.await?, 7);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_last_event_of_a_result_is_not_taken_for_all_its_items() -> Result<()> {
    let stream = events("data: {\"value\":[1,2]}\n\ndata: {\"value\":[3]}\n\n");
    let client = Fake::new().on("POST /jobs", [stream]).client();
    let mut items = client.begin(client.post("/jobs")).await?.items::<u8>("/value");
    assert_error(items.try_next().await, ErrorKind::Decode, &["no list"]);
    Ok(())
}
