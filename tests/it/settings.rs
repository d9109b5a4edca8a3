use futures_util::TryStreamExt;
use lro::{ErrorKind, Protocol, Result, Status, protocol::Cancel, reqwest::Method};
use serde_json::{Value, json};

use crate::fake::*;

fn jobs() -> Protocol {
    let protocol = Protocol::azure()
        .poll_url("/jobs/{/job/id}?of={/job/id}")
        .status_at("/s/0")
        .percent_at("/p");
    protocol
        .word("READY", Status::Succeeded)
        .word("-1", Status::Failed)
        .word("completed", Status::Running)
        .result_at("/data")
        .error_at("/why")
}

fn service(id: Value, route: &str, polls: impl IntoIterator<Item = Value>) -> Fake {
    Fake::new()
        .on("POST /jobs", [ok(json!({ "job": { "id": id } }))])
        .on(route, polls.into_iter().map(ok))
}

#[tokio::test(start_paused = true)]
async fn a_description_travels_in_the_token() -> Result<()> {
    let polls = [
        json!({ "s": ["completed"], "p": "40" }),
        json!({ "s": [1] }),
        json!({ "s": ["ready"], "Data": 5, "result": 6 }),
    ];
    let fake = service(8.into(), "GET /jobs/8?of=8", polls).on("PUT /stop/8", [status(200)]);
    let cancel =
        Cancel::new(Method::PUT).url("/stop/{/job/id}").header("x-why", "bored").body("now");
    let token =
        begin(&fake.client().with_protocol(jobs().cancel(cancel)), "POST /jobs").await?.token()?;
    let mut poller = fake.client().resume::<u8>(&token)?;
    poller.handle().cancel().await?;
    assert_eq!(
        poller.progress().map_ok(|it| it.percent()).try_collect::<Vec<_>>().await?,
        [Some(40.0), None, None]
    );
    assert_eq!(
        (poller.await?, &*fake.seen()[1].body, &*fake.values("x-why")[1]),
        (5, "now", "bored")
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn what_is_not_where_it_was_described_is_named() {
    let run = async |last| {
        service(8.into(), "GET /jobs/8?of=8", [last]).run_as(jobs(), "POST /jobs").await
    };
    assert_error(
        run(json!({ "s": [-1], "why": { "code": "X" }, "error": "decoy" })).await,
        ErrorKind::Failed,
        &["failed: X"],
    );
    assert_error(run(json!({ "status": "Succeeded" })).await, ErrorKind::Protocol, &["`/s/0`"]);
    assert_error(
        run(json!({ "s": ["ready"] })).await,
        ErrorKind::Decode,
        &["succeeded", "`/data`"],
    );
    assert_error(
        service(Value::Null, "", []).run_as(jobs(), "POST /jobs").await,
        ErrorKind::Protocol,
        &["`/job/id`"],
    );
}

#[tokio::test(start_paused = true)]
async fn a_start_that_has_ended_needs_no_id() -> Result<()> {
    let fake = Fake::new().on("POST /jobs", [ok(json!({ "s": ["ready"], "data": 5 }))]);
    assert_eq!(fake.run_as(jobs(), "POST /jobs").await?, 5);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_id_never_becomes_structure() -> Result<()> {
    let encoded = "..%2F%40x%3Fa%3Db%26%23%5C%20%252e%0A";
    let fake = service(
        "../@x?a=b&#\\ %2e\n".into(),
        &format!("GET /jobs/{encoded}?of={encoded}"),
        [json!({ "s": ["ready"], "data": 1 })],
    );
    assert_eq!(fake.run_as(jobs(), "POST /jobs").await?, 1);
    for id in [".", ".."] {
        assert_error(
            service(id.into(), "", []).run_as(jobs(), "POST /jobs").await,
            ErrorKind::Protocol,
            &["cannot be part"],
        );
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn mistakes_are_found_before_anything_is_sent() {
    let azure = Protocol::azure;
    let mistakes = [
        (azure().poll_url("https://{/region}.home.test/x"), "host"),
        (azure().poll_url("https://home.test{/id}"), "host"),
        (azure().poll_url("https:{/id}"), "host"),
        (azure().poll_url("/jobs/{/id"), "lacks a `}`"),
        (azure().poll_url("/jobs/{id}"), "try `/id`"),
        (azure().result_at("data"), "try `/data`"),
        (azure().progress_at("/p", f64::NAN, 0.0), "finite"),
        (azure().cancel(Cancel::new(Method::POST).header("a b", "c")), "header `a b`"),
        (Protocol::google().status_at("/s"), "`status_at` does not apply to the google"),
    ];
    for (protocol, mention) in mistakes {
        assert_error(
            Fake::new().run_as(protocol, "POST /jobs").await,
            ErrorKind::InvalidInput,
            &[mention],
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_number_alone_can_be_the_status() -> Result<()> {
    let protocol = Protocol::azure().poll_header("X-Job").progress_at("/n", 1.0, -1.0);
    let polls = [json!(0.25), json!("1"), json!(-1)].map(|number| ok(json!({ "n": number })));
    let fake = Fake::monitor(polls).on("POST /jobs", [status(200).header("X-Job", "/ops/1")]);
    let mut poller = begin(&fake.client().with_protocol(protocol.clone()), "POST /jobs").await?;
    let steps: Vec<_> =
        poller.progress().map_ok(|it| (it.status(), it.percent())).try_collect().await?;
    assert_eq!(steps[1..], [(Status::Running, Some(25.0)), (Status::Succeeded, Some(100.0))]);
    assert_error(fake.run_as(protocol, "POST /jobs").await, ErrorKind::Failed, &[]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn key_vault_cancels_by_patch() -> Result<()> {
    let fake = Fake::new()
        .on("POST /c/create", [redirect(202, "/c/pending")])
        .on("PATCH /c/pending", [status(200)]);
    let fake = fake.on("GET /c/pending", [says("inProgress"), says("cancelled")]);
    let cancel = Cancel::new(Method::PATCH).json(json!({ "cancellation_requested": true }));
    let poller =
        begin(&fake.client().with_protocol(Protocol::azure().cancel(cancel)), "POST /c/create")
            .await?;
    poller.handle().cancel().await?;
    assert_error(poller.await, ErrorKind::Canceled, &[]);
    assert_eq!(
        (&*fake.seen()[1].body, &*fake.values("content-type")[1]),
        (r#"{"cancellation_requested":true}"#, "application/json")
    );
    Ok(())
}
