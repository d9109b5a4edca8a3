//! Signals, and the cancel that they can lead to.

use rustix::process::Signal;
use tokio::io::AsyncReadExt;

use super::*;

fn start(server: &MockServer, flags: &[&str]) -> Child {
    cli(&["start", "POST", &server.uri()]).args(flags).spawn().unwrap()
}

async fn stopped_by(signal: Signal, server: &MockServer, flags: &[&str]) -> Ran {
    let child = start(server, flags);
    after_requests(3, server).await;
    send(signal, &child);
    finished(child).await
}

#[tokio::test]
async fn each_signal_prints_the_token_and_has_its_code() {
    let signals = [
        (Signal::INT, 1, "interrupted"),
        (Signal::TERM, 143, "SIGTERM"),
        (Signal::HUP, 129, "SIGHUP"),
    ];
    // A test run under nohup hands its deafness on.
    let shell = Command::new("sh").args(["-c", "kill -HUP $$"]).status().await.unwrap();
    for (signal, code, name) in &signals[..if shell.success() { 2 } else { 3 }] {
        let server = service(r#"{"status":"Running"}"#).await;
        let ran =
            stopped_by(*signal, &server, &["--detailed-exit-codes", "--cancel-on", "timeout"])
                .await;
        ran.assert(*code, &[name, "goes on"]).assert_token();
        assert_eq!(posts(&server).await.len(), 1);
    }
}

#[tokio::test]
async fn a_hang_up_that_was_ignored_stays_so() {
    let server = service(r#"{"status":"Running"}"#).await;
    let command = cli(&["start", "POST", &server.uri()]);
    let mut shell = Command::new("sh");
    shell.args(["-c", "trap '' HUP; exec \"$0\" \"$@\""]).arg(command.as_std().get_program());
    shell.args(command.as_std().get_args()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = shell.kill_on_drop(true).spawn().unwrap();
    after_requests(3, &server).await;
    send(Signal::HUP, &child);
    after_requests(requests(&server).await.len() + 20, &server).await;
    send(Signal::TERM, &child);
    finished(child).await.assert(143, &[]);
}

#[tokio::test]
async fn a_signal_during_the_start_waits_for_its_reply() {
    let server =
        serving(vec![("/", accepted().set_delay(secs(1.0))), ("/op", says("Running"))]).await;
    let child = start(&server, &[]);
    after_requests(1, &server).await;
    send(Signal::TERM, &child);
    finished(child).await.assert(143, &[]).assert_token();
}

#[tokio::test]
async fn no_further_try_of_the_start_follows_a_signal() {
    for delay in [0.0, 1.0] {
        let busy = ResponseTemplate::new(503).insert_header("Retry-After", "3");
        let server = serving(vec![("/", busy.set_delay(secs(delay)))]).await;
        let child = start(&server, &[]);
        after_requests(1, &server).await;
        send(Signal::TERM, &child);
        finished(child).await.assert(143, &["before the start was accepted"]);
        assert_eq!(requests(&server).await.len(), 1);
    }
}

#[tokio::test]
async fn cancel_on_signal_reports_the_ending_that_the_service_gives() {
    for (answer, ending, said) in [
        (202, "Canceled", "was canceled"),
        (202, "Succeeded", "succeeded"),
        (409, "Failed", "failed"),
    ] {
        let server = cancelable(ResponseTemplate::new(answer), ending).await;
        let ran = stopped_by(Signal::TERM, &server, &["--cancel-on", "signal"]).await;
        assert!(!ran.assert(143, &[said]).stdout.contains("lro1."), "{ran:?}");
    }
}

#[tokio::test]
async fn a_signal_that_comes_twice_at_once_counts_once() {
    let server = cancelable(ResponseTemplate::new(202).set_delay(secs(0.5)), "Canceled").await;
    let child = start(&server, &["--cancel-on", "signal"]);
    after_requests(3, &server).await;
    send(Signal::TERM, &child);
    send(Signal::INT, &child);
    assert!(finished(child).await.stderr.contains("was canceled"));
}

#[tokio::test]
async fn a_second_signal_leaves_with_the_token_and_says_what_became_of_the_cancel() {
    for (answer, said) in [
        (ResponseTemplate::new(202).set_delay(secs(30.0)), "was not answered"),
        (ResponseTemplate::new(202), "accepted a cancel"),
        (ResponseTemplate::new(403), "goes on: could not cancel"),
    ] {
        let server = cancelable(answer, "Running").await;
        let child = start(&server, &["--cancel-on", "signal"]);
        after_requests(3, &server).await;
        send(Signal::TERM, &child);
        until(async || posts(&server).await.len() == 2).await;
        if said != "was not answered" {
            after_requests(requests(&server).await.len() + 3, &server).await;
        }
        send(Signal::TERM, &child);
        let ran = timeout(secs(4.0), finished(child)).await.expect("it waited on");
        ran.assert(143, &[said]).assert_token();
    }
}

#[tokio::test]
async fn a_signal_during_status_gives_the_token_back() {
    let server = serving(vec![("/op", says("Running").set_delay(secs(30.0)))]).await;
    let token = stdout(&["wait", &format!("{}/op", server.uri()), "--detach"]).await;
    let child = cli(&["status", &token, "--endpoint", &server.uri()]).spawn().unwrap();
    after_requests(1, &server).await;
    send(Signal::TERM, &child);
    finished(child).await.assert(143, &[]).assert_token();
}

#[tokio::test]
async fn a_signal_ends_a_result_whose_reader_has_paused_and_keeps_the_token() {
    let long = ResponseTemplate::new(200).set_body_json("x".repeat(3 << 20));
    let server = serving(vec![("/file", long)]).await;
    for flags in [&[][..], &["--json"], &["-o", "-"]] {
        let mut child =
            cli(&["wait", &format!("{}/file", server.uri())]).args(flags).spawn().unwrap();
        let mut paused = child.stdout.take().unwrap();
        paused.read_exact(&mut [0; 1000]).await.unwrap();
        send(Signal::TERM, &child);
        finished(child).await.assert(143, &["token:\nlro3."]);
    }
}

#[tokio::test]
async fn an_interrupt_ends_a_download_to_a_pipe_without_a_reader() {
    let file = ResponseTemplate::new(200).set_body_bytes(bytes(3 << 20, 1));
    let (server, folder) = (serving(vec![("/", file)]).await, Folder::new());
    Command::new("mkfifo").arg(folder.file()).status().await.unwrap();
    let child =
        cli(&["wait", &server.uri(), "-o", folder.file().to_str().unwrap()]).spawn().unwrap();
    after_requests(1, &server).await;
    sleep(secs(0.5)).await;
    send(Signal::INT, &child);
    finished(child).await.assert(1, &["interrupted"]).assert_token();
}

#[tokio::test]
async fn the_token_is_printed_within_ten_seconds_of_a_signal() {
    let server = serving(vec![
        ("/", accepted().set_delay(secs(5.0))),
        ("/op", says("Running")),
        ("/op:cancel", ResponseTemplate::new(403)),
    ])
    .await;
    let mut child =
        cli(&["start", "POST", &server.uri(), "--cancel-on", "signal"]).spawn().unwrap();
    after_requests(1, &server).await;
    send(Signal::TERM, &child);
    if timeout(secs(10.0), child.wait()).await.is_err() {
        send(Signal::KILL, &child);
    }
    finished(child).await.assert_token();
}

#[tokio::test]
async fn cancel_on_signal_cancels_also_beside_detach() {
    let server = serving(vec![
        ("/", accepted().set_delay(secs(1.0))),
        ("/op", says("Canceled")),
        ("/op:cancel", ResponseTemplate::new(202)),
    ])
    .await;
    let start = ["start", "POST", &server.uri(), "--detach", "--cancel-on", "signal"];
    let child = cli(&start).spawn().unwrap();
    after_requests(1, &server).await;
    send(Signal::TERM, &child);
    let ran = finished(child).await;
    assert!(posts(&server).await.len() == 2, "{ran:?}");
}
