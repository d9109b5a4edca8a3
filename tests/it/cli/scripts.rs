//! What a script gives the command, and what it can tell from it.

use super::*;

#[tokio::test]
async fn detailed_exit_codes_tell_the_outcomes_apart() {
    let lost = says("Succeeded").insert_header("Resource-Location", "/down");
    let late = ["--timeout", "1"];
    for (poll, flags, plain, detailed) in [
        (says("Succeeded"), &[][..], 0, 0),
        (ResponseTemplate::new(401), &[], 1, 1),
        (says("Failed"), &[], 1, 3),
        (says("Canceled"), &[], 1, 4),
        (says("Running"), &late, 1, 5),
        (says("Running"), &["--detach"], 0, 5),
        (lost, &late, 1, 1),
    ] {
        let down = ResponseTemplate::new(503);
        let server = serving(vec![("/", accepted()), ("/op", poll), ("/down", down)]).await;
        let mut start = cli(&["start", "POST", &server.uri()]);
        ran(start.args(flags)).await.assert(plain, &[]);
        ran(start.arg("--detailed-exit-codes")).await.assert(detailed, &[]);
    }
}

#[tokio::test]
async fn a_timeout_with_no_reply_does_not_say_that_anything_is_running() {
    let server = serving(vec![("/", accepted().set_delay(secs(30.0)))]).await;
    let (url, flags) = (server.uri(), ["--timeout", "200ms", "--detailed-exit-codes"]);
    ran(cli(&["start", "POST", &url]).args(flags)).await.assert(1, &["may have started"]);
    let token = stdout(&["wait", &url, "--detach"]).await;
    ran(cli(&["status", &token, "--endpoint", &url]).args(flags)).await.assert(1, &["no reply"]);
}

#[tokio::test]
async fn cancel_on_timeout_sees_the_ending_before_a_long_hint_is_over() {
    let server = answering(|request, _| match request.url.path() {
        "/op" => says("Canceled"),
        _ => accepted().insert_header("Location", "/op").insert_header("Retry-After", "600"),
    })
    .await;
    let flags = ["--timeout", "1", "--cancel-on", "timeout", "--detailed-exit-codes"];
    let mut start = cli(&["start", "POST", &server.uri(), "--protocol", "redirect"]);
    ran(start.args(flags)).await.assert(5, &["cannot be canceled", "--cancel-via"]).assert_token();
    ran(cli(&["start", "POST", &server.uri()]).args(flags))
        .await
        .assert(4, &["timed out after 1s"]);
}

#[tokio::test]
async fn cancel_takes_a_url_or_variables_and_then_no_token_from_the_environment() {
    let server = cancelable(ResponseTemplate::new(202), "Canceled").await;
    let url = format!("{}/op", server.uri());
    ran(&mut cli(&["cancel", &url])).await.assert(0, &["was canceled"]);

    let batches = serving(vec![
        ("/v1/batches/7/cancel", says("cancelling")),
        ("/v1/batches/7", says("cancelled")),
    ])
    .await;
    let token = stdout(&["wait", &url, "--detach"]).await;
    let mut by_id = cli(&["cancel", "--endpoint", &batches.uri(), "--protocol", "openai-batch"]);
    ran(by_id.args(["--var", "id=7"]).env("LRO_TOKEN", &token)).await.assert(0, &["was canceled"]);
    ran(by_id.arg(&token)).await.assert(2, &["its own protocol"]);
    ran(&mut cli(&["cancel", "damaged", "--endpoint", &url])).await.assert(1, &["is damaged"]);
    ran(&mut cli(&["cancel", "gASVCg/A", "--endpoint", &url, "--cancel-via", "delete"]))
        .await
        .assert(2, &[]);
    for command in ["cancel", "resume", "status"] {
        ran(&mut cli(&[command, "--endpoint", &url])).await.assert(2, &["TOKEN"]);
    }
}

#[tokio::test]
async fn times_take_units() {
    for (text, seconds) in [
        ("250ms", 0.25),
        ("90s", 90.0),
        ("10m", 600.0),
        ("1h30m", 5400.0),
        ("1.5h 1s", 5401.0),
        ("2d", 172_800.0),
        ("0.5", 0.5),
        ("1e3", 1000.0),
    ] {
        assert_eq!(crate::targets::time::duration(text), Ok(secs(seconds)));
    }
    for time in [
        "",
        "s",
        "5x",
        "1h30",
        "nan",
        "inf",
        "1e99",
        "99999999999999999999h",
        "18446744073709551615s1000ms",
    ] {
        ran(&mut cli(&["protocols", "--timeout", time])).await.assert(2, &["1h30m"]);
    }
}

