//! Starts many operations on one thread, and awaits them all.
//!
//!     cargo run --release --example fleet -- http://127.0.0.1:8080/jobs 100000

use std::{process::ExitCode, time::Duration};

use clap::Parser;
use futures_util::{StreamExt, stream};
use indicatif::ProgressBar;
use lro::{Client, PollOptions, Result, reqwest::Url};

const STARTS_AT_ONCE: usize = 64;

/// POSTs to URL COUNT times, and awaits every operation.
#[derive(Parser)]
struct Args {
    url: Url,
    count: u64,
    /// The shortest wait between two polls of one operation
    #[arg(long, value_name = "SECS", value_parser = seconds)]
    min_interval: Option<Duration>,
}

fn seconds(text: &str) -> Result<Duration, Box<dyn std::error::Error + Send + Sync>> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let args = Args::parse();
    let succeeded = run(&args).await.unwrap_or_else(|error| {
        eprintln!("{error:#}");
        0
    });
    println!("{succeeded} of {} succeeded", args.count);
    if succeeded == args.count { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

async fn run(args: &Args) -> Result<u64> {
    let mut options = PollOptions::new();
    if let Some(interval) = args.min_interval {
        options = options.min_interval(interval);
    }
    let client =
        Client::builder(args.url.origin().ascii_serialization()).poll_options(options).build()?;
    let (bar, mut failed) = (ProgressBar::new(args.count), 0);
    let mut note_failure = |error: lro::Error| {
        failed += 1;
        // A broken service would otherwise print one line for each operation.
        if failed <= 10 {
            bar.suspend(|| eprintln!("{error:#}"));
        }
    };

    let begin = |_| client.begin::<()>(client.post(&args.url));
    let mut starts = stream::iter(0..args.count).map(begin).buffer_unordered(STARTS_AT_ONCE);
    let mut tasks = Vec::new();
    while let Some(started) = starts.next().await {
        match started {
            Ok(poller) => tasks.push(tokio::spawn(poller.into_future())),
            Err(error) => {
                note_failure(error);
                bar.inc(1);
            }
        }
    }
    for task in tasks {
        if let Err(error) = task.await.map_err(lro::Error::other).flatten() {
            note_failure(error);
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    Ok(args.count - failed)
}

#[tokio::test]
async fn it_counts_only_the_operations_that_succeed() -> Result<()> {
    use wiremock::{Mock, MockServer, ResponseTemplate, matchers::method};

    let server = MockServer::start().await;
    let accepted = ResponseTemplate::new(202).insert_header("operation-location", "/op");
    let says =
        |status| ResponseTemplate::new(200).set_body_json(serde_json::json!({ "status": status }));
    Mock::given(method("POST"))
        .respond_with(ResponseTemplate::new(400))
        .up_to_n_times(2)
        .mount(&server)
        .await;
    Mock::given(method("POST")).respond_with(accepted).expect(98).mount(&server).await;
    Mock::given(method("GET")).respond_with(says("Failed")).up_to_n_times(3).mount(&server).await;
    Mock::given(method("GET")).respond_with(says("Succeeded")).mount(&server).await;
    assert_eq!(run(&Args::parse_from(["fleet", &server.uri(), "100"])).await?, 95);
    Ok(())
}
