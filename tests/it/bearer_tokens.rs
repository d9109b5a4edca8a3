//! An access token that has been replaced, or that has lapsed early.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use futures_util::future::join_all;
use lro::{
    Client, Error, ErrorKind, Result,
    auth::{AccessToken, Bearer, TokenCredential, TokenRequest},
};
use tokio::time::sleep;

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
    let fake = Fake::monitor([status(403), status(403), status(403), done(1)]);
    let flaky =
        |call| if call == 1 { Err(Error::other("busy").transient()) } else { numbered(call) };
    let (client, credential) = signed(&fake, flaky);
    assert_eq!(run(&client, "POST /jobs").await?, 1);
    assert_eq!(credential.calls.load(SeqCst), 2);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_fleet_that_is_forbidden_causes_one_refresh() {
    let (client, credential) = signed(&Fake::monitor([status(403)]), numbered);
    let fleet = (0..1000).map(async |index| {
        sleep(secs(f64::from(index) * 0.02)).await;
        assert_error(run(&client, "POST /jobs").await, ErrorKind::Http, &["403"]);
    });
    join_all(fleet).await;
    assert_eq!(credential.calls.load(SeqCst), 2);
}
