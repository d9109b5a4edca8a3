//! Sealed tokens, and the status route that they make safe.
//!
//! `cargo test --test it print_sealed_samples -- --ignored --nocapture` prints a file of samples.

use std::time::Duration;

use lro::{Client, ErrorKind, Poller, Result, Seal, Status, Token};
use serde_json::Value;

use crate::{
    fake::*,
    scripted::{Say, Scripted},
    stored_jobs::{resume_all, todays_file},
};

const FORMAT_4: &str = include_str!("../tokens/format-4.txt");
const KEY: [u8; 32] = [1; 32];
const OTHER_KEY: [u8; 32] = [2; 32];

fn sealed(fake: &Fake, seal: Seal) -> Client {
    fake.builder().seal(seal).build().unwrap()
}

fn of_a_user(fake: &Fake) -> Client {
    sealed(fake, Seal::new(KEY)).with_seal_context("user-1")
}

async fn token_of(client: &Client) -> Result<Token> {
    begin(client, "POST /jobs").await?.token()
}

#[tokio::test(start_paused = true)]
async fn every_stored_sealed_token_resumes_to_its_end_and_todays_do_too() -> Result<()> {
    let today = todays_file(of_a_user).await?;
    assert_eq!(today.matches(" lro4.").count(), today.lines().count());
    for file in [FORMAT_4, &today] {
        resume_all(file, of_a_user).await?;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
#[ignore = "a tool, for the day that a new format is released"]
async fn print_sealed_samples() -> Result<()> {
    print!("{}", todays_file(of_a_user).await?);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn every_change_of_every_byte_is_refused_even_with_a_new_checksum() -> Result<()> {
    let client = of_a_user(&Fake::monitor([]));
    let text = token_of(&client).await?.to_string();
    let resume = |text: &str| client.resume::<()>(&text.parse()?);
    assert!(resume(&text).is_ok());
    let checked = text.rfind('.').unwrap();
    for (at, was) in text.bytes().enumerate() {
        for byte in (b'!'..=b'~').filter(|&byte| byte != was) {
            let changed = format!("{}{}{}", &text[..at], char::from(byte), &text[at + 1..]);
            assert_error(resume(&changed), ErrorKind::Token, &[]);
            if at < checked {
                assert_error(resume(&with_checksum(&changed[..checked])), ErrorKind::Token, &[]);
            }
        }
        if at < checked {
            assert_error(resume(&with_checksum(&text[..at])), ErrorKind::Token, &[]);
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_sealed_token_shows_only_its_kind_and_times() -> Result<()> {
    let start = status(202).header("Operation-Location", "/op?sig=s3cret");
    let fake = Fake::new().on("POST /jobs", [start.header("Retry-After", "60")]);
    let token = token_of(&of_a_user(&fake)).await?;
    let label: serde_json::Map<_, _> = serde_json::from_str(&content(&token)).unwrap();
    assert_eq!(label.keys().collect::<Vec<_>>(), ["due", "kind", "last"]);
    assert_eq!(token.kind(), "http");
    assert!(token.due_at() > std::time::SystemTime::now() + secs(50.0));
    assert!(content(&Seal::new(KEY).open(&token, "user-1")?).contains("s3cret"));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_opens_only_with_one_of_the_keys_and_its_own_context() -> Result<()> {
    let fake = Fake::monitor([done(7)]);
    let token = token_of(&of_a_user(&fake)).await?;
    let rotated = sealed(&fake, Seal::new(OTHER_KEY).also_open_with(KEY));
    let retired = sealed(&fake, Seal::new(OTHER_KEY)).with_seal_context("user-1");
    for client in [&rotated, &rotated.with_seal_context("user-2"), &retired] {
        assert_error(client.resume::<u8>(&token), ErrorKind::Token, &["does not open"]);
    }
    assert_error(fake.client().resume::<u8>(&token), ErrorKind::Token, &["no key"]);

    let renewed = rotated.with_seal_context("user-1").resume::<u8>(&token)?.token()?;
    assert_eq!(retired.resume::<u8>(&renewed)?.await?, 7);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_expires_by_the_lifetime_that_it_was_given() -> Result<()> {
    let fake = Fake::monitor([]);
    let lasting = |lifetime| sealed(&fake, Seal::new(KEY).expires_after(lifetime));
    let (expired, fresh) = (lasting(Duration::ZERO), lasting(Duration::MAX));
    assert_error(fresh.resume::<()>(&token_of(&expired).await?), ErrorKind::Token, &["expired"]);
    assert!(expired.resume::<()>(&token_of(&fresh).await?).is_ok());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn every_token_of_a_client_with_a_seal_is_sealed() -> Result<()> {
    let client = of_a_user(&Fake::monitor([status(403)]));
    let poller = begin(&client, "POST /jobs").await?;
    let (own, handles) = (poller.token()?, poller.handle().token()?);
    let error = poller.await.unwrap_err();
    let shared = begin(&client, "POST /jobs").await?.share().await.unwrap_err();
    let routes = client.status::<()>(&client.attach_url::<()>("/ops/1")?.token()?).await;
    let errors = [error, shared, routes.unwrap_err()].map(|error| error.token().unwrap().clone());
    assert!([own, handles].iter().chain(&errors).all(Token::is_sealed));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_plain_token_is_refused_until_its_owner_seals_it() -> Result<()> {
    let fake = Fake::monitor([done(7)]);
    let (plain, client) = (token_of(&fake.client()).await?, of_a_user(&fake));
    assert_error(client.resume::<u8>(&plain), ErrorKind::Token, &["not sealed"]);
    assert_eq!(client.resume::<u8>(&Seal::new(KEY).seal(&plain, "user-1")?)?.await?, 7);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_context_without_a_key_is_a_mistake() {
    let client = Fake::monitor([]).client().with_seal_context("user-1");
    assert_error(token_of(&client).await, ErrorKind::InvalidInput, &["without a key"]);
}

#[tokio::test(start_paused = true)]
async fn a_poller_without_a_client_can_be_sealed_by_hand() -> Result<()> {
    let (seal, operation) = (Seal::new(KEY), Scripted::new([Say::Done]));
    let plain = Poller::new(operation.clone()).token()?;
    let token = seal.seal(&plain, "")?;
    assert_error(Poller::resume(&token, |_: Value| Ok(operation)), ErrorKind::Token, &["sealed"]);
    assert_eq!(seal.open(&token, "")?, plain);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_browser_that_replays_its_first_token_cannot_outrun_the_hint() -> Result<()> {
    let running = says("Running").header("Retry-After", "10");
    let fake = Fake::monitor([running.clone(), running, done(7)]);
    let client = of_a_user(&fake);
    let token = client.attach_url::<u8>("/ops/1")?.token()?;
    let result = loop {
        let asked = tokio::time::Instant::now();
        let (poller, twin) = tokio::join!(client.status::<u8>(&token), client.status::<u8>(&token));
        assert_eq!(asked.elapsed(), Duration::ZERO);
        twin?.token()?;
        match poller? {
            poller if poller.status().is_final() => break poller.await?,
            _ => tokio::time::sleep(secs(0.5)).await,
        }
    };
    assert_eq!(result, 7);
    assert_eq!(fake.times()[..3], [0, 10_000, 20_000]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_status_route_asks_nothing_before_the_token_is_due() -> Result<()> {
    let fake = Fake::new().on("POST /jobs", [accepted().header("Retry-After", "60")]);
    let token = token_of(&of_a_user(&fake)).await?;
    let poller = of_a_user(&fake).status::<()>(&token).await?;
    assert_eq!((poller.status(), fake.routes().len()), (Status::Running, 1));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_status_route_answers_a_throttled_poll_at_once_and_keeps_its_hint() -> Result<()> {
    let fake = Fake::monitor([status(429).header("Retry-After", "30")]);
    let client = of_a_user(&fake);
    let token = client.attach_url::<()>("/ops/1")?.token()?;
    assert!(client.status::<()>(&token).await.unwrap_err().is_transient());
    tokio::time::sleep(secs(29.0)).await;
    assert!(!client.status::<()>(&token).await?.status().is_final());
    assert_eq!(fake.times(), [0]);
    Ok(())
}

/// The clocks must run here, because the fault lay in converting from one to the other.
#[tokio::test]
async fn renewing_a_token_again_and_again_does_not_put_off_its_poll() -> Result<()> {
    let fake = Fake::new().on("POST /jobs", [accepted().header("Retry-After", "3600")]);
    let client = fake.client();
    let first = token_of(&client).await?;
    let (mut token, began) = (first.clone(), std::time::Instant::now());
    for _ in 0..1000 {
        token = client.status::<()>(&token).await?.token()?;
    }
    let delay = token.due_at().duration_since(first.due_at()).unwrap_or_default();
    assert!(delay < began.elapsed() / 2, "{delay:?}");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_that_would_expire_before_it_is_due_causes_a_warning() -> Result<()> {
    for (hint, warns) in [("30", false), ("7200", true)] {
        let (log, _guard) = crate::logs::Log::capture();
        let fake = Fake::new().on("POST /jobs", [accepted().header("Retry-After", hint)]);
        token_of(&sealed(&fake, Seal::new(KEY).expires_after(secs(3600.0)))).await?;
        assert_eq!(log.text().contains("expires before its poll is due"), warns);
    }
    Ok(())
}
