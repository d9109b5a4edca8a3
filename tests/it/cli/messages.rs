//! What a person reads on standard error.

use super::*;

#[tokio::test]
async fn a_log_names_the_operation_and_then_shows_its_progress() {
    let server = answering(|_, seen| match seen.len() {
        1 => ResponseTemplate::new(202).insert_header("Operation-Location", "/op/7?sig=s3cret"),
        2 => ResponseTemplate::new(200)
            .set_body_json(json!({ "status": "Warming", "percentComplete": 99.9 })),
        _ => says("Succeeded"),
    })
    .await;
    let ran = ran(&mut cli(&["start", "POST", &server.uri()])).await;
    let lines: Vec<_> = ran.stderr.lines().map(|line| line.rsplit("] ").next().unwrap()).collect();
    let first = format!("started {}/op/7?sig=REDACTED", server.uri());
    assert_eq!(lines, [&first, "Warming, 99%", "succeeded"]);
}

#[tokio::test]
async fn a_fault_of_the_start_or_of_a_poll_is_shown_also_under_json() {
    let server = answering(|_, seen| match seen.len() {
        1 => ResponseTemplate::new(503).set_body_json(json!({ "message": "the shard is moving" })),
        2 => accepted(),
        3 => ResponseTemplate::new(429),
        _ => says("Succeeded"),
    })
    .await;
    let ran = ran(&mut cli(&["start", "POST", &server.uri(), "--json"])).await;
    ran.assert(0, &["503 Service Unavailable: the shard is moving", "429"]);
    assert!(ran.stdout.lines().all(|line| line.starts_with(r#"{"event":"#)), "{ran:?}");
}

#[tokio::test]
async fn a_timeout_names_a_fault_whose_request_is_still_being_retried() {
    let server = answering(|_, seen| match seen.len() {
        1 => ResponseTemplate::new(502),
        _ => says("Running").set_delay(secs(30.0)),
    })
    .await;
    let (_, event) = end(&["wait", &server.uri(), "--timeout", "2"]).await;
    let message = event["message"].as_str().unwrap();
    assert!(message.contains("502") && !message.contains("word"), "{message}");
}

#[tokio::test]
async fn verbose_shows_each_request_and_reply_with_no_secret_and_no_control_character() {
    let server = answering(|request, seen| {
        let echo = format!("{} {:?} \u{1b}[2J \u{9b}", request.url, request.headers);
        let reply = match seen.len() {
            1 | 3 => ResponseTemplate::new(503).set_body_json(json!({ "message": echo })),
            2 => {
                ResponseTemplate::new(202).insert_header("Location", "/op?sig=s3cret-signature%2B")
            }
            _ => ResponseTemplate::new(204),
        };
        let reply = reply.insert_header("Server", "s3cret-header s3cret-query \u{9b}".as_bytes());
        reply.insert_header("Set-Cookie", "s3cret-cookie")
    })
    .await;
    let mut start = cli(&["start", "POST", &server.uri(), "-v", "-d", r#""s3cret-body""#]);
    start.args([
        "--bearer",
        "s3cret-bearer",
        "--key-query",
        "k=s3cret-query",
        "-H",
        "X-Auth: s3cret-own",
    ]);
    let ran = ran(start.env("LRO_KEY_HEADER", "X-K: s3cret-header")).await;
    let post = format!("> POST {}/?k=REDACTED\n", server.uri());
    ran.assert(0, &[&post, "\n> content-type: application/json\n", "\n< 202 Accepted\n", "> GET "]);
    let is_control = |c: char| c != '\n' && c.is_control();
    assert!(!ran.stderr.contains("s3cret") && !ran.stderr.contains(is_control), "{}", ran.stderr);
}

#[tokio::test]
async fn advice_names_flags_and_no_methods() {
    let elsewhere = serving(vec![("/op", ResponseTemplate::new(401))]).await;
    let away = accepted().insert_header("Operation-Location", format!("{}/op", elsewhere.uri()));
    let server = serving(vec![("/queued", says("queued")), ("/away", away)]).await;
    let (uri, key) = (server.uri(), "ab".repeat(32));
    let sealed = stdout(&["wait", &uri, "--detach", "--seal-key", &key]).await;
    let described =
        |flag: &'static str, value| vec!["start", "POST", "/", "--protocol", "gce", flag, value];
    for (arguments, flag) in [
        (vec!["start", "POST", "/queued"], "with --protocol, or give that flag a description"),
        (
            vec!["wait", "/queued", "--protocol", "google", "--without-start-check"],
            "--without-start-check does",
        ),
        (vec!["start", "POST", "/away", "--bearer", "b"], "with --trust"),
        (vec!["resume", &sealed], "with --seal-key"),
        (described("--cancel-via", "post"), "--cancel-via does"),
        (described("--final-state-via", "location"), "--final-state-via does"),
        (described("--poll-url", "/op"), "--poll-url does"),
        (described("--result-at", "/a"), "--result-at does"),
        (described("--status-at", "/a"), "--status-at does"),
        (described("--failed", "bad"), "--failed does"),
    ] {
        let ran = ran(cli(&arguments).args(["--endpoint", &uri])).await;
        assert!(!ran.assert(1, &[flag]).stderr.contains("::"), "{ran:?}");
    }
}

#[tokio::test]
async fn a_refusal_keeps_a_name_that_is_no_signature() {
    let reason = json!({ "message": "there is no project customer-exports-prod" });
    let server = serving(vec![("/", ResponseTemplate::new(404).set_body_json(reason))]).await;
    let url = format!("{}/?project=customer-exports-prod", server.uri());
    let (_, event) = end(&["start", "POST", &url]).await;
    assert!(event["message"].as_str().unwrap().ends_with("customer-exports-prod"), "{event}");
}

#[tokio::test]
async fn a_signature_is_hidden_also_in_an_id_and_in_a_failure() {
    let signed = "/op?sig=s3cret-signature-0123456789";
    let start = ResponseTemplate::new(202).insert_header("Operation-Location", signed);
    let failure = json!({ "status": "Failed", "error": { "message": format!("see {signed}") } });
    let server = serving(vec![
        ("/", start.set_body_json(json!({ "id": signed }))),
        ("/op", ResponseTemplate::new(200).set_body_json(failure)),
    ])
    .await;
    let ran = ran(&mut cli(&["start", "POST", &server.uri()])).await;
    assert!(!ran.assert(1, &["see /op?"]).stderr.contains("s3cret"), "{ran:?}");
}
