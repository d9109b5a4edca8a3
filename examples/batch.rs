//! Waits on 10,000 jobs, with one status request for each hundred of them.
//!
//!     cargo run --example batch

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use lro::{Batch, Client, Error, PollOptions, Result, Update};
use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers::any};

const JOBS: u32 = 10_000;

#[tokio::main]
async fn main() -> Result<()> {
    let (server, service) = (MockServer::start().await, Arc::<Mutex<Service>>::default());
    let shared = Arc::clone(&service);
    Mock::given(any())
        .respond_with(move |it: &Request| shared.lock().unwrap().answer(it))
        .mount(&server)
        .await;
    let client = Client::builder(server.uri()).build()?;

    let ask = async move |ids: Vec<u32>| {
        let states: Vec<(u32, String)> =
            client.send(client.post("/jobs:status").json(&ids)).await?.json()?;
        Ok(states.into_iter().map(|(id, state)| match &*state {
            "done" => (id, Update::succeeded((), ())),
            "broken" => (id, Update::failed(Error::other("the job broke"), ())),
            _ => (id, Update::running(())),
        }))
    };
    // By default, a job that the service does not know has 25 s to become visible.
    let options = PollOptions::new().retry_delay(Duration::from_millis(50));
    let (mut endings, mut counts) = (Batch::new(0..JOBS, ask).with_options(options), [0; 3]);
    while let Some((_id, ending)) = endings.next().await {
        counts[ending.map_or_else(|error| if error.is_final() { 1 } else { 2 }, |()| 0)] += 1;
    }

    let ([succeeded, failed, unknown], service) = (counts, service.lock().unwrap());
    let (polls, requests) = (service.polls.values().sum::<u32>(), service.requests);
    assert!(counts == [9980, 10, 10] && polls >= 50 * requests);
    println!("{succeeded} succeeded, {failed} failed, and the service did not know {unknown}");
    println!("{polls} polls in {requests} requests");
    Ok(())
}

/// A job takes one to five polls. Of each thousand, one breaks and one is never reported.
#[derive(Default)]
struct Service {
    polls: HashMap<u32, u32>,
    requests: u32,
}

impl Service {
    fn answer(&mut self, request: &Request) -> ResponseTemplate {
        self.requests += 1;
        let mut states = Vec::new();
        for id in request.body_json::<Vec<u32>>().unwrap_or_default() {
            let polls = self.polls.entry(id).or_default();
            *polls += 1;
            match id % 1000 {
                0 => {}
                1 => states.push((id, "broken")),
                _ => states.push((id, if *polls > id % 5 { "done" } else { "working" })),
            }
        }
        ResponseTemplate::new(200).set_body_json(states)
    }
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
