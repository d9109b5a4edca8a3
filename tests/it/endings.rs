//! No ending that the service did not report, and no wait that outlives one that it did.

use lro::{ErrorKind, Protocol, Result};
use serde_json::{Value, json};

use crate::fake::*;

async fn start_says(body: Value) -> Result<Value> {
    Fake::new().on("POST /jobs", [ok(body)]).run("POST /jobs").await
}

fn at_location(polls: impl IntoIterator<Item = Reply>) -> Fake {
    Fake::new().on("POST /jobs", [redirect(202, "/l")]).on("GET /l", polls)
}

fn page(code: u16, html: &str) -> Reply {
    status(code).header("content-type", "text/html; charset=utf-8").body(html)
}

#[tokio::test(start_paused = true)]
async fn a_start_that_shows_an_unfinished_job_is_an_error() {
    let jobs = [
        (json!({ "status": "queued" }), "queued"),
        (json!({ "id": "j", "job": { "runState": "JOB_STATE_PENDING" } }), "JOB_STATE_PENDING"),
        (json!({ "Processing_Status": "in progress" }), "Processing_Status"),
        (json!({ "done": false }), "\"done\": false"),
    ];
    for (job, quoted) in jobs {
        let mentions = [quoted, "may be running", "with_protocol", "without_start_check"];
        let error = assert_error(start_says(job).await, ErrorKind::Protocol, &mentions);
        assert!(error.may_have_started() && error.response().is_some());
    }
}

#[tokio::test(start_paused = true)]
async fn a_start_that_says_failed_or_canceled_has_ended_so() {
    let failed = json!({ "status": "Failed", "error": "over quota" });
    assert_error(start_says(failed).await, ErrorKind::Failed, &["over quota"]);
    assert_error(start_says(json!({ "status": "cancelled" })).await, ErrorKind::Canceled, &[]);
}