#[tokio::test]
async fn flags_add_to_their_variables_and_win_for_the_same_name() {
    let (server, folder) = (service("{}").await, Folder::new());
    let description = json!({ "poll": "GET /{a}/{b}", "rules": [{ "then": "succeeded" }] });
    std::fs::write(folder.file(), description.to_string()).unwrap();
    let mut start = cli(&["start", "POST", &server.uri(), "-H", "x-b: flag", "--var", "b=flag"]);
    start.envs([("LRO_HEADER", "X-A: env\r\n\nX-B: env\n"), ("LRO_VAR", "a=env\nb:=1")]);
    ran(start.arg("--protocol").arg(folder.file())).await.assert(0, &[]);
    let seen = requests(&server).await;
    let values = |name| seen[0].headers.get_all(name).iter().collect::<Vec<_>>();
    assert_eq!([values("x-a"), values("x-b")], [["env"], ["flag"]]);
    assert_eq!(seen[1].url.path(), "/env/flag");
    ran(start.envs([("LRO_HEADER", ""), ("LRO_VAR", "a=1")])).await.assert(0, &[]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn what_cannot_be_written_is_an_error_with_the_token_on_standard_error() {
    let full = || std::fs::File::create("/dev/full").unwrap();
    for word in ["Succeeded", "Failed"] {
        let server = serving(vec![("/", accepted()), ("/op", says(word))]).await;
        for flags in [&[][..], &["--json"], &["--detach"], &["-o", "/dev/full"]] {
            let mut start = cli(&["start", "POST", &server.uri(), "--detailed-exit-codes"]);
            ran(start.args(flags).stdout(full())).await.assert(1, &["cannot write", "\nlro1."]);
        }
    }
    let server = serving(vec![("/", accepted()), ("/op", says("Succeeded"))]).await;
    ran(&mut cli(&["start", "POST", &server.uri(), "-o", "/dev/full"]))
        .await
        .assert(1, &["\nlro1."]);
    ran(cli(&["protocols"]).stdout(full())).await.assert(1, &["cannot write"]);
}

#[tokio::test]
async fn a_reader_that_has_left_is_no_reason_to_panic() {
    let (server, closed) =
        (service(r#"{"status":"Succeeded"}"#).await, || std::io::pipe().unwrap().1);
    ran(cli(&["start", "POST", &server.uri(), "-v"]).stderr(closed())).await.assert(0, &[]);
    ran(cli(&["completions", "bash"]).stdout(closed())).await.assert(0, &[]);
    ran(cli(&["protocols", "azure"]).stderr(closed())).await.assert(1, &[]);
}

#[tokio::test]
async fn each_shell_has_a_completion_script() {
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        assert!(stdout(&["completions", shell]).await.contains("token-file"), "{shell}");
    }
}

#[tokio::test]
async fn a_cancel_that_never_got_an_answer_does_not_exit_with_still_running() {
    let slow = ResponseTemplate::new(202).set_delay(secs(30.0));
    let server = serving(vec![("/op:cancel", slow)]).await;
    let url = format!("{}/op", server.uri());
    let cancel = ["cancel", &url, "--timeout", "1", "--detailed-exit-codes"];
    ran(&mut cli(&cancel)).await.assert(1, &[]);
}

#[tokio::test]
async fn cancel_on_timeout_reports_a_failure_that_is_known_as_a_plain_timeout_does() {
    let (folder, slow) = (Folder::new(), says("why").set_delay(secs(30.0)));
    let description = json!({
        "poll": "GET /op",
        "rules": [{ "then": "failed", "reason": { "fetch": "GET /why" } }],
    });
    std::fs::write(folder.file(), description.to_string()).unwrap();
    let server = serving(vec![("/op", says("Failed")), ("/why", slow)]).await;
    let mut wait = cli(&["wait", "--endpoint", &server.uri(), "--timeout", "1"]);
    wait.arg("--detailed-exit-codes").arg("--protocol").arg(folder.file());
    ran(&mut wait).await.assert(3, &[]);
    ran(wait.args(["--cancel-on", "timeout"])).await.assert(3, &[]);
}
