//! A result as a stream of bytes.

use std::io::Write;

use futures_util::StreamExt;
use lro::{Client, ErrorKind, Result, Status};
use serde_json::json;
use tokio::time::{Instant, sleep, timeout};

use crate::{built_ins::following, descriptions::*, fake::*, files::*};

fn with_small_limit(fake: &Fake) -> Client {
    fake.builder().max_reply_len(100_000).build().unwrap()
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

#[tokio::test(start_paused = true)]
async fn a_downloads_token_works_after_a_long_report_under_a_rule_on_the_result() -> Result<()> {
    let rule = json!({ "on": "result", "when": { "/error": "*" }, "then": "failed" });
    let protocol = api(json!({ "download": "/file", "rules": [rule] }));
    let untagged = status(200).body(bytes(LONG, 1)).cut_after(70_000);
    let fake = job([ok(json!({ "s": "ok", "log": "x".repeat(20_000) }))])
        .on("GET /file", [untagged, file(LONG, 1)]);
    let client = fake.client().with_protocol(protocol);
    let error = download(&client).await.map(drop).unwrap_err();
    let again = client.resume::<()>(error.token().unwrap())?;
    assert!(read_all(again.download()).await? == bytes(LONG, 1));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_redirect_of_a_result_is_not_that_of_the_download() -> Result<()> {
    let later = |place| [redirect(307, place).header("Retry-After", "60")];
    let fake = job([state("ok")])
        .on("GET /result", later("/result2"))
        .on("GET /result2", [ok(1.into())])
        .on("GET /file", later("/file2"))
        .on("GET /file2", [ok(2.into())]);
    let protocol = api(json!({ "result": { "fetch": "/result" }, "download": "/file" }));
    let mut poller = begin(&fake.client().with_protocol(protocol), "POST /jobs").await?;
    timeout(secs(9.0), poller.poll_until_done()).await.unwrap_err();
    let (handle, mut download) = (poller.handle(), poller.download());
    timeout(secs(70.0), download.try_next()).await.unwrap_err();
    let token = handle.token()?;
    assert_eq!(read_all(download).await?, b"2");
    assert_eq!(fake.client().resume::<u8>(&token)?.await?, 1);
    Ok(())
}
