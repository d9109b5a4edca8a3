//! Cancels a job whose wait has timed out, and learns how it really ended.
//!
//!     cargo run --example cancel_on_timeout

use std::time::Duration;

use lro::{Client, Error, ErrorKind, HttpPoller, Result, serde_json::json};
use tokio::time::timeout;
use wiremock::{Mock, MockServer, ResponseTemplate, matchers::path};

async fn finish_or_cancel<T: 'static>(poller: &mut HttpPoller<T>, limit: Duration) -> Result<T> {
    if let Ok(outcome) = timeout(limit, poller.poll_until_done()).await {
        return outcome;
    }
    let ending = async {
        // A refusal may only mean that the job has just ended, so the wait goes on.
        if let Err(refusal) = poller.handle().cancel().await {
            eprintln!("{refusal:#}");
        }
        poller.handle().wake();
        poller.poll_until_done().await
    };
    let too_late = |_| Err(Error::new(ErrorKind::TimedOut, "the job has not ended after a cancel"));
    timeout(Duration::from_secs(60), ending).await.unwrap_or_else(too_late)
}

#[tokio::main]
async fn main() -> Result<()> {
    let limit = Duration::from_millis(300);
    for (answer, word, ending) in
        [(202, "Canceled", Err(ErrorKind::Canceled)), (409, "Succeeded", Ok(7))]
    {
        let service = mock_job(answer, word).await;
        let client = Client::builder(service.uri()).build()?;
        let mut poller = client.begin::<u32>(client.post("/jobs")).await?;
        let outcome = finish_or_cancel(&mut poller, limit).await;
        println!("the cancel was answered with {answer}: {outcome:?}");
        assert_eq!(outcome.map_err(|error| error.kind()), ending);
    }
    Ok(())
}

/// A job that asks for an hour's patience, and has ended by the time that it is polled.
async fn mock_job(answer_to_cancel: u16, ending: &str) -> MockServer {
    let service = MockServer::start().await;
    let accepted = ResponseTemplate::new(202).insert_header("Operation-Location", "/operations/1");
    let ending = ResponseTemplate::new(200).set_body_json(json!({ "status": ending, "result": 7 }));
    for (route, reply) in [
        ("/jobs", accepted.insert_header("Retry-After", "3600")),
        ("/operations/1:cancel", ResponseTemplate::new(answer_to_cancel)),
        ("/operations/1", ending),
    ] {
        Mock::given(path(route)).respond_with(reply).expect(1).mount(&service).await;
    }
    service
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
