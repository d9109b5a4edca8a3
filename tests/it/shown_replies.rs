//! An error about a reply shows that reply, and no secret in it.

use lro::{Protocol, Response, Result};
use serde_json::json;

use crate::{descriptions::*, fake::*};

const SECRET: &str = "s3cr3t-0123456789abcdef";

async fn assert_no_leak(bodies: impl IntoIterator<Item = String>) {
    let mut leaks = Vec::new();
    for body in bodies {
        let error = Fake::monitor([status(200).body(body)]).run("POST /jobs").await.unwrap_err();
        leaks.extend(Some(error.to_string()).filter(|it| it.contains(SECRET)));
    }
    assert!(leaks.is_empty(), "{leaks:#?}");
}

#[tokio::test(start_paused = true)]
async fn an_error_about_a_reply_shows_its_reason_or_else_its_beginning() {
    let odd = |code| status(code).body("{\n  \"phase\": [1]\n}");
    let shown = "; the reply was `{ \"phase\": [1] }`";
    let unknown_task = ok(json!({ "error": { "code": -32001, "message": "no such task" } }));
    let with_result = || api(json!({ "result": "/out" }));
    let cases = [
        (Fake::monitor([odd(200)]), Protocol::azure(), shown),
        (Fake::monitor([odd(400)]), Protocol::azure(), shown),
        (Fake::new().on("POST /jobs", [odd(202)]), Protocol::azure(), shown),
        (Fake::new().on("POST /jobs", [odd(200)]), with_result(), shown),
        (job([odd(200)]), with_result(), shown),
        (job([state("ok")]), with_result(), "; the reply was `{\"s\":\"ok\"}`"),
        (job([status(200).body("Back\x1b soon")]), with_result(), r"was `Back\u{1b} soon`"),
        (job([status(200).body("é".repeat(9000))]), with_result(), "éé…`"),
        (
            job([ok(json!({ "a": "x".repeat(400), "message": "gone" }))]),
            with_result(),
            "says `gone`",
        ),
        (job([unknown_task]), with_result(), ": -32001: no such task"),
    ];
    for (fake, protocol, end) in cases {
        let message = fake.run_as(protocol, "POST /jobs").await.unwrap_err().to_string();
        assert!(message.ends_with(end) && message.len() < 800, "{message}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_code_in_an_envelope_does_not_hide_the_reply() {
    let reply = ok(json!({ "code": 0, "msg": "success", "data": { "phase": "Baking" } }));
    let error = job([reply]).run_as(api(json!({})), "POST /jobs").await.unwrap_err();
    assert!(error.to_string().contains("Baking"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn the_error_says_what_the_rules_saw() {
    let rule = json!({ "when": { "/a/b": 1, "$response.header.x": "y" }, "then": "failed" });
    let fake = job([ok(json!({ "a": { "b": "one" } }))]);
    let error = fake.run_as(api(json!({ "rules": [rule] })), "POST /jobs").await.unwrap_err();
    for seen in [r#"`/a/b` is "one""#, "`$response.header.x` is absent", "`/s` is absent"] {
        assert_eq!(error.to_string().matches(seen).count(), 1, "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_beginning_of_a_body_shows_no_secret() -> Result<()> {
    let key = "the-key-that-straddles-the-end";
    let bodies = [
        json!({ "a": format!("{}{key}", "x".repeat(280)) }).to_string(),
        r#"{"accessToken" : "the-key\"-x", "b": 1}"#.to_owned(),
        r#"{"link":"https:\/\/a.test\/b?v=1\u0026sig=the-key"}"#.to_owned(),
        r#"<a href="/b?sig=the-key">"#.to_owned(),
    ];
    for body in bodies {
        let client = Fake::monitor([status(200).body(body)]).builder().api_key_header("k", key);
        let error = run(&client.build()?, "POST /jobs").await.unwrap_err();
        let shown = format!("{error:#} {error:?}");
        assert!(shown.contains("REDACTED") && !shown.contains("the-key"), "{shown}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_reason_of_a_2xx_shows_nothing_that_its_excerpt_hides() {
    let bodies = [
        json!({ "phase": "ready", "details": { "accessToken": SECRET } }),
        json!({ "phase": "ready", "message": format!("get it at https://a.test/b?sig={SECRET}") }),
        json!({ "jobDetails": { "output": format!("https://a.test/b?sig={SECRET}") } }),
    ];
    assert_no_leak(bodies.map(|it| it.to_string())).await;
}

#[tokio::test(start_paused = true)]
async fn an_excerpt_hides_credentials_in_their_usual_forms() {
    assert_no_leak([
        format!("<Credentials><SessionToken>{SECRET}</SessionToken></Credentials>"),
        format!("access_token={SECRET}&scope=repo"),
        json!({ "uri": format!("postgres://admin:{SECRET}@db.test/x") }).to_string(),
        json!({ "connectionString": format!("AccountName=a;AccountKey={SECRET}") }).to_string(),
        json!({ "keys": [{ "keyName": "key1", "value": SECRET }] }).to_string(),
        json!({ "password": { "value": SECRET } }).to_string(),
        json!({ "output": json!({ "access_token": SECRET }).to_string() }).to_string(),
    ])
    .await;
}

#[tokio::test(start_paused = true)]
async fn what_the_rules_saw_is_redacted_as_the_excerpt_is() {
    let when = json!({ "/s": "done", "/link": "*", "/access_token": "*" });
    let reply =
        json!({ "s": "odd", "link": "https://b.test/f?sig=SIGNATURE", "access_token": "SESAME" });
    let protocol = api(json!({ "rules": [{ "when": when, "then": "succeeded" }] }));
    let shown = job([ok(reply)]).run_as(protocol, "POST /jobs").await.unwrap_err().to_string();
    assert!(!shown.contains("SIGNATURE") && !shown.contains("SESAME"), "{shown}");
}

#[tokio::test(start_paused = true)]
async fn a_key_that_came_in_the_reply_stays_out_of_the_error_about_it() {
    let protocol = api(json!({
        "track": { "ticket": "/ticket" }, "headers": { "Authorization": "Ticket {ticket}" },
    }));
    let odd = || [ok(json!({ "ticket": "open-sesame" }))];
    for fake in [job(odd()), job([]).on("POST /jobs", odd())] {
        let error = fake.run_as(protocol.clone(), "POST /jobs").await.unwrap_err();
        assert!(error.to_string().ends_with(r#"{"ticket":"REDACTED"}`"#), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_tracked_key_stays_out_of_the_error_about_a_page() -> Result<()> {
    let protocol = api(json!({
        "track": { "ticket": "/ticket" }, "headers": { "Authorization": "Ticket {ticket}" },
    }));
    let fake = job([ok(json!({ "s": "ok", "ticket": "open-sesame" }))]);
    let client = fake.client().with_protocol(protocol);
    let mut rows = client.begin::<Response>(client.post("/jobs")).await?.items::<u8>("/rows");
    let shown = rows.try_next().await.unwrap_err().to_string();
    assert!(!shown.contains("open-sesame"), "{shown}");
    Ok(())
}
