//! `-o` and `--items`.

use super::*;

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
