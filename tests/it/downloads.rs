//! A result as a stream of bytes.

use std::io::Write;

use futures_util::StreamExt;
use lro::{
    Client, ErrorKind, Response, Result, Status,
    blocking::Wait,
    pipeline::{Next, Pipeline, Place, policy_fn},
};
use serde_json::json;
use tokio::time::{Instant, sleep, timeout};

use crate::{built_ins::following, descriptions::*, fake::*, files::*};

const LONG: usize = 300_000;

fn with_small_limit(fake: &Fake) -> Client {
    fake.builder().max_reply_len(100_000).build().unwrap()
}

async fn download(client: &Client) -> Result<Vec<u8>> {
    read_all(begin(client, "POST /jobs").await?.download()).await
}

fn at_location(replies: impl IntoIterator<Item = Reply>) -> Fake {
    Fake::new().on("POST /jobs", [redirect(202, "/file")]).on("GET /file", replies)
}

#[tokio::test(start_paused = true)]
async fn it_comes_from_the_results_url_or_the_last_poll_past_the_limit_on_a_reply() -> Result<()> {
    let lines = "{\"status\":\"Failed\"}\n".repeat(20_000).into_bytes();
    let object = json!({ "rows": vec![1; LONG] }).to_string().into_bytes();
    let page = format!("<html>{}", "x".repeat(LONG)).into_bytes();
    for body in [bytes(LONG, 1), bytes(9, 1), Vec::new(), lines, object, page] {
        let reply = status(200).body(body.clone());
        for fake in [export([status(202), reply.clone()]), at_location([status(202), reply])] {
            assert!(download(&with_small_limit(&fake)).await? == body);
        }
    }
    assert_eq!(download(&Fake::monitor([done(json!([1]))]).client()).await?, b"[1]");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_long_report_or_a_sign_in_page_is_never_taken_for_the_file() {
    let report =
        |length| status(200).body(format!(r#"{{"status":"Failed","z":"{}"}}"#, "x".repeat(length)));
    let sign_in = status(200).body(format!("<html>{}<input type=password>", " x".repeat(40_000)));
    let cases = [
        (at_location([report(80_000)]), ErrorKind::Failed),
        (at_location([report(LONG)]), ErrorKind::Limit),
        (Fake::monitor([file(LONG, 1)]), ErrorKind::Limit),
        (at_location([sign_in.clone()]), ErrorKind::Protocol),
        (export([sign_in]), ErrorKind::Protocol),
    ];
    for (fake, kind) in cases {
        assert_error(download(&with_small_limit(&fake)).await.map(drop), kind, &[]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_cut_or_a_stall_goes_on_from_its_byte() -> Result<()> {
    for at in [1, 70_000] {
        let replies = [
            file(LONG, 1).cut_after(at),
            status(503),
            part(LONG, 1, at).stalled_after(100_000),
            status(429).header("Retry-After", "90"),
            part(LONG, 1, at + 100_000),
        ];
        for fake in [export(replies.clone()), at_location(replies)] {
            assert!(download(&fake.client()).await? == bytes(LONG, 1));
            assert_eq!(fake.values("range").pop(), Some(format!("bytes={}-", at + 100_000)));
            assert_eq!(fake.values("if-range").pop().unwrap(), "\"1\"");
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_stream_ends_in_an_error_where_a_file_begins_again() -> Result<()> {
    let (cut, new) = (file(LONG, 1).cut_after(70_000), || file(LONG, 2));
    let tagged = |etag| status(200).header("ETag", etag).body(bytes(LONG, 1)).cut_after(70_000);
    let cases = [
        (vec![cut.clone(), new()], "changed"),
        (vec![cut.clone(), part(LONG, 2, 70_000), new()], "changed"),
        (vec![cut.clone(), part(LONG, 1, 69_999), new()], "cannot go on"),
        (vec![cut.clone(), part(LONG + 1, 1, 70_000), new()], "cannot go on"),
        (vec![cut.clone(), status(416), new()], "416"),
        (vec![cut.clone(), file(LONG, 1).cut_after(80_000), new()], "cannot go on"),
        (vec![tagged("W/\"1\""), new()], "cut after 70000 bytes"),
        (vec![tagged("\"1\"").header("Content-Encoding", "br"), new()], "cut after"),
        (vec![file(LONG, 1).body(bytes(70_000, 1)), new()], "changed"),
    ];
    for (replies, why) in cases {
        let fake = export(replies.clone());
        let outcome = download(&fake.client()).await.map(drop);
        let error = outcome.unwrap_err();
        let message = error.to_string();
        assert!(message.contains("succeeded") && message.contains(why), "{message}");
        assert!(!error.is_final() && !error.is_transient());
        let again = export([new()]).client().resume::<()>(error.token().unwrap())?;
        assert!(read_all(again.download()).await? == bytes(LONG, 2));

        let folder = Folder::new();
        assert_eq!(
            export(replies).poller().await.download().save(folder.file()).await?,
            LONG as u64
        );
        assert!(folder.saved() == Some(bytes(LONG, 2)), "{why}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_part_that_was_not_asked_for_is_not_the_file() {
    let outcome = download(&export([part(LONG, 1, 5)]).client()).await.map(drop);
    assert_error(outcome, ErrorKind::Protocol, &["only a part"]);
}

#[tokio::test(start_paused = true)]
async fn an_older_file_stays_until_the_new_one_is_whole() -> Result<()> {
    let folder = Folder::new();
    std::fs::write(folder.file(), "older").unwrap();
    let always_cut = export([status(200).body(bytes(3 << 20, 1)).cut_after(2 << 20)]);
    let outcome = always_cut.poller().await.download().save(folder.file()).await;
    assert!(assert_error(outcome, ErrorKind::Transport, &["gave up"]).token().is_some());
    let failed =
        Fake::monitor([says("Failed")]).poller().await.download().save(folder.file()).await;
    assert!(assert_error(failed, ErrorKind::Failed, &[]).token().is_none());
    let stalled = export([file(3 << 20, 1).stalled_after(2 << 20)]).poller().await;
    assert!(timeout(secs(9.0), stalled.download().save(folder.file())).await.is_err());
    let mut begun = export([file(LONG, 1)]).poller().await.download();
    begun.try_next().await?;
    assert_error(begun.save(folder.file()).await, ErrorKind::InvalidInput, &["partly read"]);
    assert_eq!(folder.saved().unwrap(), b"older");
    Ok(())
}

#[cfg(target_os = "linux")]
#[tokio::test(start_paused = true)]
async fn a_full_disk_or_a_wrong_path_is_an_error_that_keeps_the_token() {
    let folder = Folder::new();
    let cases = [
        ("/dev/full".into(), "No space left", 3),
        (folder.0.join("no/such"), "No such file", 1),
        (folder.0.clone(), "directory", 1),
    ];
    for (path, cause, requests) in cases {
        let fake = export([file(LONG, 1)]);
        let outcome = fake.poller().await.download().save(path).await;
        assert!(
            assert_error(outcome, ErrorKind::Other, &["cannot write", cause]).token().is_some()
        );
        assert_eq!(fake.seen().len(), requests);
    }
}

#[cfg(unix)]
#[tokio::test(start_paused = true)]
async fn a_link_and_the_permissions_of_an_older_file_stay() -> Result<()> {
    use std::{
        fs,
        os::unix::fs::{PermissionsExt, symlink},
    };
    let (folder, links) = (Folder::new(), Folder::new());
    fs::write(folder.file(), "older").unwrap();
    fs::set_permissions(folder.file(), PermissionsExt::from_mode(0o600)).unwrap();
    symlink(folder.file(), links.file()).unwrap();
    export([file(9, 1)]).poller().await.download().save(links.file()).await?;
    assert_eq!(folder.saved(), Some(bytes(9, 1)));
    assert_eq!(fs::metadata(folder.file()).unwrap().permissions().mode() & 0o777, 0o600);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn it_is_inflated_tells_its_length_and_keeps_to_its_limit() -> Result<()> {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&vec![7; 20 << 20]).unwrap();
    let packed = status(200).header("Content-Encoding", "gzip").body(gzip.finish().unwrap());
    let mut inflated = export([packed.clone()]).poller().await.download();
    assert_eq!(inflated.content_length().await?, None);
    let lengths: Vec<_> = inflated.map(|bytes| bytes.unwrap().len()).collect().await;
    assert!(lengths.iter().sum::<usize>() == 20 << 20 && lengths.iter().all(|it| *it < 2 << 20));

    for reply in [packed, file(LONG + 1, 1)] {
        let mut download = export([reply]).poller().await.download().max_len(LONG as u64);
        let outcomes: Vec<_> = download.by_ref().collect().await;
        assert!(outcomes.iter().flatten().map(|it| it.len()).sum::<usize>() <= LONG);
        let error =
            assert_error(download.try_next().await, ErrorKind::Limit, &["succeeded", "300000"]);
        assert!(error.token().is_some() && outcomes.last().unwrap().is_err());
    }
    let mut download = export([file(LONG, 1)]).poller().await.download().max_len(LONG as u64);
    assert_eq!(download.content_length().await?, Some(LONG as u64));
    assert!(read_all(download).await? == bytes(LONG, 1));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_timeout_and_a_stop_hold_until_the_last_byte() {
    let stalled = async || export([file(LONG, 1).stalled_after(100_000)]).poller().await;
    let cases = [
        (stalled().await.with_timeout(secs(5.0)), ErrorKind::TimedOut),
        (stalled().await.stop_when(async { sleep(secs(5.0)).await }), ErrorKind::Stopped),
    ];
    for (poller, kind) in cases {
        let began = Instant::now();
        let error = assert_error(read_all(poller.download()).await.map(drop), kind, &["succeeded"]);
        assert!(error.token().is_some() && began.elapsed() == secs(5.0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_or_parked_download_keeps_no_request_waiting() -> Result<()> {
    for sent in [10, 100_000] {
        let fake = export([file(LONG, 1).stalled_after(sent)]).on("GET /other", [status(200)]);
        let client = fake.builder().max_in_flight(1).build()?;
        let other = async {
            sleep(secs(1.0)).await;
            client.send(client.get("/other")).await
        };
        let (_, other) = tokio::join!(timeout(secs(30.0), download(&client)), other);
        other?;
        assert_eq!(fake.times().pop(), Some(1000));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_dropped_read_loses_no_byte() -> Result<()> {
    let fake = export([file(LONG, 1).stalled_after(70_000).after(1.0), part(LONG, 1, 70_000)]);
    let (mut download, mut all) = (fake.poller().await.download(), Vec::new());
    loop {
        match timeout(secs(0.3), download.try_next()).await {
            Ok(Ok(Some(bytes))) => all.extend_from_slice(&bytes),
            Ok(end) => break end.map(|_| assert!(all == bytes(LONG, 1) && fake.seen().len() == 4)),
            Err(_) => {}
        }
    }
}

#[tokio::test(start_paused = true)]
async fn policies_see_every_request_and_cannot_pass_off_the_beginning_as_all() -> Result<()> {
    for keeps_the_body in [true, false] {
        let rebuild = policy_fn(move |mut request: lro::reqwest::Request, next: Next| async move {
            request.headers_mut().insert("x-mine", 1.into());
            let reply = next.run(request).await?;
            let skipped = usize::from(!keeps_the_body && reply.header("etag").is_some());
            Ok(Response::new(reply.status(), &reply.headers(), &reply.body()[skipped..]))
        });
        let fake = export([file(LONG, 1).cut_after(70_000), part(LONG, 1, 70_000)]);
        let pipeline = Pipeline::default().with("rebuild", Place::new(), rebuild);
        let client = fake.builder().pipeline(pipeline).api_key_header("key", "k").build()?;
        let outcome = download(&client).await;
        if keeps_the_body {
            assert!(outcome? == bytes(LONG, 1));
            assert!(fake.values("x-mine") == ["1"; 4] && fake.values("key") == ["k"; 4]);
        } else {
            assert_error(outcome.map(drop), ErrorKind::Unsupported, &["a policy"]);
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_descriptions_download_comes_first_also_after_the_ending_and_from_a_token() -> Result<()>
{
    let counts = json!({ "completed": 1, "succeeded": 1 });
    let batch = json!({
        "id": "7", "status": "completed", "processing_status": "ended", "request_counts": counts,
        "output_file_id": "f", "results_url": "https://home.test/v1/files/f/content",
    });
    for (name, poll) in
        [("openai-batch", "GET /v1/batches/7"), ("anthropic-batch", "GET /v1/messages/batches/7")]
    {
        let fake = Fake::new()
            .on("POST /jobs", [ok(json!({ "id": "7" }))])
            .on(poll, [ok(batch.clone())])
            .on("GET /v1/files/f/content", [file(LONG, 1)]);
        let client = following(&fake, name)?;
        let mut ended = begin(&client, "POST /jobs").await?;
        assert_eq!(ended.poll_until_done().await?, batch);
        let resumed = fake.client().resume(&ended.token()?)?;
        for poller in [resumed, ended, begin(&client, "POST /jobs").await?] {
            assert!(read_all(poller.download()).await? == bytes(LONG, 1));
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn rules_on_the_result_read_a_download_before_success_is_reported() -> Result<()> {
    let rule = json!({ "on": "result", "when": { "/error": "*" }, "then": "failed" });
    let protocol = api(json!({ "download": "/file", "rules": [rule] }));
    let broken = ok(json!({ "a": "x".repeat(80_000), "error": "too long" }));
    for (reply, ending) in [(broken, Status::Failed), (file(LONG, 1), Status::Succeeded)] {
        let fake = job([state("ok")]).on("GET /file", [reply]);
        let poller =
            begin(&with_small_limit(&fake).with_protocol(protocol.clone()), "POST /jobs").await?;
        let (sender, statuses) = std::sync::mpsc::channel();
        let poller = poller.on_progress(move |step| sender.send(step.status()).unwrap());
        assert_eq!(read_all(poller.download()).await.is_ok(), ending == Status::Succeeded);
        assert_eq!(Vec::from_iter(statuses), [Status::Running, Status::Running, ending]);
    }
    Ok(())
}

#[test]
fn it_works_without_an_async_main() -> Result<()> {
    let (folder, client) = (Folder::new(), export([file(LONG, 1)]).client());
    client.attach_url::<()>("/file")?.download().save(folder.file()).wait()?;
    assert!(folder.saved() == Some(bytes(LONG, 1)));
    assert!(client.attach_url::<()>("/file")?.download().try_next().wait()?.is_some());
    Ok(())
}
