//! The token of a described operation loses nothing, and allows nothing new.

use lro::{Client, Protocol, Result, Token};
use serde_json::{Value, json};

use crate::{built_ins::following, fake::*};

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
            .on("GET /reports/4", [status(404), ok(result.clone())]);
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

#[tokio::test(start_paused = true)]
async fn a_changed_token_cannot_cut_off_the_end_of_a_template() -> Result<()> {
    let cases = [
        ("/vm/stop#", "POST /vm/stop/wait"),
        ("/vm/stop?", "POST /vm/stop/wait?"),
        ("/vm/stop?a=1#b", "POST /vm/stop/wait?a=1"),
        ("/vm/stop#?", "POST /vm/stop/wait"),
    ];
    for (url, route) in cases {
        let fake = Fake::new().on(route, [says("DONE")]);
        let client = following(&fake, "gce")?;
        let token = client.attach_url::<()>("/operations/1")?.token()?;
        client.resume::<()>(&changed(&token, "/operations/1", url))?.await?;
    }
    Ok(())
}

#[test]
fn a_query_in_a_variable_joins_that_of_the_template() -> Result<()> {
    let cases = [
        ("{+x}/end{?y}", "/a?b=1", "/a/end?b=1&y=2"),
        ("{+x}:end?c=3{&y}", "/a?b=1", "/a:end?b=1&c=3&y=2"),
        ("{+x}&c=3", "/a?b=1", "/a?b=1&c=3"),
        ("{+x}{&y}", "/a", "/a?y=2"),
        ("/a{+x}/end{?y}", "&b", "/a&b/end?y=2"),
        ("/a?x={+x}&c=3", "b#", "/a?x=b&c=3"),
        ("{+x}/end", "/%41é", "/%41%C3%A9/end"),
        ("/a{?absent}&c=3", "b", "/a?c=3"),
    ];
    for (poll, x, expected) in cases {
        let description = json!({ "poll": poll, "rules": [{ "then": "succeeded" }] });
        let client =
            Fake::new().client().with_protocol(Protocol::described(description.try_into()?));
        let poller = client.with_variable("x", x).with_variable("y", 2).attach::<()>()?;
        assert_eq!(poller.polling_url().unwrap().as_str(), format!("{HOME}{expected}"));
    }
    Ok(())
}

#[test]
fn a_variable_goes_on_where_the_one_before_it_ended() -> Result<()> {
    for (poll, url) in
        [("{+prefix}{id}", "/status?job=7"), ("{+prefix}/a/{id}", "/status/a/7?job=")]
    {
        let description = json!({ "poll": poll, "rules": [{ "then": "succeeded" }] }).try_into()?;
        let client = Fake::new().client().with_protocol(Protocol::described(description));
        let client = client.with_variable("prefix", "/status?job=").with_variable("id", 7);
        assert_eq!(client.attach::<()>()?.polling_url().unwrap().as_str(), format!("{HOME}{url}"));
    }
    Ok(())
}
