use futures_util::TryStreamExt;
use lro::{Client, ErrorKind, Protocol, Response, Result, Status, reqwest::Method};
use serde_json::{Value, json};
use wiremock::{Mock, MockServer, ResponseTemplate, matchers::path};

use crate::fake::*;

fn resource(state: &str) -> Value {
    json!({ "id": "/t", "type": "things", "properties": { "provisioningState": state } })
}

#[tokio::test]
async fn an_operation_runs_over_real_http_whether_begun_or_adopted() -> Result<()> {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Widget {
        name: String,
    }
    let server = MockServer::start().await;
    let replies = [
        ("/jobs", ResponseTemplate::new(202).insert_header("Operation-Location", "/ops/41")),
        (
            "/ops/41",
            ResponseTemplate::new(200)
                .insert_header("Resource-Location", "\"/r\"")
                .set_body_string(r#"{"status":"Succeeded"}"#),
        ),
        ("/r", ResponseTemplate::new(200).set_body_string(r#"{"name":"w"}"#)),
    ];
    for (at, reply) in replies {
        Mock::given(path(at)).respond_with(reply).expect(2).mount(&server).await;
    }
    let client = Client::builder(server.uri()).build()?;
    let elsewhere = lro::reqwest::Client::new().post(server.uri() + "/jobs").send().await.unwrap();
    for poller in [
        client.begin::<Widget>(client.post("/jobs")).await?,
        client.adopt(Method::POST, "/jobs", elsewhere).await?,
    ] {
        assert_eq!(poller.operation_id().as_deref(), Some("41"));
        assert_eq!(poller.polling_url().map(String::from), Some(server.uri() + "/ops/41"));
        assert_eq!(poller.first_response().unwrap().status(), 202);
        assert_eq!(poller.await?, Widget { name: "w".into() });
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn words_are_read_loosely_and_stay_visible() -> Result<()> {
    let words = [
        (
            Status::Succeeded,
            &["SUCCESS", "completed", "Partially_Succeeded", "partially completed"][..],
        ),
        (Status::Failed, &["failed", "ValidationFailed", "DELETE-FAILED"]),
        (Status::Canceled, &["Canceled", "cancelled"]),
        (Status::Canceling, &["canceling", "Cancelling"]),
        (Status::NotStarted, &["not_started", "Queued", "pending"]),
        (Status::Running, &["In Progress", "FailoverInProgress", "Unsuccessful?", "ailed"]),
    ];
    for (expected, word) in
        words.iter().flat_map(|(status, words)| words.iter().map(move |it| (*status, *it)))
    {
        let mut poller =
            Fake::monitor([ok(json!({ "STATUS": word, "id": 5, "percentCompleted": "12.5" }))])
                .poller()
                .await;
        poller.poll().await?;
        let progress = poller.last_progress().unwrap();
        assert_eq!(
            (progress.status(), progress.word(), progress.percent()),
            (expected, Some(word), Some(12.5))
        );
        assert_eq!(progress.metadata().operation_id().as_deref(), Some("5"));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_result_is_where_the_first_matching_rule_says() -> Result<()> {
    let both = || {
        status(202)
            .header("Azure-AsyncOperation", "/ops/1")
            .header("Operation-Location", "/no")
            .header("Location", "/l")
    };
    let linked = || done("last").header("Resource-Location", "/r");
    let cases = [
        ("POST", both(), None, done("last"), "location"),
        ("POST", accepted(), None, done("last"), "last"),
        ("PUT", both(), None, done("last"), "request"),
        ("PATCH", both(), None, done("last"), "request"),
        ("DELETE", both(), None, done("last"), "last"),
        ("PUT", both(), None, linked(), "linked"),
        (
            "POST",
            both(),
            None,
            ok(json!({ "status": "Succeeded", "resourceLocation": "../r" })),
            "linked",
        ),
        ("PUT", both(), Some("azure-async-operation"), linked(), "request"),
        ("POST", both(), Some("azure-async-operation"), linked(), "last"),
        ("PUT", both(), Some("operation-location"), linked(), "last"),
        ("PUT", both(), Some("location"), linked(), "location"),
        ("POST", both(), Some("original-uri"), linked(), "request"),
        ("POST", redirect(202, "/ops/1"), None, done("last").header("Location", "/l"), "location"),
        ("POST", redirect(202, "/ops/1"), None, done("last").header("Location", "/ops/1"), "last"),
        ("PUT", redirect(202, "/ops/1"), None, done("last"), "request"),
        ("PUT", redirect(202, "/ops/1"), None, ok(json!("bare")), "bare"),
        ("POST", accepted(), None, redirect(303, "/r"), "linked"),
    ];
    for (index, (method, start, via, last, expected)) in cases.into_iter().enumerate() {
        let route = format!("{method} /t");
        let fake = Fake::new().on(&route, [start]).on("GET /ops/1", [last]);
        let fake = fake
            .on("GET /t", [ok(json!("request"))])
            .on("GET /l", [ok(json!("location"))])
            .on("GET /r", [ok(json!("linked"))]);
        let mut protocol = Protocol::azure();
        if let Some(via) = via {
            protocol = protocol.final_state_via(via.parse()?);
        }
        assert_eq!(fake.run_as(protocol, &route).await?, expected, "case {index}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_location_tells_a_status_body_from_a_result() -> Result<()> {
    let at_location = |last| {
        Fake::new()
            .on("POST /jobs", [redirect(202, "/l")])
            .on("GET /l", [status(202), says("Running"), ok(resource("Creating")), last])
    };
    let results = [
        json!({ "id": "/vm", "type": "vms", "status": "Running" }),
        json!({ "status": "Failed", "provisioningState": "Succeeded", "resourceLocation": "westus" }),
    ];
    for result in results {
        assert_eq!(at_location(ok(result.clone())).run("POST /jobs").await?, result);
    }
    for failure in
        [says("Failed"), status(202).json(json!({ "status": "Failed" })), ok(resource("Failed"))]
    {
        assert_error(at_location(failure).run("POST /jobs").await, ErrorKind::Failed, &[]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_resource_is_polled_until_its_state_is_final() -> Result<()> {
    let polls =
        [status(202), ok(json!({ "provisioningState": "Updating" })), ok(resource("Succeeded"))];
    let fake =
        Fake::new().on("PUT /t", [status(201).json(resource("Creating"))]).on("GET /t", polls);
    let mut poller = begin(&fake.client(), "PUT /t").await?;
    let words: Vec<_> =
        poller.progress().map_ok(|it| it.word().unwrap_or("").to_owned()).try_collect().await?;
    assert_eq!(words, ["Creating", "", "Updating", "Succeeded"]);
    assert_eq!(
        (poller.operation_id(), poller.await?, fake.seen().len()),
        (None, resource("Succeeded"), 4)
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_can_be_the_end() -> Result<()> {
    let run = async |route, reply| Fake::new().on(route, [reply]).run(route).await;
    assert_eq!(
        run("PUT /t", redirect(201, "/t").json(resource("Succeeded"))).await?,
        resource("Succeeded")
    );
    assert_eq!(run("POST /t", ok(json!([1])).header("Operation-Location", " ")).await?, json!([1]));
    assert_error(run("PUT /t", ok(resource("Failed"))).await, ErrorKind::Failed, &[]);
    assert_error(
        run("PUT /t", status(200).body(r#"{"properties":{"#)).await,
        ErrorKind::Protocol,
        &["broken"],
    );
    assert!(
        assert_error(run("POST /t", status(202)).await, ErrorKind::Protocol, &["Location"])
            .may_have_started()
    );
    let refusal = assert_error(
        run("POST /t", status(400).body("too big")).await,
        ErrorKind::Http,
        &["400", "too big"],
    );
    assert!(!refusal.may_have_started() && refusal.response().is_some());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_succeeded_start_stands_only_if_its_monitor_never_existed() -> Result<()> {
    let run = async |polls: Vec<Reply>| {
        let start = accepted_with(200).json(resource("Succeeded"));
        let fake = Fake::new().on("PUT /t", [start]).on("GET /ops/1", polls);
        fake.client().resume::<Value>(&begin(&fake.client(), "PUT /t").await?.token()?)?.await
    };
    fn accepted_with(code: u16) -> Reply {
        status(code).header("Azure-AsyncOperation", "/ops/1")
    }
    assert_eq!(run(vec![status(404)]).await?, resource("Succeeded"));
    assert_error(run(vec![status(404), says("Failed")]).await, ErrorKind::Failed, &[]);
    assert_error(run(vec![says("Running"), status(404)]).await, ErrorKind::Http, &["404"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_monitor_without_a_status_is_no_ending() {
    for reply in [
        ok(json!({ "id": 1 })),
        ok(json!({ "status": null })),
        status(204),
        status(200).body("<html>"),
        status(200).body(r#"{"status":"Succeeded""#),
    ] {
        let error = assert_error(
            Fake::monitor([status(202), reply]).run("POST /jobs").await,
            ErrorKind::Protocol,
            &["status"],
        );
        assert!(error.token().is_some() && error.response().is_some());
    }
}

#[tokio::test(start_paused = true)]
async fn the_polling_url_moves_only_in_its_own_header() -> Result<()> {
    for (header, moved) in
        [("Operation-Location", "/b/2"), ("Location", "/b/2"), ("Azure-AsyncOperation", "/a/1")]
    {
        let others = ["Operation-Location", "Location", "Azure-AsyncOperation"]
            .into_iter()
            .filter(|it| *it != header);
        let running = others
            .fold(says("Running").header(header, "2"), |reply, name| reply.header(name, "/no"));
        let fake = Fake::new().on("POST /jobs", [status(202).header(header, "/a/1")]);
        let fake = fake
            .on("GET /a/1", [redirect(307, "/b/1"), done(1)])
            .on("GET /b/1", [running])
            .on("GET /b/2", [done(1)]);
        fake.run("POST /jobs").await?;
        assert_eq!(fake.routes()[3..], [format!("GET {moved}")]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn urls_keep_their_spelling_and_gain_the_api_version_at_home() -> Result<()> {
    let links = [
        (
            &b"ops/East US/a%2Fb?sig=x%2By+z#top"[..],
            "https://home.test/v1/ops/East%20US/a%2Fb?sig=x%2By+z&api-version=7",
        ),
        (b"/Z\xc3\xbcrich/\xfc?API-Version=3", "https://home.test/Z%C3%BCrich/%FC?API-Version=3"),
        (b"//home.test:pw@other.test/ops", "https://other.test/ops"),
    ];
    for (link, expected) in links {
        let fake =
            Fake::new().on("POST /v1/jobs?api-version=7", [status(202).header("Location", link)]);
        assert_eq!(
            begin(&fake.client(), "POST /v1/jobs?api-version=7")
                .await?
                .polling_url()
                .unwrap()
                .as_str(),
            expected
        );
    }
    assert_error(
        Fake::new().on("POST /jobs", [redirect(202, "ftp://home.test/")]).run("POST /jobs").await,
        ErrorKind::Protocol,
        &["ftp"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_result_is_any_serde_type_unit_text_or_raw() -> Result<()> {
    let fake = Fake::new()
        .on("POST /jobs", [redirect(202, "/l")])
        .on("GET /l", [status(200).body("[INFO] done").header("ETag", "e")]);
    let client = fake.client();
    client.begin::<()>(client.post("/jobs")).await?.await?;
    assert_eq!(client.begin::<String>(client.post("/jobs")).await?.await?, "[INFO] done");
    assert_eq!(
        client.begin::<Response>(client.post("/jobs")).await?.await?.header("etag"),
        Some("e")
    );
    assert_error(
        client.begin::<Vec<u8>>(client.post("/jobs")).await?.await,
        ErrorKind::Decode,
        &["succeeded", "Vec<u8>"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn ids_and_operation_headers_run_through_a_resume() -> Result<()> {
    for own_id in [None, Some("mine")] {
        let fake =
            Fake::monitor([says("Running"), done(1)]).on("POST /ops/1:cancel", [status(200)]);
        let client = fake.client().with_header("x-ms-version", "9")?;
        let mut start =
            client.post("/jobs").header("Operation-Id", "job-a").header("If-Match", "*");
        if let Some(id) = own_id {
            start = start.header("x-ms-client-request-id", id);
        }
        let resumed = fake.client().resume::<u8>(&client.begin::<u8>(start).await?.token()?)?;
        assert_eq!(resumed.operation_id().as_deref(), Some("job-a"));
        resumed.handle().cancel().await?;
        resumed.await?;
        let ids = fake.values("x-ms-client-request-id");
        assert!(
            ids.iter().all(|id| *id == ids[0])
                && own_id.map_or(ids[0].len() == 36, |id| ids[0] == id)
        );
        assert_eq!(fake.values("x-ms-version"), ["9"; 4]);
        assert_eq!(fake.values("if-match"), ["*", "", "", ""]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_reply_from_send_can_be_adopted_and_a_refusal_cannot() -> Result<()> {
    let fake = Fake::monitor([done(1)])
        .on("POST /jobs", [accepted().header("x-ms-client-request-id", "echo")]);
    let client = fake.client();
    let reply = client.send(client.post("/jobs")).await?;
    assert_eq!(client.adopt::<u8>(Method::POST, "/jobs", reply).await?.await?, 1);
    assert_eq!(fake.values("x-ms-client-request-id")[1], "echo");
    let refusal = status(409).body("busy").send().await.unwrap();
    assert_error(
        client.adopt::<u8>(Method::POST, "/jobs", refusal).await,
        ErrorKind::Http,
        &["409", "busy"],
    );
    Ok(())
}
