//! A description's sensitive headers, and the variables that fill them.

use lro::{Client, ErrorKind, Protocol, Result};
use serde_json::{Value, json};

use crate::{fake::*, logs::Log};

const KEY: &str = "sk-0123456789abcdef";

/// A description with these members besides the usual ones.
fn protocol(members: Value) -> Result<Protocol> {
    let mut description = json!({
        "poll": "GET /ops/1",
        "word": "/status",
        "rules": [
            { "when": { "/status": "ok" }, "then": "succeeded" },
            { "when": { "/status": "bad" }, "then": "failed" },
            { "when": { "/status": "busy" }, "then": "running" },
        ],
        "cancel": "DELETE /ops/1",
    });
    description.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
    Ok(Protocol::described(description.try_into()?))
}

fn with_key(fake: &Fake, members: Value) -> Result<Client> {
    Ok(fake.client().with_protocol(protocol(members)?).with_variable("key", KEY))
}

#[tokio::test(start_paused = true)]
async fn a_key_that_the_service_echoes_is_in_no_error_and_no_log() -> Result<()> {
    let echo = json!({ "status": "bad", "error": format!("{KEY} has expired") });
    let descriptions = [
        json!({ "headers": { "X-Api-Key": KEY } }),
        json!({ "headers": { "Authorization": "key={key}" } }),
        json!({ "headers": { "Authorization": format!("{KEY}, v=2") } }),
        json!({ "headers": { "Authorization": format!("{KEY} v=2") } }),
        json!({ "start_headers": { "X-Api-Key": "{key}" } }),
        json!({ "poll": { "url": "/ops/1", "headers": { "Cookie": "session={key}" } } }),
        json!({ "keep": { "own": "/ticket" }, "headers": { "X-Job-Token": "{own}" } }),
    ];
    for members in descriptions {
        for reply in [
            status(401).json(echo.clone()),
            status(503).json(echo.clone()),
            ok(echo.clone()),
            says(KEY),
        ] {
            let (log, _guard) = Log::capture();
            let fake = Fake::monitor([reply])
                .on("POST /jobs", [ok(json!({ "ticket": KEY }))])
                .on("DELETE /ops/1", [status(400).json(echo.clone())]);
            let poller = begin(&with_key(&fake, members.clone())?, "POST /jobs").await?;
            let refused = poller.handle().cancel().await.unwrap_err();
            let shown = format!("{refused:#} {:#} {}", poller.await.unwrap_err(), log.text());
            assert!(
                shown.contains("REDACTED has expired") && !shown.contains(KEY),
                "{members}: {shown}"
            );
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_header_whose_name_only_mentions_a_secret_is_shown_and_saved() -> Result<()> {
    let fake = Fake::monitor([says(KEY)]);
    let client = with_key(&fake, json!({ "headers": { "X-Token-Type": "{key}" } }))?;
    let error = assert_error(run(&client, "POST /jobs").await, ErrorKind::Protocol, &[KEY]);
    assert!(content(error.token().unwrap()).contains(KEY));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_key_that_the_caller_gave_has_to_be_given_again() -> Result<()> {
    let fake = Fake::monitor([says("ok")]);
    let client = with_key(&fake, json!({ "headers": { "Authorization": "SharedKey {key}" } }))?;
    let token = begin(&client, "POST /jobs").await?.token()?;
    assert!(!content(&token).contains(KEY));
    assert_error(fake.client().resume::<()>(&token), ErrorKind::Token, &["`key`"]);

    let poller = fake.client().with_variable("key", "a-newer-key").resume::<()>(&token)?;
    assert!(!content(&poller.token()?).contains("a-newer-key"));
    poller.await?;
    assert_eq!(fake.values("authorization")[1], "SharedKey a-newer-key");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_key_that_a_reply_gave_stays_in_the_token() -> Result<()> {
    let fake = Fake::monitor([says("ok")]).on("POST /jobs", [ok(json!({ "ticket": KEY }))]);
    let members = json!({ "keep": { "own": "/ticket" }, "headers": { "X-Job-Token": "{own}" } });
    let token =
        begin(&fake.client().with_protocol(protocol(members)?), "POST /jobs").await?.token()?;
    fake.client().resume::<()>(&token)?.await?;
    assert_eq!(fake.values("x-job-token"), ["", KEY]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_key_that_also_fills_the_url_is_in_no_token_and_no_log() -> Result<()> {
    let (log, _guard) = Log::capture();
    let fake = Fake::monitor([]).on(&format!("GET /{KEY}/1?k={KEY}"), [says("ok")]);
    let members = json!({ "poll": "GET /{key}/1?k={key}", "headers": { "X-Key": "k={key}" } });
    let client = with_key(&fake, members)?;
    let token = begin(&client, "POST /jobs").await?.token()?;
    client.resume::<()>(&token)?.await?;
    assert!(!content(&token).contains(KEY) && !log.text().contains(KEY));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_changed_token_cannot_send_the_key_elsewhere() -> Result<()> {
    let fake = Fake::monitor([]);
    let client = with_key(&fake, json!({ "headers": { "X-Key": "{key}" } }))?;
    let token = begin(&client, "POST /jobs").await?.token()?;
    let changes = [
        ("GET /ops/1", "GET https://other.test/{key}"),
        ("GET /ops/1", r"GET https://other.test/{?a,\u006bey*}"),
        ("X-Key", "X-Note"),
        (r#""word":"/status""#, r#""word":"{key}""#),
    ];
    for (old, new) in changes {
        let resumed = client.resume::<()>(&changed(&token, old, new));
        assert_error(resumed, ErrorKind::Token, &["`key`", "Seal"]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_changed_url_cannot_take_the_key_to_another_origin() -> Result<()> {
    let polls = [
        json!("GET {+url}{?key}"),
        json!("GET {+url}/{key}"),
        json!({ "url": "{+url}", "headers": { "X-Note": "{key}" } }),
        json!({ "method": "POST", "url": "{+url}", "json": ["{key}"] }),
    ];
    for poll in polls {
        let fake = Fake::new()
            .on("POST /jobs", [ok(json!({ "self": "https://home.test/ops/1" }))])
            .on("GET https://other.test/ops/1", [status(400)]);
        let members =
            json!({ "keep": { "url": "/self" }, "poll": poll, "headers": { "X-Key": "{key}" } });
        let client = with_key(&fake, members)?;
        let token = begin(&client, "POST /jobs").await?.token()?;
        let forged = changed(&token, "home.test/ops", "other.test/ops");
        let error = client.resume::<()>(&forged)?.await.unwrap_err();
        let shown = format!("{error:#} {:?}", &fake.seen()[1..]);
        assert!(shown.contains("other.test") && !shown.contains(KEY), "{shown}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_of_0_1_1_that_holds_its_key_resumes_and_gives_one_without() -> Result<()> {
    let fake = Fake::monitor([says("busy")]);
    let old = include_str!("../tokens/with-key.txt").parse()?;
    let anyone = fake.client().status::<()>(&old).await?;
    assert!(content(&anyone.token()?).contains(KEY), "nobody else could give the key");
    let owner = fake.client().with_variable("key", KEY).status::<()>(&old).await?;
    assert!(!content(&owner.token()?).contains(KEY));
    assert_eq!(fake.values("authorization"), vec![format!("Bearer {KEY}"); 2]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn what_only_stands_beside_a_key_may_be_in_a_token() -> Result<()> {
    for authorization in
        ["SharedKey {account}:{key}", "{account}:{accountKey}", &format!("contoso {KEY}")]
    {
        let fake = Fake::monitor([says("ok")]).on("POST /contoso/jobs", [ok(json!({}))]);
        let members = json!({ "headers": { "Authorization": authorization, "X-Key": "{key}" } });
        let client = with_key(&fake, members)?
            .with_variable("account", "contoso")
            .with_variable("accountKey", "sk-fedcba9876543210");
        let token = begin(&client, "POST /contoso/jobs").await?.token()?;
        assert!(!content(&token).contains(KEY));
        client.resume::<()>(&token)?.await?;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_key_that_only_the_start_needs_is_not_asked_for_again() -> Result<()> {
    let fake = Fake::monitor([says("ok")]);
    let client = with_key(&fake, json!({ "start_headers": { "X-Key": "{key}" } }))?;
    let token = begin(&client, "POST /jobs").await?.token()?;
    assert!(!content(&token).contains(KEY));
    fake.client().resume::<()>(&token)?.await
}

#[tokio::test(start_paused = true)]
async fn a_written_key_with_braces_in_it_is_in_no_token_and_no_error() -> Result<()> {
    let key = "pW7{x9!Q}r2-0123456789";
    let fake = Fake::monitor([status(401).json(json!({ "error": format!("{key} has expired") }))]);
    let client = with_key(&fake, json!({ "headers": { "X-Api-Key": key } }))?;
    let error = run(&client, "POST /jobs").await.unwrap_err();
    assert_eq!(fake.values("x-api-key")[1], key, "it is sent as it is written");
    let in_token = content(error.token().unwrap()).contains(key);
    assert_eq!((in_token, format!("{error:#}").contains(key)), (false, false));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_key_that_the_last_reply_renews_is_not_in_its_error() -> Result<()> {
    let last = json!({ "status": "bad", "ticket": KEY, "error": format!("see the log of {KEY}") });
    let fake = Fake::monitor([ok(last)]).on("POST /jobs", [ok(json!({ "ticket": "first-one" }))]);
    let members = json!({ "track": { "own": "/ticket" }, "headers": { "X-Job-Token": "{own}" } });
    let error = run(&with_key(&fake, members)?, "POST /jobs").await.unwrap_err();
    assert!(!format!("{error:#}").contains(KEY), "{error:#}");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_key_beside_another_variable_stays_out_of_tokens_however_they_are_spelled() -> Result<()>
{
    let harmless = ["partition_key", "partitionKey", "PARTITION_KEY"].map(|name| (name, "pat"));
    let keys = ["hmacSecret", "HMACSecret", "SASToken", "apiKEY"].map(|key| ("accessKey", key));
    for (name, key) in harmless.into_iter().chain(keys) {
        let fake = Fake::new().on("POST /jobs", [ok(json!({ "self": format!("/ops/{KEY}") }))]);
        let headers = json!({ "Authorization": format!("{{{name}}}:{{{key}}}") });
        let members =
            json!({ "keep": { "url": "/self" }, "poll": "GET {+url}", "headers": headers });
        let client = fake.client().with_protocol(protocol(members)?);
        let client = client.with_variable(name, "contoso").with_variable(key, KEY);
        let saved = begin(&client, "POST /jobs").await?.token().map(|token| content(&token));
        assert!(!saved.unwrap_or_default().contains(KEY), "{key} beside {name}");
    }
    Ok(())
}
