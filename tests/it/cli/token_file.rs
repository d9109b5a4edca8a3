//! `--token-file`, which makes a command safe to run again.

use std::{
    collections::HashSet,
    fs,
    os::unix::fs::{MetadataExt, symlink},
};

use rustix::process::Signal;

use super::*;

fn start(server: &MockServer, folder: &Folder) -> Command {
    with_file(&["start", "POST", &server.uri()], folder)
}

async fn keys(server: &MockServer) -> HashSet<Vec<u8>> {
    posts(server).await.iter().map(|it| it.headers["idempotency-key"].as_bytes().into()).collect()
}

/// Each job's polling URL moves twice, and then it has a file. Every reply takes a moment.
async fn slow_service(file: Vec<u8>) -> MockServer {
    answering(move |request, _| {
        let moves_to =
            |reply: ResponseTemplate, url| reply.insert_header("Operation-Location", url);
        let reply = match request.url.path() {
            "/" => accepted(),
            "/op" => moves_to(says("Running"), "/op2"),
            "/op2" => moves_to(says("Running"), "/op3"),
            "/op3" => says("Succeeded").insert_header("Resource-Location", "/file"),
            _ => ResponseTemplate::new(200).set_body_bytes(file.clone()),
        };
        reply.set_delay(secs(0.02))
    })
    .await
}

#[tokio::test]
async fn killed_at_random_moments_the_job_runs_once_and_its_result_is_whole() {
    let (file, mut kills_in_the_gap) = (bytes(2 << 20, 1), 0);
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (server, folder) = (slow_service(file.clone()).await, Folder::new());
        let output = folder.0.join("export");
        // A kill after the token file has gone finds the work done, and must not be run again.
        while folder.file().exists() || !output.exists() {
            let earlier = requests(&server).await.len();
            let mut child = start(&server, &folder).args(["-o", "export"]).spawn().unwrap();
            let moment = async {
                after_requests(earlier + random.usize(0..3), &server).await;
                sleep(secs(random.f64() * 0.05)).await;
            };
            tokio::select! {
                status = child.wait() => assert!(status.unwrap().success(), "seed {seed}"),
                () = moment => child.kill().await.unwrap(),
            }
        }
        kills_in_the_gap += posts(&server).await.len() - 1;
        assert_eq!(keys(&server).await.len(), 1, "seed {seed}");
        assert!(fs::read(output).unwrap() == file, "seed {seed}");
    }
    assert!(kills_in_the_gap > 0);
}