#[tokio::test(start_paused = true)]
async fn other_starts_with_nothing_to_poll_are_results() -> Result<()> {
    let results = [
        json!({ "id": "/vms/1", "status": "Running" }),
        json!({ "status": "Failed", "properties": { "provisioningState": "Succeeded" } }),
        json!({ "status": "ValidationFailed" }),
        json!({ "state": "NOT_RUNNING", "vote_status": "unaccepted", "done": true }),
        json!({ "items": [{ "status": "pending" }], "a": { "b": { "status": "pending" } } }),
    ];
    for result in results {
        assert_eq!(start_says(result.clone()).await?, result);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_check_of_a_start_can_be_turned_off() -> Result<()> {
    for order in [json!({ "status": "pending" }), json!({ "status": "canceled" })] {
        let fake = Fake::new().on("POST /orders", [ok(order.clone())]);
        assert_eq!(
            fake.run_as(Protocol::azure().without_start_check(), "POST /orders").await?,
            order
        );
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_web_page_is_no_answer() {
    let notice = |code| page(code, "<p>Back soon");
    let sign_in = || status(200).body("<!DOCTYPE html><INPUT id=p Type = 'Password'>");
    let fetched = || says("Succeeded").header("Resource-Location", "/r");
    let cases = [
        ("POST /jobs", at_location([sign_in()])),
        ("POST /jobs", at_location([notice(203)])),
        ("POST /jobs", at_location([redirect(302, "/login")]).on("GET /login", [notice(200)])),
        ("POST /jobs", Fake::monitor([fetched()]).on("GET /r", [sign_in()])),
        ("PUT /t", Fake::new().on("PUT /t", [status(202)]).on("GET /t", [notice(200)])),
        ("PUT /t", Fake::monitor([done(0)]).on("PUT /t", [accepted()]).on("GET /t", [notice(200)])),
        ("DELETE /t", at_location([notice(200)]).on("DELETE /t", [redirect(202, "/l")])),
    ];
    for (start, fake) in cases {
        let error = assert_error(fake.run(start).await, ErrorKind::Protocol, &["HTML page"]);
        assert!(error.token().is_some() && error.response().is_some());
    }
    let start = Fake::new().on("POST /jobs", [sign_in()]);
    assert_error(start.run("POST /jobs").await, ErrorKind::Protocol, &["sign-in"]);
}

#[tokio::test(start_paused = true)]
async fn other_html_is_a_result_and_json_under_its_type_is_json() -> Result<()> {
    let client = at_location([page(200, "<h1>Your password report</h1>")]).client();
    assert!(client.begin::<String>(client.post("/jobs")).await?.await?.contains("report"));
    let fake = Fake::new().on("PUT /t", [status(202)]).on("GET /t", [page(200, "[1]")]);
    assert_eq!(fake.run("PUT /t").await?, json!([1]));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_unknown_word_at_a_location_is_a_status_once_there_is_a_sign_of_that() -> Result<()> {
    let last = || [says("PROVISIONING"), says("FAILED")];
    let from_start = at_location(last())
        .on("POST /jobs", [redirect(201, "/l").json(json!({ "status": "ACCEPTED" }))]);
    let token = from_start.poller().await.token()?;
    assert_error(from_start.client().resume::<Value>(&token)?.await, ErrorKind::Failed, &[]);

    let from_poll = at_location([says("Running")].into_iter().chain(last()));
    let mut poller = from_poll.poller().await;
    poller.poll().await?;
    assert_error(
        from_poll.client().resume::<Value>(&poller.token()?)?.await,
        ErrorKind::Failed,
        &[],
    );

    let with_percent = ok(json!({ "status": "Warming", "percentComplete": 3 }));
    assert_eq!(at_location([with_percent, done(1)]).run("POST /jobs").await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn without_such_a_sign_it_belongs_to_the_result() -> Result<()> {
    for result in [json!({ "status": "Active" }), json!({ "status": "expired" })] {
        let only_202 = status(202).json(json!({ "status": "Running" }));
        let elsewhere =
            at_location([says("Running"), redirect(302, "/r")]).on("GET /r", [ok(result.clone())]);
        for fake in [at_location([only_202, ok(result.clone())]), elsewhere] {
            assert_eq!(fake.run("POST /jobs").await?, result);
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_monitor_has_more_ways_to_end() -> Result<()> {
    let run = async |last| Fake::monitor([last]).run("POST /jobs").await;
    for word in ["error", "Errored", "FAILURE", "expired", "timed_out", "rejected"] {
        assert_error(run(says(word)).await, ErrorKind::Failed, &[word]);
    }
    for word in ["aborted", "Terminated"] {
        assert_error(run(says(word)).await, ErrorKind::Canceled, &[word]);
    }
    for word in ["DONE", "finished", "Complete", "successful"] {
        let quiet = json!({ "status": word, "errors": [], "error": { "code": null }, "result": 1 });
        assert_eq!(run(ok(quiet)).await?, 1);
        let failed = json!({ "status": word, "errors": [{ "message": "no disk" }] });
        assert_error(run(ok(failed)).await, ErrorKind::Failed, &["no disk"]);
    }
    let states = ["Expired", "Succeeded"].map(|state| ok(json!({ "provisioningState": state })));
    let resource = Fake::new().on("PUT /t", [status(202)]).on("GET /t", states);
    assert_eq!(resource.run("PUT /t").await?["provisioningState"], "Succeeded");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failure_beside_an_error_counts_even_with_an_id_and_a_type() {
    let body = json!({ "id": 1, "type": "jobs", "status": "Failed", "error": { "code": "Bad" } });
    assert_error(at_location([ok(body)]).run("POST /jobs").await, ErrorKind::Failed, &["Bad"]);
}

#[tokio::test(start_paused = true)]
async fn an_error_status_can_report_the_ending_unless_it_is_about_the_poll() -> Result<()> {
    let failures = [
        json!({ "id": 1, "status": "Failed" }),
        json!({ "name": "a", "properties": { "provisioningState": "Failed" } }),
        json!({ "status": "Failed", "error": { "code": "Bad" } }),
    ];
    for failure in failures {
        let fake = |code| Fake::monitor([status(code).json(failure.clone()), done(1)]);
        for code in [400, 409, 422, 500] {
            assert_error(fake(code).run("POST /jobs").await, ErrorKind::Failed, &[]);
        }
        for code in [404, 408, 429, 502, 503, 504] {
            assert_eq!(fake(code).run("POST /jobs").await?, 1);
        }
        assert_error(fake(403).run("POST /jobs").await, ErrorKind::Http, &["403"]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_204_from_the_monitor_ends_a_delete() -> Result<()> {
    let fake = Fake::monitor([says("Running"), status(204)]).on("DELETE /t", [accepted()]);
    assert_eq!(fake.run("DELETE /t").await?, Value::Null);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_409_is_retried_five_times() -> Result<()> {
    let busy = |times| Fake::monitor(vec![status(409); times].into_iter().chain([done(1)]));
    assert_eq!(busy(5).run("POST /jobs").await?, 1);
    assert_error(busy(6).run("POST /jobs").await, ErrorKind::Http, &["409"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_answers_202_is_asked_again_when_it_says() -> Result<()> {
    let fake = Fake::monitor([redirect(303, "/r")])
        .on("GET /r", [status(202).header("Retry-After", "7"), ok(1.into())]);
    assert_eq!((fake.run("POST /jobs").await?, fake.times()), (1.into(), vec![0, 250, 250, 7250]));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_303_to_a_start_names_the_url_to_poll() -> Result<()> {
    let see_other = || [redirect(303, "/l")];
    let fake = at_location([says("Running"), says("Failed")]).on("POST /jobs", see_other());
    assert_error(fake.run("POST /jobs").await, ErrorKind::Failed, &[]);
    let fake = at_location([status(202), ok(1.into())]).on("POST /jobs", see_other());
    assert_eq!(fake.run_as(Protocol::fhir(), "POST /jobs").await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_whose_body_is_cut_goes_on_if_its_head_named_a_url() -> Result<()> {
    for start in ["POST /t", "PUT /t"] {
        let fake =
            Fake::monitor([done(1)]).on(start, [accepted().cut()]).on("GET /t", [ok(1.into())]);
        assert_eq!((fake.run(start).await?, &*fake.routes()[1]), (1.into(), "GET /ops/1"));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_put_that_is_its_own_monitor_is_not_fetched_again() -> Result<()> {
    let fake = Fake::monitor([done(1)]).on("PUT /ops/1", [accepted()]);
    assert_eq!((fake.run("PUT /ops/1").await?, fake.seen().len()), (1.into(), 2));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn polls_ask_for_json_unless_the_client_has_its_own_accept() -> Result<()> {
    let fake = Fake::monitor([done(1)]);
    fake.run("POST /jobs").await?;
    run(&fake.client().with_header("Accept", "text/csv")?, "POST /jobs").await?;
    assert_eq!(fake.values("accept"), ["", "application/json, */*;q=0.8", "text/csv", "text/csv"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_redirects_hint_holds_once() -> Result<()> {
    let fake = Fake::monitor([redirect(307, "/b").header("Retry-After", "90"), done(1)])
        .on("GET /b", [says("Running")]);
    let options = crate::scripted::options();
    fake.poller().await.with_options(options).await?;
    assert_eq!(fake.times(), [0, 10_000, 100_000, 110_000]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn google_polls_below_the_version_of_its_start() -> Result<()> {
    let cases = [
        ("/v1/speech:recognize", "9", "/v1/operations/9"),
        ("/upload/v1beta/stores/s:put", "stores/s/operations/9", "/v1beta/stores/s/operations/9"),
        ("/gw/upload/drive/v3/files/v2", "operations/9", "/gw/drive/v3/operations/9"),
    ];
    for (path, name, polled) in cases {
        let start = format!("POST {path}");
        let fake = Fake::new()
            .on(&start, [ok(json!({ "name": name }))])
            .on(&format!("GET {polled}"), [ok(json!({ "done": true, "response": 1 }))]);
        assert_eq!(fake.run_as(Protocol::google(), &start).await?, 1);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_that_is_done_is_not_polled_at_the_callers_url() -> Result<()> {
    for start in [
        json!({ "done": true, "response": 1 }),
        json!({ "name": "9", "done": true, "response": 1 }),
    ] {
        let fake = Fake::new().on("POST /v1/x", [ok(start)]);
        assert_eq!(
            fake.run_as(Protocol::google().poll_url("/ops/{/name}"), "POST /v1/x").await?,
            1
        );
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn durable_keeps_the_key_from_a_url_with_a_code_and_polls_after_a_late_cancel() -> Result<()>
{
    let start = redirect(202, "/i?code=sys").json(json!({ "terminatePostUri": "/i/end?code=sys" }));
    let fake = Fake::new()
        .on("POST /jobs", [start])
        .on("POST /i/end?code=sys", [status(410)])
        .on("GET /i?code=sys", [ok(json!({ "runtimeStatus": "Completed", "output": 1 }))]);
    let client = fake.builder().api_key_header("x-functions-key", "function").build()?;
    let poller = begin(&client.with_protocol(Protocol::durable()), "POST /jobs").await?;
    poller.handle().cancel().await?;
    assert_eq!(poller.await?, 1);
    assert_eq!(fake.values("x-functions-key"), ["function", "", ""]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn fhir_reads_a_status_that_stands_apart_from_the_polls_own() -> Result<()> {
    let run = async |first: Reply| {
        let fake = Fake::new().on("GET /$export", [status(202).header("Content-Location", "/s")]);
        fake.on("GET /s", [first, ok(1.into())]).run_as(Protocol::fhir(), "GET /$export").await
    };
    let issue = json!({ "severity": "error", "code": "invalid", "diagnostics": "no room" });
    let outcome = json!({ "resourceType": "OperationOutcome", "issue": [issue] });
    let bundle = |status| {
        let entry = json!({ "response": { "status": status, "outcome": outcome } });
        json!({ "resourceType": "Bundle", "type": "batch-response", "entry": [entry] })
    };
    let job = |status| json!({ "resourceType": "AsyncJob", "status": status });
    let goes_on = [
        status(503).json(outcome.clone()),
        status(200).header("X-Export-Status", "202 Accepted"),
        ok(job("accepted")),
        ok(job("active")),
    ];
    for reply in goes_on {
        assert_eq!(run(reply).await?, 1);
    }
    let apart = status(200).header("X-Export-Status", "500 Internal Server Error");
    assert_error(run(apart).await, ErrorKind::Failed, &["500"]);
    assert_error(run(ok(bundle("422 Unprocessable"))).await, ErrorKind::Failed, &["no room"]);
    assert_error(run(ok(job("error"))).await, ErrorKind::Failed, &[]);
    assert_error(run(ok(job("cancelled"))).await, ErrorKind::Canceled, &[]);
    assert_error(run(page(200, "<p>Hello")).await, ErrorKind::Protocol, &["HTML"]);
    for result in [bundle("201 Created"), job("completed")] {
        assert_eq!(run(ok(result.clone())).await?, result);
    }
    Ok(())
}
