//! Stored tokens of described and attached operations. Never edit a file in tests/tokens; add one.
//!
//! `cargo test --test it print_job_samples -- --ignored --nocapture` prints such a file.

use std::collections::BTreeMap;

use lro::{Client, ErrorKind, HttpPoller, Result, Token};
use serde_json::{Value, json};

use crate::{descriptions::*, fake::*};

const FORMAT_3: &str = include_str!("../tokens/format-3.txt");

/// Each sample's name, the requests that it must still send, and its result or its failure's reason.
const SAMPLES: [(&str, &[&str], Result<u8, &str>); 7] = [
    ("described", &["PUT /stop/7", "POST /ask", "GET /files/f"], Ok(7)),
    ("described-tracked", &["POST /ask?page=2", "GET /files/f"], Ok(7)),
    ("described-fetching", &["GET /files/f"], Ok(7)),
    ("described-reason", &["GET /why/7"], Err("Full: no room")),
    ("described-attached", &["POST /ask", "GET /files/f"], Ok(7)),
    ("attached", &["POST /op:cancel", "GET /op", "GET /op"], Ok(7)),
    ("attached-resource", &["GET /op", "GET /op"], Ok(7)),
];

pub async fn take_token(name: &str, client: impl Fn(&Fake) -> Client) -> Result<Token> {
    let protocol = api(json!({
        "track": { "page": "/page", "file": "$.files[0]" },
        "poll": { "method": "POST", "url": "/ask{?page}", "json": { "id": "{id}" }, "holds": 5 },
        "rules": [{ "when": { "/s": "broke" }, "then": "failed", "reason": { "fetch": "/why/{id}" } }],
        "result": { "fetch": "GET /files/{file}", "at": "/data" },
        "cancel": "PUT /stop/{id}",
        "headers": { "x-version": "9" },
    }));
    let poll = match name {
        "described-tracked" => Some(json!({ "s": "busy", "page": 2 })),
        "described-fetching" => Some(json!({ "s": "ok", "files": ["f"] })),
        "described-reason" => Some(json!({ "s": "broke" })),
        "attached-resource" => Some(json!({ "provisioningState": "Creating" })),
        _ => None,
    };
    let fake = job([]).on("POST /ask", poll.clone().map(ok)).on("GET /op", poll.clone().map(ok));
    let (plain, described) = (client(&fake), client(&fake).with_protocol(protocol));
    let mut poller: HttpPoller<Value> = match name {
        "attached" | "attached-resource" => plain.attach_url("/op")?,
        "described-attached" => described.with_variable("id", 7).attach()?,
        _ => begin(&described, "POST /jobs").await?,
    };
    if poll.is_some() {
        poller.poll().await?;
    }
    poller.token()
}

pub async fn resume_all(file: &str, client: impl Fn(&Fake) -> Client) -> Result<()> {
    let mut stored: BTreeMap<_, _> = file.lines().filter_map(|line| line.split_once(' ')).collect();
    for (name, routes, ending) in SAMPLES {
        let last = || [ok(json!({ "s": "ok", "files": ["f"] }))];
        let fake = Fake::new()
            .on("POST /ask", last())
            .on("POST /ask?page=2", last())
            .on("GET /files/f", [ok(json!({ "data": 7 }))])
            .on("GET /why/7", [ok(json!({ "code": "Full", "message": "no room" }))])
            .on("GET /op", [says("Warming"), done(7)])
            .on("PUT /stop/7", [status(200)])
            .on("POST /op:cancel", [status(200)]);
        let poller = client(&fake).resume::<u8>(&stored.remove(name).expect(name).parse()?)?;
        if matches!(name, "described" | "attached") {
            poller.handle().cancel().await?;
        }
        match ending {
            Ok(result) => assert_eq!(poller.await?, result, "{name}"),
            Err(reason) => _ = assert_error(poller.await, ErrorKind::Failed, &[reason]),
        }
        assert_eq!(fake.routes(), routes, "{name}");
        for seen in fake.seen().iter().filter(|_| name.starts_with("described")) {
            assert_eq!(seen.headers["x-version"], "9");
            assert_eq!(seen.body, if seen.route.contains("/ask") { r#"{"id":7}"# } else { "" });
        }
    }
    assert_eq!(stored, BTreeMap::new());
    Ok(())
}

pub async fn todays_file(client: impl Fn(&Fake) -> Client) -> Result<String> {
    let mut file = String::new();
    for (name, ..) in SAMPLES {
        file += &format!("{name} {}\n", take_token(name, &client).await?);
    }
    Ok(file)
}

#[tokio::test(start_paused = true)]
async fn every_stored_job_resumes_to_its_end_and_todays_do_too() -> Result<()> {
    let today = todays_file(Fake::client).await?;
    assert_eq!(today.matches(" lro3.").count(), SAMPLES.len());
    for file in [FORMAT_3, &today] {
        resume_all(file, |fake| fake.builder().trust_tokens(true).build().unwrap()).await?;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
#[ignore = "a tool, for the day that a new format is released"]
async fn print_job_samples() -> Result<()> {
    print!("{}", todays_file(Fake::client).await?);
    Ok(())
}
