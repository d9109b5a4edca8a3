//! The traps of the built-in descriptions. The replies are model-written, from each service's docs.

use lro::{
    Client, Description,
    ErrorKind::{self, Canceled, Decode, Failed, Http, Protocol, TimedOut},
    Result,
};
use serde_json::{Value, json};

use crate::{fake::*, replies::events};

pub fn following(fake: &Fake, built_in: &str) -> Result<Client> {
    Ok(fake.client().with_protocol(lro::Protocol::described(Description::built_in(built_in)?)))
}

/// The result, or the kind of error and a part of its message.
type Expected = Result<Value, (ErrorKind, &'static str)>;

#[track_caller]
fn check(outcome: Result<Value>, expected: Expected) {
    match expected {
        Ok(result) => assert_eq!(outcome.unwrap(), result),
        Err((kind, mention)) => _ = assert_error(outcome, kind, &[mention]),
    }
}

/// Waits on the job 7, whose poll always gives this body.
async fn polling(name: &str, route: &str, body: &Value) -> Result<Value> {
    let client = following(&Fake::new().on(route, [ok(body.clone())]), name)?;
    let poller = client.with_variable("id", "7").attach_url("/j")?;
    poller.with_timeout(secs(60.0)).await
}

#[tokio::test(start_paused = true)]
async fn a_job_none_of_whose_items_succeeded_has_failed() {
    let openai = |total, completed| {
        let counts = json!({ "total": total, "completed": completed, "failed": total - completed });
        json!({ "status": "completed", "output_file_id": "f", "request_counts": counts })
    };
    let anthropic = |succeeded, expired| {
        let counts = json!({ "succeeded": succeeded, "canceled": 0, "expired": expired });
        json!({ "processing_status": "ended", "request_counts": counts })
    };
    let salesforce = |all, failed| json!({ "state": "JobComplete", "numberRecordsProcessed": all, "numberRecordsFailed": failed });
    let cases = [
        ("openai-batch", "GET /v1/batches/7", [openai(31, 0), openai(31, 1), openai(0, 0)]),
        (
            "anthropic-batch",
            "GET /v1/messages/batches/7",
            [anthropic(0, 31), anthropic(1, 30), anthropic(0, 0)],
        ),
        ("salesforce-bulk", "GET /j/7", [salesforce(31, 31), salesforce(31, 30), salesforce(0, 0)]),
    ];
    for (name, route, [none, some, empty]) in cases {
        check(polling(name, route, &none).await, Err((Failed, ":31")));
        check(polling(name, route, &some).await, Ok(some));
        check(polling(name, route, &empty).await, Ok(empty));
    }
}

#[tokio::test(start_paused = true)]
async fn an_ending_that_is_not_what_its_word_says_is_read_by_the_rest() {
    let elastic = |member: &str, value: Value| {
        ("elasticsearch-task", "GET /_tasks/7", json!({ "completed": true, member: value }))
    };
    let response = |body| ("openai-response", "GET /v1/responses/7", body);
    let shards = json!({ "_shards": { "failures": [{ "reason": { "reason": "no heap" } }] } });
    let stopped =
        json!({ "caused_by": { "type": "task_cancelled_exception", "reason": "by user" } });
    let no_file =
        json!({ "status": "completed", "request_counts": { "completed": 1, "total": 1 } });
    let removed = json!({ "status": "succeeded", "data_removed": true, "output": null });
    let counts = json!({ "succeeded": 0, "canceled": 2 });
    let canceled = json!({ "processing_status": "ended", "cancel_initiated_at": "noon", "request_counts": counts });
    let incomplete =
        json!({ "status": "incomplete", "incomplete_details": { "reason": "too_long" } });
    let cases = [
        (elastic("response", json!({ "timed_out": true })), Failed, "timed_out"),
        (elastic("response", shards), Failed, "no heap"),
        (elastic("response", json!({ "failures": [stopped] })), Canceled, "by user"),
        (elastic("error", stopped), Canceled, "by user"),
        (("openai-batch", "GET /v1/batches/7", no_file), TimedOut, ""),
        (("anthropic-batch", "GET /v1/messages/batches/7", canceled), Canceled, ""),
        (("replicate", "GET /v1/predictions/7", removed), Decode, "succeeded, but"),
        (response(incomplete), Failed, "too_long"),
        (response(json!({ "status": "failed", "error": { "message": "full" } })), Failed, "full"),
        (response(json!({ "status": "cancelled" })), Canceled, ""),
        (response(json!({ "status": "in_progress" })), TimedOut, ""),
    ];
    for ((name, route, body), kind, mention) in cases {
        check(polling(name, route, &body).await, Err((kind, mention)));
    }
}

#[tokio::test(start_paused = true)]
async fn elasticsearch_refuses_a_cancel_inside_a_200() -> Result<()> {
    for list in ["node_failures", "task_failures"] {
        let fake = Fake::new()
            .on("POST /_tasks/7/_cancel", [ok(json!({ list: [{ "reason": "no node" }] }))]);
        let poller =
            following(&fake, "elasticsearch-task")?.with_variable("id", 7).attach::<()>()?;
        assert_error(poller.handle().cancel().await, Protocol, &["no node"]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_status_of_another_copy_is_not_ours() -> Result<()> {
    let copy =
        |code, id, word| status(code).header("x-ms-copy-id", id).header("x-ms-copy-status", word);
    let fake = Fake::new()
        .on("PUT /b", [copy(202, "ours", "pending")])
        .on("HEAD /b", [copy(200, "ours", "pending"), copy(200, "theirs", "success")]);
    let client = following(&fake, "azure-blob-copy")?;
    assert_error(run(&client, "PUT /b").await, Protocol, &["theirs", "ours"]);
    client.attach_url::<()>("/b")?.await
}

#[tokio::test(start_paused = true)]
async fn a_cloud_foundry_build_that_is_still_at_work_is_no_result() -> Result<()> {
    let fake = Fake::new().on("POST /builds", [status(201).json(json!({ "state": "STAGING" }))]);
    check(
        run(&following(&fake, "cloud-foundry")?, "POST /builds").await,
        Err((Protocol, "STAGING")),
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_start_is_followed_at_its_own_url() -> Result<()> {
    let link = |path| ok(json!({ "selfLink": format!("https://far.test{path}") }));
    let job = || ok(json!({ "id": "7" }));
    let cases = [
        ("gce", "POST /a", link("/zones/z/operations/o"), "POST /zones/z/operations/o/wait"),
        (
            "gce",
            "POST /a",
            link("/locations/global/operations/o"),
            "GET /locations/global/operations/o",
        ),
        ("salesforce-bulk", "POST /ingest", job(), "GET /ingest/7"),
        ("salesforce-bulk", "PATCH /ingest/7", job(), "GET /ingest/7"),
        ("service-broker", "PUT /i", status(202), "GET /i/last_operation?service_id=s&plan_id=new"),
        (
            "service-broker",
            "PATCH /i",
            status(202),
            "GET /i/last_operation?service_id=s&plan_id=old",
        ),
        ("ogc-processes", "POST /run", redirect(201, "/v/jobs/7?f=json"), "GET /v/jobs/7?f=json"),
    ];
    let body = json!({ "service_id": "s", "plan_id": "new" });
    for (name, start, reply, poll) in cases {
        let fake = Fake::new().on(start, [reply]).on(poll, [status(400)]);
        let (client, (method, path)) = (following(&fake, name)?, start.split_once(' ').unwrap());
        let mut body = body.clone();
        if method == "PATCH" {
            body["previous_values"] = json!({ "plan_id": "old" });
        }
        let request = client.request(method.parse().unwrap(), path).json(&body);
        assert_error(client.begin::<()>(request).await?.await, Http, &["400"]);
        assert_eq!(fake.routes(), [start, poll]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_ogc_job_that_only_its_location_names_has_a_result_and_a_cancel() -> Result<()> {
    let fake = Fake::new()
        .on("POST /run", [redirect(201, "/v/7")])
        .on("GET /v/7", [says("successful")])
        .on("GET /v/7/results", [ok(1.into())])
        .on("DELETE /v/7", [status(200)]);
    let client = following(&fake, "ogc-processes")?;
    assert_eq!(run(&client, "POST /run").await?, 1);
    let poller = begin(&client, "POST /run").await?;
    poller.handle().cancel().await?;
    check(poller.await, Err((Canceled, "")));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_mcp_tool_ends_at_once_or_as_a_task() -> Result<()> {
    let rpc =
        |result| events(&format!("data: {}\n\n", json!({ "jsonrpc": "2.0", "result": result })));
    let task = || rpc(json!({ "resultType": "task", "taskId": "t", "pollIntervalMs": 900 }));
    let later = |result| vec![task(), rpc(json!({ "status": "working" })), rpc(result)];
    let (good, content) = (json!({ "resultType": "complete" }), json!([{ "text": "no disk" }]));
    let bad = json!({ "resultType": "complete", "isError": true, "content": content });
    let question = json!({ "a": { "params": { "message": "Which city?" } } });
    let cases = [
        (vec![rpc(good.clone())], Ok(good.clone())),
        (vec![rpc(json!({ "content": content }))], Ok(json!({ "content": content }))),
        (vec![rpc(bad.clone())], Err((Failed, "no disk"))),
        (later(json!({ "status": "completed", "result": good })), Ok(good)),
        (later(json!({ "status": "completed", "result": bad })), Err((Failed, "no disk"))),
        (
            later(json!({ "status": "failed", "error": { "message": "crash" } })),
            Err((Failed, "crash")),
        ),
        (later(json!({ "status": "cancelled" })), Err((Canceled, ""))),
        (
            later(json!({ "status": "input_required", "inputRequests": question })),
            Err((Protocol, "city?")),
        ),
        (
            vec![task(), ok(json!({ "error": { "message": "no task" } }))],
            Err((Protocol, "no task")),
        ),
    ];
    for (replies, expected) in cases {
        let fake = Fake::new().on("POST /mcp", replies);
        check(run(&following(&fake, "mcp-task")?, "POST /mcp").await, expected);
        for poll in fake.seen().iter().skip(1) {
            assert_eq!(poll.body.parse::<Value>().unwrap()["params"]["taskId"], "t");
            assert!(poll.headers["mcp-name"] == "t" && poll.at >= secs(0.9));
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_a2a_task_ends_at_the_start_or_later_and_keeps_a_token_for_a_question() -> Result<()> {
    let task = |word: &str| {
        let message = json!({ "parts": [{ "text": "no city" }] });
        json!({ "id": "7", "status": { "state": format!("TASK_STATE_{word}"), "message": message } })
    };
    let endings = [
        ("COMPLETED", Ok(task("COMPLETED"))),
        ("FAILED", Err((Failed, "no city"))),
        ("REJECTED", Err((Failed, "no city"))),
        ("CANCELED", Err((Canceled, ""))),
        ("INPUT_REQUIRED", Err((Protocol, "no city"))),
        ("AUTH_REQUIRED", Err((Protocol, "no city"))),
    ];
    for (word, expected) in endings {
        for first in [word, "SUBMITTED"] {
            let fake = Fake::new()
                .on("POST /message:send", [ok(json!({ "task": task(first) }))])
                .on("GET /tasks/7", [ok(task("WORKING")), ok(task(word))]);
            let outcome = run(&following(&fake, "a2a-task")?, "POST /message:send").await;
            assert!(outcome.as_ref().err().is_none_or(|it| it.is_final() || it.token().is_some()));
            check(outcome, expected.clone());
        }
    }
    let late = json!({ "error": { "details": [{ "reason": "TASK_NOT_CANCELABLE" }] } });
    let fake = Fake::new()
        .on("POST /message:send", [ok(json!({ "message": { "role": "ROLE_AGENT" } }))])
        .on("POST /tasks/7:cancel", [status(409).json(late), status(400)]);
    let client = following(&fake, "a2a-task")?;
    assert_eq!(run(&client, "POST /message:send").await?["role"], "ROLE_AGENT");
    let handle = client.with_variable("id", 7).attach::<()>()?.handle();
    handle.cancel().await?;
    assert_error(handle.cancel().await, Http, &["400"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_ogc_job_that_only_its_location_names_is_polled_after_an_empty_200() -> Result<()> {
    let fake = Fake::new()
        .on("POST /run", [redirect(200, "/jobs/7")])
        .on("GET /jobs/7", [says("successful")])
        .on("GET /jobs/7/results", [ok(1.into())]);
    assert_eq!(run(&following(&fake, "ogc-processes")?, "POST /run").await?, 1);
    Ok(())
}
