//! Waiting on an operation that something else started.

use lro::{Client, ErrorKind, Protocol, Response, Result, protocol::Cancel, reqwest::Method};
use serde_json::{Value, json};

use crate::{descriptions::api, fake::*};

#[tokio::test(start_paused = true)]
async fn an_azure_url_may_be_a_monitor_a_location_or_a_resource() -> Result<()> {
    let resource = |state| json!({ "id": "/t", "properties": { "provisioningState": state } });
    let cases = [
        ([says("Warming"), ok(json!({ "status": "DONE", "result": 1 }))], json!(1)),
        ([says("Running"), says("Succeeded").header("Resource-Location", "/r")], json!(2)),
        ([status(202), ok(json!({ "pages": 3 }))], json!({ "pages": 3 })),
        ([ok(resource("Creating")), ok(resource("Succeeded"))], resource("Succeeded")),
    ];
    for (polls, result) in cases {
        let fake = Fake::new().on("GET /op", polls).on("GET /r", [ok(2.into())]);
        assert_eq!(fake.client().attach_url::<Value>("/op")?.await?, result);
        assert_eq!(fake.times()[..2], [0, 250]);
    }
    let other_kind = Fake::new().on("GET /op", [ok(json!({ "state": "RUNNING" }))]);
    assert_error(
        other_kind.client().attach_url::<()>("/op")?.await,
        ErrorKind::Protocol,
        &["RUNNING"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn each_protocol_in_code_can_cancel_from_the_url_alone() -> Result<()> {
    let cases = [
        (Protocol::azure(), "POST /op:cancel?code=c", says("Canceled")),
        (
            Protocol::google(),
            "POST /op:cancel?code=c",
            ok(json!({ "done": true, "error": { "code": 1 } })),
        ),
        (
            Protocol::durable(),
            "POST /op/terminate?code=c&reason=canceled",
            ok(json!({ "runtimeStatus": "Terminated" })),
        ),
        (Protocol::fhir(), "DELETE /op?code=c", status(404)),
    ];
    for (protocol, cancel, last) in cases {
        let fake = Fake::new().on(cancel, [status(202)]).on("GET /op?code=c", [last]);
        let token =
            fake.client().with_protocol(protocol).attach_url::<()>("/op?code=c")?.token()?;
        let poller = fake.client().resume::<()>(&token)?;
        poller.handle().cancel().await?;
        assert_error(poller.await, ErrorKind::Canceled, &[]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_url_that_has_shown_itself_a_resource_is_not_canceled() -> Result<()> {
    let fake = Fake::new().on("GET /t", [ok(json!({ "provisioningState": "Creating" }))]);
    let client = fake.client().with_protocol(Protocol::azure().cancel(Cancel::new(Method::DELETE)));
    let mut poller = client.attach_url::<()>("/t")?;
    poller.poll().await?;
    assert_error(poller.handle().cancel().await, ErrorKind::Unsupported, &["resource"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn what_is_missing_is_named() {
    let client = Fake::new().client();
    assert_error(client.attach::<()>(), ErrorKind::InvalidInput, &["URL to poll"]);
    assert_error(client.attach_url::<()>("ftp://a/b"), ErrorKind::InvalidInput, &["only http"]);
    assert_error(
        client.with_protocol(api(json!({}))).attach::<()>(),
        ErrorKind::InvalidInput,
        &["`id`"],
    );
}

/// Replies that are a result at a URL of Azure's, and may be anything at another.
fn doubtful() -> [(Reply, &'static str); 11] {
    [
        (ok(json!({ "state": "STARTED" })), "STARTED"),
        (ok(json!({ "job": { "status": { "phase": "Finalizing" } } })), "Finalizing"),
        (ok(json!({ "jobState": "JOB_STATE_FAILED" })), "JOB_STATE_FAILED"),
        (ok(json!({ "state": "NOT_COMPLETED" })), "NOT_COMPLETED"),
        (ok(json!({ "status": 3 })), r#""status": 3"#),
        (ok(json!({ "error": { "message": "no such job" } })), "no such job"),
        (ok(json!({ "status": "success", "data": { "state": "failed" } })), "failed"),
        (ok(json!({ "status": "success", "result": { "state": "running" } })), "running"),
        (ok(json!({ "status": "completed", "error": { "message": "no memory" } })), "no memory"),
        (status(200).header("Content-Type", "text/html").body("<?xml?><Failed/>"), "XML"),
        (status(200).body("<Status><ProcessFailed/></Status>"), "ProcessFailed"),
    ]
}

async fn wait_through_tokens(client: &Client, url: &str, fake: &Fake) -> Result<Response> {
    let mut poller = client.attach_url::<Response>(url)?;
    while !poller.status().is_final() {
        poller = fake.client().resume(&poller.token()?)?;
        poller.poll().await?;
    }
    poller.await
}

#[tokio::test(start_paused = true)]
async fn success_at_an_unknown_url_needs_evidence() {
    for (last, quote) in doubtful() {
        for polls in [vec![last.clone()], vec![says("Warming"), last]] {
            let fake = Fake::new().on("GET /op", polls);
            let outcome = wait_through_tokens(&fake.client(), "/op", &fake).await;
            assert_error(outcome, ErrorKind::Protocol, &[quote, "with_protocol"]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_url_that_is_known_or_unchecked_may_have_any_result() -> Result<()> {
    for (last, _) in doubtful() {
        let (azure, unchecked) = (Protocol::azure, Protocol::azure().without_start_check());
        let cases = [
            ("/op", vec![status(202), last.clone()], azure()),
            ("/op", vec![says("Running"), last.clone()], azure()),
            ("/op", vec![last.clone().header("X-MS-Request-Id", "1")], azure()),
            ("/op?api-version=1", vec![last.clone()], azure()),
            ("/op", vec![last], unchecked),
        ];
        for (url, polls, protocol) in cases {
            let fake = Fake::new().on(&format!("GET {url}"), polls);
            wait_through_tokens(&fake.client().with_protocol(protocol), url, &fake).await?;
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_plain_result_at_an_unknown_url_is_taken() -> Result<()> {
    let results = [
        ok(json!({ "state": "JOB_STATE_SUCCEEDED", "httpStatus": 200, "error": {} })),
        ok(json!({ "rows": [{ "state": "Ohio" }], "a": { "b": { "c": { "state": "Ohio" } } } })),
        ok(json!({ "status": "done", "result": { "state": "Ohio" } })),
        status(200).body("<!doctype html><p>Report"),
    ];
    for result in results {
        Fake::new().on("GET /op", [result]).client().attach_url::<()>("/op")?.await?;
    }
    Ok(())
}

async fn attached(polls: impl IntoIterator<Item = Reply>) -> Result<Response> {
    Fake::new().on("GET /op", polls).client().attach_url::<Response>("/op")?.await
}

#[tokio::test(start_paused = true)]
async fn a_known_url_that_shows_an_unfinished_job_is_no_success() {
    let at_work = ok(json!({ "status": "success", "data": { "state": "running" } }));
    assert_error(attached([status(202), at_work]).await, ErrorKind::Protocol, &["running"]);
    let of_its_own = done(json!({ "state": "running" }));
    assert!(attached([status(202), of_its_own]).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn the_advice_to_turn_the_check_off_works_on_a_resume() -> Result<()> {
    let fake = Fake::new().on("GET /op", [ok(json!({ "to": { "state": "Ohio" } }))]);
    let picky = fake.client().with_protocol(Protocol::azure().result_at("/to"));
    let error = picky.attach_url::<Value>("/op")?.await.unwrap_err();
    assert!(error.to_string().contains("without_start_check"));
    let unchecked = fake.client().with_protocol(Protocol::azure().without_start_check());
    unchecked.resume::<Value>(error.token().unwrap())?.await.map(drop)
}
