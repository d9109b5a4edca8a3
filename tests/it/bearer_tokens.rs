//! An access token that has been replaced, or that has lapsed early.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use futures_util::future::join_all;
use lro::{
    Batch, Client, Error, ErrorKind, Poller, Protocol, Result, Update,
    auth::{AccessToken, Bearer, TokenCredential, TokenRequest},
};
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::fake::*;

/// Gives what `answer` makes of the number of the call.
struct Counting {
    calls: AtomicUsize,
    answer: fn(usize) -> Result<String>,
}

impl TokenCredential for Counting {
    async fn get_token(&self, _: &TokenRequest) -> Result<AccessToken> {
        let secret = (self.answer)(self.calls.fetch_add(1, SeqCst))?;
        sleep(secs(0.1)).await;
        Ok(AccessToken::new(secret, secs(3600.0)))
    }
}

fn signed(fake: &Fake, answer: fn(usize) -> Result<String>) -> (Client, Arc<Counting>) {
    let credential = Arc::new(Counting { calls: 0.into(), answer });
    let bearer = Bearer::new(Arc::clone(&credential), ["s"]);
    (fake.builder().bearer(bearer).build().unwrap(), credential)
}

fn numbered(call: usize) -> Result<String> {
    Ok(format!("access-token-{call}"))
}

fn taking_403_for(status: &str) -> Result<Protocol> {
    let rules =
        json!([{ "when": { "$statusCode": 403 }, "then": status }, { "then": "succeeded" }]);
    Ok(Protocol::described(json!({ "poll": "GET /ops/1", "rules": rules }).try_into()?))
}

