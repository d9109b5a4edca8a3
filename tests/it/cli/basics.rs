//! The commands, and what they take.

use super::*;

#[tokio::test]
async fn it_exits_zero_only_if_it_did_what_was_asked() {
    for (word, resumed, canceled) in
        [("succeeded", true, true), ("failed", false, false), ("canceled", false, true)]
    {
        let server = service(format!("{{\"status\":\"{word}\",\n\"result\":[\n1]}}")).await;
        let (detached, event) = end(&["start", "post", &server.uri(), "--detach"]).await;
        assert_eq!((detached, &event["outcome"]), (true, &json!("detached")));
        for (command, expected) in [("resume", resumed), ("cancel", canceled)] {
            let (zero, event) =
                end(&[command, event["token"].as_str().unwrap(), "--endpoint", &server.uri()])
                    .await;
            assert_eq!(
                (zero, &event["outcome"], &event["token"]),
                (expected, &json!(word), &Value::Null)
            );
        }
    }
}

#[tokio::test]
async fn a_mistake_is_named_and_its_secret_is_not() {
    let (zero, event) =
        end(&["start", "POST", "http://127.0.0.1:1", "--key-header", "s3cret"]).await;
    assert_eq!((zero, &event["message"]), (false, &json!("--key-header needs NAME:VALUE")));
}

#[tokio::test]
async fn a_failure_in_an_undeclared_charset_keeps_its_body() {
    let server = service(*b"{\"status\":\"Failed\",\"at\":\"Z\xfcrich\"}").await;
    let (_, event) = end(&["start", "POST", &server.uri()]).await;
    assert_eq!(event["result"], "{\"status\":\"Failed\",\"at\":\"Z\u{fffd}rich\"}");
}

#[tokio::test]
async fn secrets_come_from_the_environment_and_the_body_from_standard_input() {
    use tokio::io::AsyncWriteExt;

    let server = service(r#"{"status":"Running"}"#).await;
    let mut child = cli(&["start", "POST", "-d", "@-", "--detach"])
        .env("LRO_URL", server.uri())
        .envs([("LRO_BEARER", "b"), ("LRO_KEY_HEADER", "one: 1\ntwo: 2"), ("LRO_KEY_QUERY", "k=q")])
        .env("LRO_SEAL_KEY", "ab".repeat(32))
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all("\u{feff}{\"a\":1}".as_bytes()).await.unwrap();
    assert!(child.wait_with_output().await.unwrap().stdout.starts_with(b"lro4."));

    let start = &server.received_requests().await.unwrap()[0];
    assert_eq!((&start.body[..], start.url.query()), (&br#"{"a":1}"#[..], Some("k=q")));
    let headers = ["authorization", "one", "two", "content-type"].map(|name| &start.headers[name]);
    assert_eq!(headers, ["Bearer b", "1", "2", "application/json"]);
}

#[tokio::test]
async fn every_built_in_description_is_listed_and_prints_as_one_that_loads() {
    let listed = stdout(&["protocols"]).await;
    for name in lro::Description::built_in_names() {
        assert!(listed.lines().any(|line| line == name));
        let printed = stdout(&["protocols", name]).await;
        assert_eq!(printed.parse::<lro::Description>().unwrap().name(), Some(name));
    }
    assert_eq!(stdout(&["--version"]).await.trim(), concat!("lro ", env!("CARGO_PKG_VERSION")));
}

#[cfg(unix)]
#[tokio::test]
async fn an_endless_file_is_refused() {
    for arguments in [&["resume", "@/dev/zero"][..], &["wait", "--protocol", "/dev/zero"]] {
        let (zero, event) = end(&[arguments, &["--endpoint", "http://127.0.0.1:1"]].concat()).await;
        assert!(!zero && event["message"].as_str().unwrap().contains("too large"), "{event}");
    }
}

#[tokio::test]
async fn a_services_text_reaches_the_terminal_with_no_control_character() {
    let text = "\u{1b}[2J\u{9b}1m\u{7}\r\u{202e}";
    for body in [
        json!({ "status": "Failed", "error": { "code": text, "message": text } }),
        json!({ "status": "Succeeded", "result": text }),
    ] {
        let server = service(body.to_string()).await;
        let output = cli(&["start", "POST", &server.uri()]).output().await.unwrap();
        let shown = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(shown.contains("[2J"), "{shown:?}");
        assert!(
            !shown.contains(|c: char| c != '\n' && c.is_control() || c == '\u{202e}'),
            "{shown:?}"
        );
    }
}

#[tokio::test]
async fn a_variable_that_no_token_holds_is_given_again() {
    let server = service("{}").await;
    let (uri, file) = (server.uri(), format!("{}/keyed.json", env!("CARGO_TARGET_TMPDIR")));
    let description = json!({
        "poll": "GET /op",
        "headers": { "X-Api-Key": "{key}" },
        "rules": [{ "then": "succeeded" }],
        "cancel": "POST /stop",
    });
    std::fs::write(&file, description.to_string()).unwrap();
    let wait =
        ["wait", "--endpoint", &uri, "--protocol", &file, "--var", "key=s3cret-key", "--detach"];
    let token = end(&wait).await.1["token"].as_str().unwrap().to_owned();
    for command in ["resume", "status", "cancel"] {
        let (zero, event) = end(&[command, &token, "--endpoint", &uri]).await;
        assert!(!zero && event["message"].as_str().unwrap().contains("`key`"), "{event}");
        let (_, event) =
            end(&[command, &token, "--endpoint", &uri, "--var", "key=s3cret-key"]).await;
        assert_eq!(event["outcome"], "succeeded");
    }
    let requests = server.received_requests().await.unwrap();
    assert!(requests.iter().all(|request| request.headers["x-api-key"] == "s3cret-key"));
}
