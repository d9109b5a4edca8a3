//! An access token that has been replaced, or that has lapsed early.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use lro::{
    Client, Result,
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
