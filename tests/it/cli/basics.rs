//! The command as a process. `cargo test` builds the `cli` example; with `--test it`, build it first.

use std::process::{Output, Stdio};

use serde_json::{Value, json};
use tokio::{
    io::AsyncReadExt,
    process::Command,
    time::{sleep, timeout},
};
use wiremock::{
    Mock, MockServer, ResponseTemplate,
    matchers::{method, path},
};

use crate::{
    fake::secs,
    files::{Folder, bytes},
};

fn cli(arguments: &[&str]) -> Command {
    let examples = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples");
    let mut command = Command::new(examples.join("cli"));
    command
        .args(arguments)
        .args(["--interval", "0.01"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .kill_on_drop(true);
    command
}

async fn end(arguments: &[&str]) -> (bool, Value) {
    let Output { status, stdout, .. } = cli(arguments).arg("--json").output().await.unwrap();
    (status.success(), String::from_utf8(stdout).unwrap().lines().last().unwrap().parse().unwrap())
}

async fn service(body: impl Into<Vec<u8>>) -> MockServer {
    let server = MockServer::start().await;
    let accepted = ResponseTemplate::new(202).insert_header("Operation-Location", "/op");
    Mock::given(method("POST")).respond_with(accepted).mount(&server).await;
    Mock::given(method("GET"))
        .respond_with(ResponseTemplate::new(200).set_body_raw(body, "application/json"))
        .mount(&server)
        .await;
    server
}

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

#[cfg(unix)]
#[tokio::test]
async fn ctrl_c_prints_the_token() {
    let server = service(r#"{"status":"Running"}"#).await;
    let mut child = cli(&["start", "POST", &server.uri(), "--timeout", "30"]).spawn().unwrap();
    while server.received_requests().await.unwrap().len() < 3 && child.try_wait().unwrap().is_none()
    {
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
    Command::new("sh")
        .args(["-c", &format!("kill -INT {}", child.id().unwrap())])
        .status()
        .await
        .unwrap();
    let Output { status, stdout, stderr } = child.wait_with_output().await.unwrap();
    assert!(!status.success() && String::from_utf8_lossy(&stderr).contains("interrupted"));
    assert_eq!(String::from_utf8_lossy(&stdout).parse::<lro::Token>().unwrap().kind(), "http");
}

async fn stdout(arguments: &[&str]) -> String {
    String::from_utf8(cli(arguments).output().await.unwrap().stdout).unwrap()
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

#[tokio::test]
async fn a_result_that_is_not_text_needs_a_file_and_keeps_its_token() {
    for body in [bytes(200_000, 1), b"a\0b\0".to_vec()] {
        let (server, folder) = (MockServer::start().await, Folder::new());
        let file = ResponseTemplate::new(200).set_body_bytes(body.clone());
        Mock::given(method("GET")).respond_with(file).mount(&server).await;
        let (zero, event) = end(&["wait", &server.uri()]).await;
        assert!(!zero && event["message"].as_str().unwrap().contains("-o FILE"), "{event}");

        let resume =
            ["resume", event["token"].as_str().unwrap(), "--endpoint", &server.uri(), "-o"];
        let (zero, event) = end(&[&resume[..], &[folder.file().to_str().unwrap()]].concat()).await;
        assert!(zero && event["result"].is_null() && folder.saved() == Some(body.clone()));
        assert!(cli(&[&resume[..], &["-"]].concat()).output().await.unwrap().stdout == body);
    }
}

#[tokio::test]
async fn items_are_json_lines_and_standard_output_has_nothing_else() {
    let rows = "{\"status\":\"Succeeded\",\"value\":[{\n\"a\":1.10},2],\"NextToken\":\"x\"}";
    let (server, folder) = (service(rows).await, Folder::new());
    let start = ["start", "POST", &server.uri(), "--items"];
    let output = cli(&start).output().await.unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), &b"{\"a\":1.10}\n2\n"[..]));
    assert!(String::from_utf8(output.stderr).unwrap().contains("\nlro1."));
    let (zero, _) = end(&[&start[..], &["-o", folder.file().to_str().unwrap()]].concat()).await;
    assert!(!zero && folder.saved().is_none());
}

#[tokio::test]
async fn a_mistake_about_the_output_is_found_before_the_start() {
    let (server, folder) = (service("").await, Folder::new());
    let missing = folder.0.join("no/such");
    let cases = [
        (&["--json", "--items"][..], 2),
        (&["--json", "-o", "-"], 2),
        (&["--items-at", "rows"], 2),
        (&["-o", missing.to_str().unwrap()], 1),
    ];
    for (flags, code) in cases {
        let output = cli(&["start", "POST", &server.uri()]).args(flags).output().await.unwrap();
        assert_eq!(output.status.code(), Some(code), "{flags:?}");
    }
    assert!(server.received_requests().await.unwrap().is_empty());
}

async fn serving(routes: Vec<(&str, ResponseTemplate)>) -> MockServer {
    let server = MockServer::start().await;
    for (route, reply) in routes {
        Mock::given(path(route)).respond_with(reply).mount(&server).await;
    }
    server
}

#[cfg(unix)]
async fn interrupt(child: &tokio::process::Child) {
    let id = child.id().unwrap().to_string();
    Command::new("sh").args(["-c", "kill -INT $0", &id]).status().await.unwrap();
}

#[cfg(unix)]
#[tokio::test]
async fn an_interrupt_ends_a_download_whose_reader_is_slow() {
    let server =
        serving(vec![("/file", ResponseTemplate::new(200).set_body_bytes(bytes(3 << 20, 1)))])
            .await;
    let url = format!("{}/file", server.uri());
    let mut child = cli(&["wait", &url, "-o", "-"]).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_u8().await.unwrap();
    sleep(secs(0.5)).await;
    interrupt(&child).await;
    assert!(timeout(secs(30.0), child.wait()).await.is_ok(), "Ctrl-C does not end it");
}

#[cfg(unix)]
#[tokio::test]
async fn an_interrupt_ends_a_download_to_a_pipe_without_a_reader() {
    let server =
        serving(vec![("/file", ResponseTemplate::new(200).set_body_bytes(bytes(3 << 20, 1)))])
            .await;
    let (url, folder) = (format!("{}/file", server.uri()), Folder::new());
    Command::new("mkfifo").arg(folder.file()).status().await.unwrap();
    let mut child = cli(&["wait", &url, "-o", folder.file().to_str().unwrap()]).spawn().unwrap();
    sleep(secs(2.0)).await;
    interrupt(&child).await;
    assert!(timeout(secs(30.0), child.wait()).await.is_ok(), "Ctrl-C does not end it");
}

#[tokio::test]
async fn status_with_o_saves_a_last_poll_that_is_past_the_limit() {
    let server = serving(vec![
        ("/jobs", ResponseTemplate::new(202).insert_header("Location", "/file")),
        ("/file", ResponseTemplate::new(200).set_body_bytes(vec![0x89; 65 << 20])),
    ])
    .await;
    let (url, folder) = (server.uri(), Folder::new());
    let started =
        cli(&["start", "post", &format!("{url}/jobs"), "--detach"]).output().await.unwrap();
    let (token, file) = (String::from_utf8(started.stdout).unwrap(), folder.file());
    sleep(secs(1.5)).await;
    let arguments = ["status", token.trim(), "--endpoint", &url, "-o", file.to_str().unwrap()];
    let output = cli(&arguments).output().await.unwrap();
    assert!(file.exists(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[cfg(unix)]
#[tokio::test]
async fn o_dev_stdout_does_not_replace_the_file_that_is_appended_to() {
    let server =
        serving(vec![("/file", ResponseTemplate::new(200).set_body_string("new\n"))]).await;
    let (url, folder) = (format!("{}/file", server.uri()), Folder::new());
    std::fs::write(folder.file(), "older\n").unwrap();
    let log = std::fs::File::options().append(true).open(folder.file()).unwrap();
    cli(&["wait", &url, "-o", "/dev/stdout"]).stdout(log).spawn().unwrap().wait().await.unwrap();
    assert_eq!(std::fs::read_to_string(folder.file()).unwrap(), "older\nnew\n");
}
