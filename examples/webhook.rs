//! Is woken by a webhook, and polls every five minutes in case that never comes.
//!
//!     cargo run --example webhook

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use lro::{Client, Handle, PollOptions, Result, Schedule, serde_json::json};
use tokio::time::{sleep, timeout};
use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers::method};

/// The handle of each poller that waits, by the name in its job's callback URL.
#[derive(Clone, Default)]
struct Waiting(Arc<Mutex<HashMap<String, Handle>>>);

/// Takes the handle out again, also if the wait is dropped.
struct Listed<'a>(&'a Waiting, &'a str);

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        self.0.0.lock().unwrap().remove(self.1);
    }
}

async fn render(client: &Client, waiting: &Waiting, name: &str, hooks: &str) -> Result<String> {
    let start = client.post("/renders").json(&json!({ "callback": format!("{hooks}/{name}") }));
    let fallback = PollOptions::new().schedule(Schedule::fixed(Duration::from_secs(300)));
    let poller = client.begin(start).await?.with_options(fallback);
    waiting.0.lock().unwrap().insert(name.into(), poller.handle());
    let _listed = Listed(waiting, name);
    // One poll goes at once, because the webhook may have come before the handle was there.
    poller.handle().wake();
    poller.await
}

/// Call this from the webhook's route.
fn on_webhook(waiting: &Waiting, name: &str) {
    if let Some(handle) = waiting.0.lock().unwrap().get(name) {
        handle.wake();
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let waiting = Waiting::default();
    let (service, hooks) = (mock_service().await, webhook_server(waiting.clone()).await);
    let (client, hooks_url) = (Client::builder(service.uri()).build()?, hooks.uri());

    let rendering =
        timeout(Duration::from_secs(60), render(&client, &waiting, "film-1", &hooks_url));
    let (film, called) = tokio::join!(rendering, call_back(&service));
    called?;
    assert_eq!(film??, "film.mp4");
    assert!(waiting.0.lock().unwrap().is_empty());
    println!("the webhook ended the wait, long before the next poll was due");
    Ok(())
}

/// This stands for your own web server.
async fn webhook_server(waiting: Waiting) -> MockServer {
    let server = MockServer::start().await;
    let route = move |request: &Request| {
        on_webhook(&waiting, &request.url.path()[1..]);
        ResponseTemplate::new(204)
    };
    Mock::given(method("POST")).respond_with(route).mount(&server).await;
    server
}

/// A job that is running at its first poll, and done at its second.
async fn mock_service() -> MockServer {
    let service = MockServer::start().await;
    let accepted = ResponseTemplate::new(202).insert_header("Operation-Location", "/operations/1");
    Mock::given(method("POST")).respond_with(accepted).mount(&service).await;
    for status in ["Running", "Succeeded"] {
        let body = json!({ "status": status, "result": "film.mp4" });
        let poll =
            Mock::given(method("GET")).respond_with(ResponseTemplate::new(200).set_body_json(body));
        poll.up_to_n_times(1).mount(&service).await;
    }
    service
}

/// The service's side: after the first poll, it calls the URL that the start gave.
async fn call_back(service: &MockServer) -> Result<(), Box<dyn std::error::Error>> {
    loop {
        sleep(Duration::from_millis(50)).await;
        if let [start, _poll] = &service.received_requests().await.unwrap_or_default()[..] {
            let url = start.body_json::<HashMap<String, String>>()?.remove("callback");
            lro::reqwest::Client::new().post(url.ok_or("no callback")?).send().await?;
            return Ok(());
        }
    }
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
