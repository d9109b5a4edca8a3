//! Stored tokens of built-in and of newer descriptions. Never edit a file in tests/tokens; add one.
//!
//! `cargo test --test it print_format_5 -- --ignored --nocapture` prints the samples of format 5.

use futures_util::TryStreamExt;
use lro::{Description, ErrorKind, Protocol, Response, Result, Token};
use serde_json::{Value, json};

use crate::{built_ins::following, descriptions::*, fake::*, files::read_all};

/// Version 0.1.1 made these, by attaching to the job 7 or to the URL `/j`.
const BUILT_INS: &str = include_str!("../tokens/built-ins-0.1.1.txt");
const FORMAT_5: &str = include_str!("../tokens/format-5.txt");

fn stored(file: &str, name: &str) -> Result<Token> {
    file.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')).expect(name).parse()
}

#[tokio::test(start_paused = true)]
async fn a_token_of_each_released_built_in_resumes_with_todays() -> Result<()> {
    let complete = json!({ "conditions": [{ "type": "Complete", "status": "True" }] });
    let state = |word| ok(json!({ "state": word }));
    let nested = |word| ok(json!({ "status": { "state": word } }));
    let samples = [
        (
            "anthropic-batch",
            "GET /v1/messages/batches/7",
            ok(json!({ "processing_status": "ended" })),
        ),
        ("azure-blob-copy", "HEAD /j", status(200).header("x-ms-copy-status", "success")),
        ("bigquery-job", "GET /bigquery/v2/projects/p/jobs/7", nested("DONE")),
        ("cloud-foundry", "GET /j", state("COMPLETE")),
        ("databricks-sql", "GET /api/2.0/sql/statements/7", nested("SUCCEEDED")),
        ("elasticsearch-task", "GET /_tasks/7", ok(json!({ "completed": true }))),
        ("gce", "POST /j/wait", says("DONE")),
        (
            "kubernetes-job",
            "GET /apis/batch/v1/namespaces/n/jobs/7",
            ok(json!({ "status": complete })),
        ),
        ("odata", "GET /j", status(200).header("AsyncResult", "200")),
        ("ogc-processes", "GET /jobs/7", says("successful")),
        ("openai-batch", "GET /v1/batches/7", says("completed")),
        ("rclone", "POST /job/status", ok(json!({ "finished": true, "success": true }))),
        ("replicate", "GET /v1/predictions/7", ok(json!({ "status": "succeeded", "output": 1 }))),
        ("salesforce-bulk", "GET /j/7", state("JobComplete")),
        ("service-broker", "GET /j/last_operation", state("succeeded")),
    ];
    assert_eq!(BUILT_INS.lines().count(), samples.len());
    for (name, poll, last) in samples {
        let fake = Fake::new().on(poll, [last]).on("GET /jobs/7/results", [status(200)]);
        let client = following(&fake, name)?;
        let token = client.resume::<()>(&stored(BUILT_INS, name)?)?.token()?;
        assert!(token.to_string().starts_with("lro3."));
        client.resume::<()>(&token)?.await?;
        assert_eq!(fake.routes()[0], poll);
    }
    Ok(())
}

#[test]
fn the_name_of_a_built_in_earns_no_trust() -> Result<()> {
    let (fake, token) = (Fake::new(), stored(BUILT_INS, "gce")?);
    let renamed = Description::built_in("rclone")?.to_string().replace(r#""rclone""#, r#""gce""#);
    let cases = [
        (following(&fake, "gce")?, changed(&token, "{+url}/wait", "{+url}/stop")),
        (following(&fake, "rclone")?, token.clone()),
        (fake.client().with_protocol(Protocol::described(renamed.parse()?)), token.clone()),
        (fake.client(), token),
    ];
    for (client, token) in cases {
        assert_error(client.resume::<()>(&token), ErrorKind::Token, &["POST"]);
    }
    Ok(())
}

async fn todays_format_5() -> Result<String> {
    let protocol = api(json!({
        "keep": { "id": "/id", "url": "/self" },
        "rebase": true,
        "poll": [{ "when": { "{id}": { "not": 7 } }, "url": "/other" }, "{+url}"],
        "hint": { "ms": "/every" },
        "rules": [
            { "when": { "": "later" }, "then": "retry" },
            { "when": { "/id": { "not": "{id}" } }, "then": "running" },
            { "on": "cancel", "when": { "$statusCode": 409 }, "then": "running" },
            { "on": "result", "when": { "$statusCode": 422 }, "then": "failed" },
        ],
        "result": { "fetch": "/out" },
        "cancel": { "method": "POST", "url": "/stop", "form": { "job": "{id}" }, "ends": true },
    }));
    let start = ok(json!({ "id": 7, "self": "https://far.test/jobs/7" }));
    let fake = job([state("ok")]).on("POST /jobs", [start]);
    let mut poller = begin(&fake.client().with_protocol(protocol), "POST /jobs").await?;
    let polling = poller.token()?;
    poller.poll().await?;
    Ok(format!("polling {polling}\nfetching {}\n", poller.token()?))
}

#[tokio::test(start_paused = true)]
async fn every_token_of_format_5_resumes_to_its_end() -> Result<()> {
    let poll = "GET /jobs/7";
    let samples = [
        ("polling", &["POST /stop", poll, poll, poll, "GET /out"][..]),
        ("fetching", &["GET /out"]),
    ];
    for file in [FORMAT_5, &todays_format_5().await?] {
        for (name, routes) in samples {
            let fake =
                job([status(200).body("later"), ok(json!({ "id": 6, "s": "ok" })), state("ok")])
                    .on("POST /stop", [status(409)])
                    .on("GET /out", [status(422).json(json!({ "error": "too long" }))]);
            let token = stored(file, name)?;
            assert!(token.to_string().starts_with("lro5."));
            let poller = fake.client().resume::<Value>(&token)?;
            poller.handle().cancel().await?;
            assert_error(poller.await, ErrorKind::Failed, &["too long"]);
            assert_eq!(fake.routes(), routes);
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
#[ignore = "a tool, for the day that a new format is released"]
async fn print_format_5() -> Result<()> {
    print!("{}", todays_format_5().await?);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_of_a_released_built_in_gives_todays_file_and_pages() -> Result<()> {
    let batch = json!({ "status": "completed", "output_file_id": "f" });
    let chunk = json!({ "data_array": [1], "next_chunk_internal_link": "/chunks/1" });
    let statement = json!({ "status": { "state": "SUCCEEDED" }, "result": chunk });
    let fake = Fake::new()
        .on("GET /v1/batches/7", [ok(batch)])
        .on("GET /v1/files/f/content", [status(200).body("the file")])
        .on("GET /api/2.0/sql/statements/7", [ok(statement)])
        .on("GET /chunks/1", [ok(json!({ "data_array": [2] }))]);
    for has_ended in [false, true] {
        let resumed = async |name| {
            let mut poller = fake.client().resume::<Response>(&stored(BUILT_INS, name)?)?;
            if has_ended {
                poller.poll_until_done().await?;
            }
            Ok::<_, lro::Error>(poller)
        };
        assert_eq!(read_all(resumed("openai-batch").await?.download()).await?, b"the file");
        let rows = resumed("databricks-sql").await?.default_items::<u8>();
        assert_eq!(rows.try_collect::<Vec<_>>().await?, [1, 2]);
    }
    Ok(())
}