#[tokio::test]
async fn copies_that_run_at_once_start_one_job() {
    let (server, folder) = (service(r#"{"status":"Running"}"#).await, Folder::new());
    let mut copies: Vec<_> = (0..6).map(|_| start(&server, &folder).spawn().unwrap()).collect();
    for _ in 0..5 {
        let waits = copies.iter_mut().map(|copy| Box::pin(copy.wait()));
        let first = futures_util::future::select_all(waits).await.1;
        finished(copies.remove(first)).await.assert(1, &["another lro command"]);
    }
    after_requests(2, &server).await;
    assert_eq!(posts(&server).await.len(), 1);
}

#[tokio::test]
async fn a_moved_url_is_in_the_file_before_it_is_asked_and_times_alone_write_nothing() {
    let folder = Folder::new();
    let (file, found) = (folder.file(), std::sync::Arc::new(std::sync::Mutex::new(Vec::new())));
    let noted = found.clone();
    let server = answering(move |request, seen| {
        let (text, about) = (fs::read_to_string(&file).unwrap(), fs::metadata(&file).unwrap());
        noted.lock().unwrap().push((text, about.mode() & 0o777));
        match (request.url.path(), seen.len()) {
            ("/", _) => accepted(),
            ("/op", _) => says("Running").insert_header("Operation-Location", "/moved"),
            (_, ..6) => says("Running"),
            _ => says("Succeeded"),
        }
    })
    .await;
    ran(&mut start(&server, &folder)).await.assert(0, &[]);
    let found = found.lock().unwrap().clone();
    assert!(found[0].0.starts_with("lro-starting ") && found.iter().all(|it| it.1 == 0o600));
    assert!(crate::fake::content(&found[2].0.parse().unwrap()).contains("/moved"));
    assert!(found[2..].iter().all(|it| *it == found[2]) && folder.saved().is_none());
}

#[tokio::test]
async fn the_file_goes_only_with_an_ending_that_was_delivered() {
    for (word, flags, stays) in [
        ("Failed", &[][..], false),
        ("Canceled", &[], false),
        ("Running", &["--timeout", "500ms"], true),
        ("Succeeded", &["--detach"], true),
        ("Succeeded", &["--items"], true),
    ] {
        let (server, folder) =
            (serving(vec![("/", accepted()), ("/op", says(word))]).await, Folder::new());
        ran(start(&server, &folder).args(flags)).await;
        assert_eq!(folder.saved().is_some(), stays, "{word} {flags:?}");
    }
}

#[tokio::test]
async fn a_result_whose_reader_has_left_is_delivered_by_the_next_run() {
    let (server, folder) = (service(r#"{"status":"Succeeded","result":7}"#).await, Folder::new());
    let closed = std::io::pipe().unwrap().1;
    ran(start(&server, &folder).stdout(closed)).await.assert(1, &["succeeded, but", "\nlro1."]);
    assert_eq!(ran(&mut start(&server, &folder)).await.assert(0, &["resuming"]).stdout, "7\n");
    assert_eq!((posts(&server).await.len(), folder.saved()), (1, None));
}

#[tokio::test]
async fn a_start_in_doubt_is_repeated_only_by_the_next_run_and_a_refused_one_is_forgotten() {
    let server = answering(|_, seen| match seen.len() {
        1 => ResponseTemplate::new(400),
        2 => ResponseTemplate::new(502),
        3 => ResponseTemplate::new(401),
        4 => accepted(),
        _ => says("Succeeded"),
    })
    .await;
    let folder = Folder::new();
    for (code, stays, keys_so_far) in [(1, false, 1), (1, true, 2), (1, true, 2), (0, false, 2)] {
        ran(&mut start(&server, &folder)).await.assert(code, &[]);
        assert_eq!((folder.saved().is_some(), keys(&server).await.len()), (stays, keys_so_far));
    }
}

#[tokio::test]
async fn a_stored_start_keeps_opening() {
    let (server, folder) = (service(r#"{"status":"Succeeded"}"#).await, Folder::new());
    let id = "0b0e7a52-6a3e-4c57-9d0e-3f1c2b7a9e11";
    fs::write(folder.file(), format!("lro-starting {id}\r\n")).unwrap();
    ran(&mut start(&server, &folder)).await.assert(0, &["the same id"]);
    let start = &posts(&server).await[0];
    assert_eq!([&start.headers["operation-id"], &start.headers["idempotency-key"]], [id; 2]);
}

#[tokio::test]
async fn a_file_that_cannot_be_used_starts_nothing_and_stays_as_it_is() {
    let (server, folder) = (service("").await, Folder::new());
    for text in ["", "lro1.eyJr", "lro-starting ", "notes"] {
        fs::write(folder.file(), text).unwrap();
        ran(&mut start(&server, &folder)).await.assert(1, &["nothing was started", "damaged"]);
        assert_eq!(folder.saved().unwrap(), text.as_bytes());
    }
    fs::remove_file(folder.file()).unwrap();
    ran(start(&server, &folder).args(["-o", "./result"])).await.assert(1, &["same file"]);
    for path in ["no/such", ".", "new/", "/dev/null", "-"] {
        let mut command = cli(&["start", "POST", &server.uri(), "--token-file", path]);
        ran(command.current_dir(&folder.0)).await.assert(1, &["cannot write"]);
    }
    assert!(requests(&server).await.is_empty() && folder.saved().is_none());
}

#[tokio::test]
async fn a_file_that_can_no_longer_be_written_ends_the_wait_with_the_token_on_standard_error() {
    let folder = Folder::new();
    let place = folder.0.clone();
    let server = answering(move |_, _| {
        fs::remove_dir_all(&place).unwrap();
        accepted()
    })
    .await;
    ran(start(&server, &folder).arg("--json")).await.assert(1, &["\nlro1."]);
}

#[tokio::test]
async fn a_second_run_has_the_secrets_of_the_start_and_reads_no_body() {
    let (server, folder) = (service(r#"{"status":"Succeeded"}"#).await, Folder::new());
    let flags = [
        "-H",
        "Authorization: s3cret-key",
        "-H",
        "If-None-Match: *",
        "--seal-key",
        &"ab".repeat(32),
    ];
    ran(start(&server, &folder).args(flags).arg("--detach")).await.assert(0, &[]);
    assert!(folder.saved().unwrap().starts_with(b"lro4."));
    ran(start(&server, &folder).args(flags).args(["-d", "@gone"])).await.assert(0, &[]);
    let poll = &requests(&server).await[1];
    assert!(
        poll.headers["authorization"] == "s3cret-key"
            && !poll.headers.contains_key("if-none-match")
    );
}

#[tokio::test]
async fn another_command_goes_on_from_the_file_also_through_a_link() {
    let (server, folder) =
        (cancelable(ResponseTemplate::new(202), "Canceled").await, Folder::new());
    symlink("real", folder.file()).unwrap();
    let child = start(&server, &folder).spawn().unwrap();
    after_requests(3, &server).await;
    send(Signal::KILL, &child);
    finished(child).await;
    let mut cancel = cli(&["cancel", "--endpoint", &server.uri(), "--token-file", "real"]);
    ran(cancel.current_dir(&folder.0)).await.assert(0, &["was canceled"]);
    ran(&mut cancel).await.assert(1, &["does not exist"]);
}

fn with_file(arguments: &[&str], folder: &Folder) -> Command {
    let mut command = cli(arguments);
    command.args(["--token-file", "result"]).current_dir(&folder.0);
    command
}

/// Stops the step after this many requests, and runs it again unless it exited with 0, as CI does.
async fn stop_and_run_again(server: &MockServer, count: usize, flags: &[&str]) {
    let folder = Folder::new();
    let mut step = with_file(&["start", "POST", &server.uri()], &folder);
    let child = step.args(flags).spawn().unwrap();
    after_requests(count, server).await;
    send(Signal::TERM, &child);
    if finished(child).await.code != Some(0) {
        ran(&mut step).await.assert(0, &[]);
    }
}

#[tokio::test]
async fn a_step_stopped_during_a_start_that_succeeds_at_once_starts_one_job() {
    let server = serving(vec![("/", says("Succeeded").set_delay(secs(1.0)))]).await;
    stop_and_run_again(&server, 1, &[]).await;
    assert_eq!(posts(&server).await.iter().filter(|it| it.url.path() == "/").count(), 1);
}

#[tokio::test]
async fn a_step_whose_cancel_came_too_late_starts_one_job() {
    let server = cancelable(ResponseTemplate::new(409), "Succeeded").await;
    stop_and_run_again(&server, 3, &["--cancel-on", "signal"]).await;
    assert_eq!(posts(&server).await.iter().filter(|it| it.url.path() == "/").count(), 1);
}

#[tokio::test]
async fn a_start_that_was_only_turned_away_is_not_said_to_have_had_no_reply() {
    let busy = ResponseTemplate::new(429).insert_header("Retry-After", "30");
    let (server, folder) = (serving(vec![("/", busy)]).await, Folder::new());
    let ran =
        ran(&mut with_file(&["start", "POST", &server.uri(), "--timeout", "1"], &folder)).await;
    assert!(
        !ran.stderr.contains("no reply") && !ran.stderr.contains("may have started"),
        "{ran:?}"
    );
    assert_eq!(folder.saved(), None);
}

#[tokio::test]
async fn status_of_a_file_whose_start_is_in_flight_does_not_call_it_damaged() {
    let server = serving(vec![("/", accepted().set_delay(secs(30.0)))]).await;
    let folder = Folder::new();
    let _start = with_file(&["start", "POST", &server.uri()], &folder).spawn().unwrap();
    after_requests(1, &server).await;
    let mut status = cli(&["status", "@result", "--endpoint", &server.uri()]);
    let ran = ran(status.current_dir(&folder.0)).await;
    ran.assert(1, &["no token yet"]);
}

#[tokio::test]
async fn the_file_stays_if_the_failure_could_be_written_nowhere() {
    let failed = json!({ "status": "Failed", "error": { "message": "no cores" } });
    let (server, folder) = (service(failed.to_string()).await, Folder::new());
    let mut start = with_file(&["start", "POST", &server.uri(), "--items"], &folder);
    let closed = std::io::pipe().unwrap().1;
    ran(start.stderr(closed)).await.assert(1, &[]);
    assert!(folder.saved().is_some());
}

#[tokio::test]
async fn cancel_takes_its_job_from_the_file_or_from_the_command_line_and_never_guesses() {
    let (server, folder) = (service("").await, Folder::new());
    for (flags, code) in [(&[][..], 1), (&["/other"], 2), (&["--cancel-via", "delete"], 2)] {
        let mut cancel = with_file(&["cancel", "--endpoint", &server.uri()], &folder);
        ran(cancel.args(flags).envs([("LRO_URL", "/exports"), ("LRO_TOKEN", "lro1.")]))
            .await
            .assert(code, &["token"]);
    }
    assert!(requests(&server).await.is_empty() && folder.saved().is_none());
}
