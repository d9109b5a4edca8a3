//! A credential reaches neither a token nor a message, and a changed token steers no request.

use lro::{
    Client, ErrorKind, Protocol, Result,
    protocol::Cancel,
    reqwest::{Method, Request},
};
use serde_json::json;

use crate::{fake::*, targets::forge};

const KEY: &str = "s3cr+t/Zq9=";

/// Each ends in `Zq9`, however the rest is spelled.
const SPELLINGS: [&str; 8] = [
    r"s3cr+t\/Zq9=",
    r"s3cr\u002Bt/Zq9\u003d",
    r"s3cr\\u002bt\\\/Zq9=",
    "s3cr%2bt%2fZq9%3d",
    "%733cr+t%2FZq9=",
    "s3cr%252Bt%252FZq9%253D",
    "s3cr%20t/Zq9=",
    "s3cr&#43;t&#x2F;Zq9=",
];

fn with_key(fake: &Fake) -> Client {
    fake.builder().api_key_header("key", KEY).build().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_key_in_a_failure_stays_out_of_the_message_and_the_token() -> Result<()> {
    for spelling in SPELLINGS {
        let body = format!(r#"{{"status":"Failed","error":"bad key {spelling}!"}}"#);
        let fake = Fake::monitor([status(200).body(body)]);
        let mut poller = begin(&with_key(&fake), "POST /jobs").await?;
        let error = poller.poll_until_done().await.unwrap_err();
        assert_eq!(error.to_string(), "the operation failed: bad key REDACTED!");
        assert!(!content(&poller.token()?).contains("Zq9"), "{spelling}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_key_in_a_url_or_an_id_stays_out_of_the_token() -> Result<()> {
    for spelling in &SPELLINGS[3..7] {
        let link = format!("/op?a=1&k={spelling}&back=https%3A%2F%2Fx%3Fk%3D{spelling}");
        let start = redirect(202, &link).json(json!({ "id": spelling }));
        let poller = begin(&with_key(&Fake::new().on("POST /jobs", [start])), "POST /jobs").await?;
        let saved = content(&poller.token()?);
        assert!(saved.contains("/op?a=1&back=") && !saved.contains("Zq9"), "{saved}");

        let in_path = Fake::new().on("POST /jobs", [redirect(202, &format!("/op/{spelling}/1"))]);
        let poller = begin(&with_key(&in_path), "POST /jobs").await?;
        assert_error(poller.token(), ErrorKind::Token, &["credential"]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_key_in_a_word_or_an_unreadable_result_is_erased() -> Result<()> {
    let fake = Fake::monitor([says(KEY), done(KEY)]);
    let client = with_key(&fake);
    let mut poller = client.begin::<u8>(client.post("/jobs")).await?;
    poller.poll().await?;
    assert_eq!(poller.last_progress().unwrap().word(), Some("REDACTED"));
    assert_error(poller.await, ErrorKind::Decode, &["string \"REDACTED\""]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_password_in_the_starts_url_is_a_credential() -> Result<()> {
    let url = "https://me:hunter%402@home.test/t";
    for built_by_hand in [true, false] {
        let failure = ok(json!({ "status": "Failed", "error": "wrong password hunter@2" }));
        let fake = Fake::monitor([failure]).on("PUT /t", [accepted()]);
        let client = fake.client();
        let by_hand = Request::new(Method::PUT, url.parse().unwrap());
        let start = if built_by_hand { by_hand } else { client.put(url).build().unwrap() };
        let mut poller = client.begin::<()>(start).await?;
        let before = content(&poller.token()?);
        let error = poller.poll_until_done().await.unwrap_err();
        let shown = format!("{before} {error:?} {}", content(&poller.token()?));
        assert!(!shown.contains("hunter"), "{shown}");
        assert_eq!(fake.values("authorization"), ["Basic bWU6aHVudGVyQDI="; 2]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_password_that_is_part_of_a_name_costs_no_token() -> Result<()> {
    let fake = Fake::new().on("POST https://search.test/jobs", [redirect(202, "/searches/1")]);
    let client = fake.builder_at("https://search.test").build()?;
    let poller = client.begin::<()>(client.post("/jobs").basic_auth("me", Some("search"))).await?;
    assert!(content(&poller.token()?).contains("https://search.test/searches/1"));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn no_header_that_decides_routing_or_framing_comes_from_a_token() -> Result<()> {
    let names = [
        "Host",
        "transfer-encoding",
        "x-forwarded-host",
        "X-HTTP-Method-Override",
        "x-original-url",
    ];
    let cancel = || Cancel::new(Method::POST).header("x-a", "evil").header("x-kept", "1");
    for (name, cancel) in
        names.into_iter().flat_map(|it| [(it, cancel()), (it, cancel().url("/ops/1"))])
    {
        let fake = Fake::monitor([done(1)]).on("POST /ops/1", [status(200)]);
        let starter = fake.client().with_header("x-a", "evil")?;
        let honest =
            begin(&starter.with_protocol(Protocol::azure().cancel(cancel)), "POST /jobs").await?;
        let changed = forge(content(&honest.token()?).replace("x-a", name).as_bytes());
        let poller = with_key(&fake).resume::<u8>(&changed.parse()?)?;
        poller.handle().cancel().await?;
        poller.await?;
        assert_eq!((fake.values(name), &*fake.values("x-kept")[1]), (vec![String::new(); 3], "1"));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_refusal_that_quotes_a_bare_signature_does_not_show_it() {
    let url = "/op?X-Amz-Signature=s3cret0signature0123456789";
    let refusal =
        status(403).json(serde_json::json!({ "message": "'s3cret0signature0123456789' is wrong" }));
    let fake =
        Fake::new().on("POST /jobs", [redirect(202, url)]).on(&format!("GET {url}"), [refusal]);
    assert_error(fake.run("POST /jobs").await, lro::ErrorKind::Http, &["'REDACTED' is wrong"]);
}
