//! The token of a described operation loses nothing, and allows nothing new.

use lro::{Client, Description, Protocol, Result, Token};
use serde_json::{Value, json};

use crate::fake::*;

fn following(fake: &Fake, built_in: &str) -> Result<Client> {
    Ok(fake.client().with_protocol(Protocol::described(Description::built_in(built_in)?)))
}

async fn token_after_the_end(client: &Client) -> Result<Token> {
    let mut poller = begin(client, "POST /jobs").await?;
    poller.poll_until_done().await?;
    poller.token()
}

#[tokio::test(start_paused = true)]
async fn a_result_too_large_for_a_token_comes_from_the_monitor_or_else_from_its_location()
-> Result<()> {
    let result = json!({ "text": "x".repeat(20_000) });
    let last = ok(result.clone()).header("AsyncResult", "201").header("Location", "/reports/4");
    let cases =
        [(last.clone(), "/monitor"), (status(404), "/reports/4"), (status(410), "/reports/4")];
    for (second_time, source) in cases {
        let fake = Fake::new()
            .on("POST /jobs", [status(202).header("Location", "/monitor")])
            .on("GET /monitor", [last.clone(), second_time])
            .on("GET /reports/4", [ok(result.clone())]);
        let mut token = token_after_the_end(&following(&fake, "odata")?).await?;
        for _ in 0..2 {
            assert!(token.to_string().len() < 2000);
            let mut poller = fake.client().resume::<Value>(&token)?;
            assert_eq!(poller.poll_until_done().await?, result);
            assert_eq!(fake.routes().last(), Some(&format!("GET {source}")));
            token = poller.token()?;
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_last_reply_is_asked_for_again_with_the_cursor_that_gave_it() -> Result<()> {
    let description = json!({
        "track": { "next": "/next" },
        "poll": "GET /feed?from={next}",
        "rules": [{ "when": { "/rows": "*" }, "then": "succeeded" }],
    });
    let result = json!({ "next": 2, "rows": "x".repeat(20_000) });
    let fake = Fake::new()
        .on("POST /jobs", [ok(json!({ "next": 1 }))])
        .on("GET /feed?from=1", [ok(result.clone())]);
    let client = fake.client().with_protocol(Protocol::described(description.try_into()?));
    assert_eq!(client.resume::<Value>(&token_after_the_end(&client).await?)?.await?, result);
    Ok(())
}