#[tokio::test(start_paused = true)]
async fn a_token_in_the_polling_url_stays_secret_after_refreshes() -> Result<()> {
    for link in ["/ops/access-token-0", "/ops/1?back=%2Fa%3Fauth%3Daccess-token-0"] {
        let fake = Fake::new()
            .on("POST /jobs", [status(202).header("Operation-Location", link)])
            .on("GET /a", [status(401)]);
        let (client, credential) = signed(&fake, numbered);
        let poller = begin(&client, "POST /jobs").await?;
        for _ in 0..3 {
            client.send(client.get("/a")).await.unwrap_err();
            let saved = poller.token().map(|token| content(&token));
            assert!(!saved.unwrap_or_default().contains("access-token-0"), "{link}");
        }
        assert_eq!(credential.calls.load(SeqCst), 4);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_poll_that_meets_a_403_is_repeated_only_with_another_token() -> Result<()> {
    let fake = Fake::monitor([status(403), done(1)]);
    assert_eq!(run(&signed(&fake, numbered).0, "POST /jobs").await?, 1);
    assert_eq!(
        fake.values("authorization")[1..],
        ["Bearer access-token-0", "Bearer access-token-1"]
    );

    let unchanged = |_| numbered(0);
    let broken = |call| if call == 0 { numbered(0) } else { Err(Error::other("signed out")) };
    for answer in [unchanged, broken] {
        let fake = Fake::monitor([status(403), done(1)]);
        let (client, credential) = signed(&fake, answer);
        assert_error(run(&client, "POST /jobs").await, ErrorKind::Http, &["403"]);
        assert_eq!((credential.calls.load(SeqCst), fake.routes().len()), (2, 2));
        assert_eq!(run(&client, "POST /jobs").await?, 1, "the old token stays in use");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_passing_fault_of_the_credential_after_a_403_is_outlasted() -> Result<()> {
    let fake = Fake::monitor([status(403), status(403), done(1)]);
    let flaky =
        |call| if call == 1 { Err(Error::other("busy").transient()) } else { numbered(call) };
    let (client, credential) = signed(&fake, flaky);
    assert_eq!(run(&client, "POST /jobs").await?, 1);
    assert_eq!(credential.calls.load(SeqCst), 3);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_fleet_that_is_forbidden_causes_one_refresh_in_30_seconds() {
    let (client, credential) = signed(&Fake::monitor([status(403)]), numbered);
    let fleet = (0..1000).map(async |index| {
        sleep(secs(f64::from(index) * 0.02)).await;
        assert_error(run(&client, "POST /jobs").await, ErrorKind::Http, &["403"]);
    });
    join_all(fleet).await;
    assert_eq!(credential.calls.load(SeqCst), 1 + 2);
}

#[tokio::test(start_paused = true)]
async fn a_forbidden_operation_does_not_cost_another_its_fresh_token() -> Result<()> {
    let fake = Fake::monitor([status(403), done(1)]).on("GET /forbidden", [status(403)]);
    // This credential has a cache, which gives a new token only once the old one has lapsed.
    let (client, _) = signed(&fake, |call| numbered(call / 2));
    assert_error(client.attach_url::<()>("/forbidden")?.await, ErrorKind::Http, &["403"]);
    sleep(secs(20.0)).await;
    assert_eq!(run(&client, "POST /jobs").await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_poll_by_an_ordinary_call_or_under_a_rule_for_403_gets_a_fresh_token_too() -> Result<()> {
    let lapsing = || signed(&Fake::monitor([status(403), status(200)]), numbered).0;
    let client = lapsing();
    let check = async move |()| Ok(Update::succeeded(client.send(client.get("/ops/1")).await?, ()));
    Poller::from_fn("job", (), check).await?;

    lapsing().with_protocol(taking_403_for("failed")?).attach::<()>()?.await
}

#[tokio::test(start_paused = true)]
async fn a_token_in_use_stays_secret_however_often_another_is_refreshed() -> Result<()> {
    let fake = Fake::new()
        .on("POST /jobs", [status(202).header("Operation-Location", "/ops/access-token-0")])
        .on("GET /vault", [status(401)]);
    let bearer = Bearer::new(Counting { calls: 0.into(), answer: numbered }, ["s"]);
    let two_scopes = bearer.on_request(|request, usual| {
        Some(if request.url().path() == "/vault" { TokenRequest::new(["v"]) } else { usual })
    });
    let client = fake.builder().bearer(two_scopes).build()?;
    let poller = begin(&client, "POST /jobs").await?;
    for _ in 0..70 {
        client.send(client.get("/vault")).await.unwrap_err();
    }
    assert_error(poller.token(), ErrorKind::Token, &["credential"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_rule_that_takes_403_for_running_keeps_its_pace() -> Result<()> {
    let fake = Fake::monitor(std::iter::repeat_n(status(403), 5).chain([status(200)]));
    let client = signed(&fake, |_| numbered(0)).0.with_protocol(taking_403_for("running")?);
    client.attach::<()>()?.await?;
    assert!(fake.times()[5] < 15_000, "{:?}", fake.times());
    Ok(())
}

/// Its first token comes at once. Later calls take `delay`, and those in `fails` fail.
struct Troubled {
    calls: AtomicUsize,
    delay: f64,
    fails: Range<usize>,
}

impl TokenCredential for Troubled {
    async fn get_token(&self, _: &TokenRequest) -> Result<AccessToken> {
        let call = self.calls.fetch_add(1, SeqCst);
        if call > 0 {
            sleep(secs(self.delay)).await;
        }
        if self.fails.contains(&call) {
            return Err(Error::other("busy").transient());
        }
        Ok(AccessToken::new(numbered(call)?, secs(3600.0)))
    }
}

fn troubled(delay: f64, fails: Range<usize>) -> Arc<Troubled> {
    Arc::new(Troubled { calls: 0.into(), delay, fails })
}

/// A client of a service that refuses the first token with 403, and takes any other.
fn lapsed(credential: &Arc<Troubled>) -> Client {
    let service = tower::service_fn(|request: lro::reqwest::Request| {
        let has_lapsed = request.headers()["authorization"] == "Bearer access-token-0";
        if has_lapsed { status(403) } else { done(1) }.send()
    });
    let bearer = Bearer::new(Arc::clone(credential), ["s"]);
    Client::builder(HOME).transport(service).bearer(bearer).build().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_forbidden_call_is_a_403_although_the_credential_is_down_or_hangs() {
    for (delay, waited) in [(0.0, 0), (1000.0, 30)] {
        let fake = Fake::new().on("GET /a", [status(403)]);
        let bearer = Bearer::new(troubled(delay, 1..usize::MAX), ["s"]);
        let (client, began) = (fake.builder().bearer(bearer).build().unwrap(), Instant::now());
        let error = assert_error(client.send(client.get("/a")).await, ErrorKind::Http, &["403"]);
        assert_eq!((error.is_transient(), began.elapsed().as_secs()), (false, waited));
        assert_eq!(fake.times().len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_by_ordinary_calls_outlasts_a_slow_or_flaky_credential_after_a_403() -> Result<()> {
    for (delay, fails) in [(0.1, 1..2), (12.0, 0..0)] {
        let client = lapsed(&troubled(delay, fails.clone()));
        let check =
            async move |()| Ok(Update::succeeded(client.send(client.get("/ops/1")).await?, ()));
        Poller::from_fn("job", (), check).await?;

        let client = lapsed(&troubled(delay, fails));
        let mut batch = Batch::new(0..200, async move |ids: Vec<u32>| {
            client.send(client.post("/status")).await?;
            Ok(ids.into_iter().map(|id| (id, Update::succeeded((), ()))))
        });
        for _ in 0..200 {
            batch.next().await.unwrap().1?;
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_slow_credential_replaces_a_status_routes_lapsed_token() -> Result<()> {
    let client = lapsed(&troubled(12.0, 0..0));
    let poller = client.status::<()>(&client.attach_url::<()>("/ops/1")?.token()?).await?;
    assert!(poller.status().is_final());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_slow_credential_is_asked_at_most_once_in_30_seconds() {
    let (slow, began) = (troubled(1000.0, 0..0), Instant::now());
    let client = lapsed(&slow);
    while began.elapsed() < secs(290.0) {
        _ = client.send(client.get("/ops/1")).await;
        sleep(secs(0.1)).await;
    }
    let rechecks = slow.calls.load(SeqCst) - 1;
    assert!(rechecks <= 11, "{rechecks} rechecks in {:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_rule_that_takes_403_for_running_outlasts_the_credentials_outage() -> Result<()> {
    let fake = Fake::monitor(std::iter::repeat_n(status(403), 100).chain([status(200)]));
    let bearer = Bearer::new(troubled(0.0, 1..usize::MAX), ["s"]);
    let client = fake.builder().bearer(bearer).build()?;
    client.with_protocol(taking_403_for("running")?).attach::<()>()?.await
}

#[tokio::test(start_paused = true)]
async fn forbidden_ids_end_only_their_own_jobs_while_the_credential_hangs() -> Result<()> {
    let fake = Fake::new().on("POST /bad", [status(403)]).on("POST /good", [status(200)]);
    let client = fake.builder().bearer(Bearer::new(troubled(1000.0, 0..0), ["s"])).build()?;
    let is_bad = |id: &u32| id.is_multiple_of(100);
    let mut batch = Batch::new(0..300, async move |ids: Vec<u32>| {
        client.send(client.post(if ids.iter().any(is_bad) { "/bad" } else { "/good" })).await?;
        Ok(ids.into_iter().map(|id| (id, Update::succeeded((), ()))))
    });
    for _ in 0..300 {
        let (id, ending) = batch.next().await.unwrap();
        assert_eq!(ending.is_err(), is_bad(&id), "{id}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_rule_that_takes_403_for_running_is_not_stalled_by_a_hung_credential() -> Result<()> {
    let began = Instant::now();
    let service = tower::service_fn(move |_: lro::reqwest::Request| {
        status(if began.elapsed() < secs(20.0) { 403 } else { 200 }).send()
    });
    let bearer = Bearer::new(troubled(1000.0, 0..0), ["s"]);
    let client = Client::builder(HOME).transport(service).bearer(bearer).build()?;
    let client = client.with_protocol(taking_403_for("running")?);
    client.attach::<()>()?.with_timeout(secs(120.0)).await
}
