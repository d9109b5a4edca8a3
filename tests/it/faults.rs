use lro::{ErrorKind, Result, Status};
use serde_json::{Value, json};

use crate::fake::*;

#[tokio::test(start_paused = true)]
async fn polls_and_fetches_outlast_the_requests_own_retries() -> Result<()> {
    let faults = [408, 429, 500, 502, 503, 504, 599].map(status);
    for fault in faults.into_iter().chain([dropped(), refused(), cut_short(), done(0).after(61.0)])
    {
        let outage = || vec![fault.clone(); 7].into_iter();
        let fake = Fake::monitor(outage().chain([redirect(303, "/r")]))
            .on("GET /r", outage().chain([ok(1.into())]));
        assert_eq!(fake.run("POST /jobs").await?, 1, "{fault:?}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn other_statuses_are_errors_at_once_and_never_endings() {
    for code in [400, 401, 403, 410, 501, 505] {
        let fake = Fake::monitor([status(code).json(json!({ "status": "Failed" }))]);
        let error =
            assert_error(fake.run("POST /jobs").await, ErrorKind::Http, &[&code.to_string()]);
        assert!(!error.is_transient() && error.token().is_some() && fake.seen().len() == 2);
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_given_up_after_ten_minutes() {
    let fake = Fake::monitor([status(503)]);
    assert_error(fake.run("POST /jobs").await, ErrorKind::Http, &["gave up", "503"]);
    assert!((600_000..700_000).contains(fake.times().last().unwrap()));
}

#[tokio::test(start_paused = true)]
async fn a_404_is_retried_five_times_in_a_row() -> Result<()> {
    let five = || vec![status(404); 5].into_iter();
    assert_eq!(
        Fake::monitor(five().chain([says("Running")]).chain(five()).chain([done(1)]))
            .run("POST /jobs")
            .await?,
        1
    );
    let fake = Fake::monitor([status(404)]);
    assert_error(fake.run("POST /jobs").await, ErrorKind::Http, &["404"]);
    assert_eq!(fake.times(), [0, 250, 1050, 2650, 5850, 12_250, 25_050]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_404_ends_a_delete_only_when_the_resource_is_gone() -> Result<()> {
    let run = async |link, polls: Vec<Reply>, resource| {
        let fake = Fake::new().on("DELETE /t", [redirect(202, link)]).on("GET /t", [resource]);
        fake.on("GET /t?op=1", polls).run("DELETE /t").await
    };
    assert_eq!(run("/t", vec![], status(404)).await?, Value::Null);
    assert_eq!(run("/t?op=1", vec![status(202), status(404)], status(404)).await?, Value::Null);
    assert_error(
        run("/t?op=1", vec![status(202), status(404)], status(200)).await,
        ErrorKind::Http,
        &["404"],
    );
    assert_error(run("/t?op=1", vec![status(404)], status(404)).await, ErrorKind::Http, &["404"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_fetch_is_tried_again_without_asking_the_monitor() -> Result<()> {
    let results = [status(403), status(200).body("<html>"), status(503), ok(1.into())];
    let fake =
        Fake::monitor([says("Succeeded").header("Resource-Location", "/r")]).on("GET /r", results);
    let mut poller = fake.poller().await;
    assert_error(poller.poll_until_done().await, ErrorKind::Http, &["succeeded", "403"]);
    assert_eq!(poller.status(), Status::Succeeded);
    let error = assert_error(poller.await, ErrorKind::Decode, &["succeeded"]);
    assert_eq!(fake.client().resume::<u8>(error.token().unwrap())?.await?, 1);
    assert_eq!(fake.routes()[1..], ["GET /ops/1", "GET /r", "GET /r", "GET /r", "GET /r"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_bad_result_link_does_not_hide_the_success() {
    let mut poller =
        Fake::monitor([says("Succeeded").header("Resource-Location", "ftp://x/r")]).poller().await;
    assert_error(poller.poll_until_done().await, ErrorKind::Decode, &["succeeded", "ftp"]);
    assert_eq!(poller.status(), Status::Succeeded);
}
