//! The outcome on a wait's span, as a subscriber gets it.

use lro::{Description, Poller, Protocol, Result, Update};
use serde_json::json;

use crate::{fake::*, logs::Log};

/// The fields of each wait's span when it closed.
fn closed(log: &Log) -> Vec<String> {
    let fields = |line: &str| {
        let (fields, rest) = line.split_once(" lro.wait{")?.1.split_once('}')?;
        rest.starts_with(": lro::").then(|| rest.contains(" close ").then(|| fields.to_owned()))?
    };
    log.text().lines().filter_map(fields).collect()
}

#[tokio::test(start_paused = true)]
async fn each_way_to_wait_records_the_outcome() -> Result<()> {
    let failed = r#" otel.status_code="ERROR" error.type="Failed""#;
    for (ending, status, error) in [(done(1), "succeeded", ""), (says("Failed"), "failed", failed)]
    {
        for way in ["await", "poll_until_done", "share", "progress"] {
            let (log, _guard) = Log::capture();
            let fake = Fake::monitor([says("Running").header("Retry-After", "2"), ending.clone()]);
            let mut poller = fake.poller().await;
            match way {
                "await" => _ = poller.await,
                "poll_until_done" => _ = poller.poll_until_done().await,
                "share" => _ = poller.share().await,
                _ => _ = futures_util::StreamExt::count(poller.progress()).await,
            }
            let expected = format!(
                r#"lro.kind="http" lro.protocol="azure" lro.operation_id="1" lro.status="{status}" lro.polls=2 lro.age=2.25{error}"#
            );
            assert_eq!(closed(&log), [expected], "{way}");
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_times_out_is_an_error_of_an_operation_that_is_running() -> Result<()> {
    let (log, _guard) = Log::capture();
    let fake =
        Fake::new().on("GET /v1/batches/s3cret-key", [ok(json!({ "status": "in_progress" }))]);
    let client = fake.builder().api_key_header("api-key", "s3cret-key").build()?;
    let batches = client.with_protocol(Protocol::described(Description::built_in("openai-batch")?));
    let mut poller = batches.with_variable("id", "s3cret-key").attach::<()>()?;
    poller.poll().await?;
    poller.with_timeout(secs(0.1)).await.unwrap_err();
    let named = r#"lro.kind="http" lro.protocol="openai-batch" lro.operation_id="REDACTED" lro.status="running""#;
    let timed_out = r#"lro.polls=0 lro.age=0.1 otel.status_code="ERROR" error.type="TimedOut""#;
    assert_eq!(
        closed(&log),
        [format!("{named} lro.polls=1 lro.age=0.0"), format!("{named} {timed_out}")]
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_closures_name_stands_for_its_protocol() -> Result<()> {
    let (log, _guard) = Log::capture();
    Poller::from_fn("transcode", (), async |()| Ok(Update::succeeded((), ()))).await?;
    assert!(closed(&log)[0].starts_with(r#"lro.kind="fn" lro.protocol="transcode" lro.status"#));
    Ok(())
}
