//! `--token-file`, which makes a command safe to run again.

use std::{
    collections::HashSet,
    fs,
    os::unix::fs::{MetadataExt, symlink},
};

use rustix::process::Signal;

use super::*;

fn start(server: &MockServer, folder: &Folder) -> Command {
    let mut command = cli(&["start", "POST", &server.uri(), "--token-file", "result"]);
    command.current_dir(&folder.0);
    command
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
