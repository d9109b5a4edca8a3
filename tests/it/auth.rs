use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use futures_util::future::try_join_all;
use lro::{
    Client, Error, ErrorKind, Result,
    auth::{AccessToken, Bearer, TokenCredential, TokenRequest},
};
use tokio::time::{sleep, timeout};

use crate::fake::*;

/// Takes a second to issue `t1`, `t2` and so on, each for an hour.
#[derive(Default)]
struct Issuer {
    asked: Mutex<Vec<TokenRequest>>,
    down: AtomicBool,
}

impl TokenCredential for Issuer {
    async fn get_token(&self, request: &TokenRequest) -> Result<AccessToken> {
        self.asked.lock().unwrap().push(request.clone());
        sleep(secs(1.0)).await;
        if self.down.load(SeqCst) {
            return Err(Error::other("issuer is down"));
        }
        Ok(AccessToken::new(format!("t{}", self.asked().len()), secs(3600.0)))
    }
}

impl Issuer {
    fn asked(&self) -> Vec<TokenRequest> {
        self.asked.lock().unwrap().clone()
    }
}

fn signed(fake: &Fake, adjust: impl FnOnce(Bearer) -> Bearer) -> (Client, Arc<Issuer>) {
    let issuer = Arc::new(Issuer::default());
    (
        fake.builder().bearer(adjust(Bearer::new(Arc::clone(&issuer), ["scope"]))).build().unwrap(),
        issuer,
    )
}

fn tokens(fake: &Fake) -> String {
    fake.values("authorization").join(",").replace("Bearer ", "")
}

fn challenge(text: &str) -> Reply {
    status(401).header("WWW-Authenticate", text)
}

#[tokio::test(start_paused = true)]
async fn one_operation_outlives_three_tokens() -> Result<()> {
    let fake = Fake::monitor(
        vec![says("Running").header("Retry-After", "1700"); 7].into_iter().chain([done(1)]),
    );
    let (client, issuer) = signed(&fake, |it| it);
    assert_eq!(run(&client, "POST /jobs").await?, 1);
    assert_eq!(tokens(&fake), "t1,t1,t1,t2,t2,t3,t3,t4,t4");
    assert_eq!(issuer.asked()[3].scopes(), ["scope"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_thousand_pollers_cause_one_refresh() -> Result<()> {
    // Ahead of expiry, after it, and on a rejection.
    for (wait, rejections) in [("3400", 0), ("4000", 0), ("10", 64)] {
        let polls = vec![status(401).after(0.1); rejections].into_iter().chain([done(1)]);
        let fake = Fake::monitor(polls).on("POST /jobs", [accepted().header("Retry-After", wait)]);
        let (client, issuer) = signed(&fake, |it| it);
        let pollers = try_join_all((0..1000).map(|_| begin(&client, "POST /jobs"))).await?;
        assert_eq!(issuer.asked().len(), 1);
        try_join_all(pollers.into_iter().map(IntoFuture::into_future)).await?;
        assert_eq!(issuer.asked().len(), 2, "{wait}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_old_token_serves_while_it_is_valid() -> Result<()> {
    let fake = Fake::new().on("GET /a", [status(200)]);
    let (client, issuer) = signed(&fake, |it| it);
    client.send(client.get("/a")).await?;
    issuer.down.store(true, SeqCst);
    for wait in [3400.0, 1.0, 1.0] {
        sleep(secs(wait)).await;
        client.send(client.get("/a")).await?;
    }
    assert_eq!((&*tokens(&fake), issuer.asked().len()), ("t1,t1,t1,t1", 2));
    sleep(secs(200.0)).await;
    assert_error(client.send(client.get("/a")).await, ErrorKind::Credential, &["issuer is down"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_refresh_outlives_the_request_that_began_it_while_another_waits() -> Result<()> {
    let (client, issuer) = signed(&Fake::new().on("GET /a", [status(200)]), |it| it);
    let get = || client.send(client.get("/a"));
    let (left, stayed) = tokio::join!(timeout(secs(0.5), get()), get());
    assert!(left.is_err() && stayed.is_ok());
    assert_eq!(issuer.asked().len(), 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn every_try_is_signed_afresh() -> Result<()> {
    let fake = Fake::new()
        .on("GET /a", [status(200), status(429).header("Retry-After", "50"), status(200)]);
    let (client, _) = signed(&fake, |it| it);
    client.send(client.get("/a")).await?;
    sleep(secs(3290.0)).await;
    client.send(client.get("/a")).await?;
    assert_eq!(tokens(&fake), "t1,t1,t2");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_rejected_token_is_refreshed_once_and_not_sent_twice() -> Result<()> {
    let fake = Fake::new().on("POST /a", [status(401)]);
    let fixed =
        fake.builder().bearer(Bearer::new(AccessToken::new("fixed", secs(1e9)), ["s"])).build()?;
    for client in [signed(&fake, |it| it).0, fixed] {
        assert_error(client.send(client.post("/a")).await, ErrorKind::Http, &["401"]);
    }
    assert_eq!(tokens(&fake), "t1,t2,fixed");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_claims_challenge_is_answered() -> Result<()> {
    let challenges = [
        challenge(r#"Bearer realm="", error="insufficient_claims", claims="eyJhIjoiPz8/In0=""#),
        challenge(
            r#"Negotiate abc==, PoP claims="e30=", bearer realm="a,\"b", Bearer Claims = "eyJhIjoiPz8_In0""#,
        ),
        challenge("Basic realm=x").header("WWW-Authenticate", r#"Bearer claims="{\"a\":\"???\"}""#),
    ];
    for refusal in challenges {
        let fake = Fake::new().on("POST /a", [refusal, status(200)]);
        let (client, issuer) = signed(&fake, |it| it);
        client.send(client.post("/a").body("b")).await?;
        client.send(client.post("/a")).await?;
        assert_eq!(
            issuer.asked().iter().map(TokenRequest::claims).collect::<Vec<_>>(),
            [None, Some(r#"{"a":"???"}"#)]
        );
        assert_eq!((&*tokens(&fake), &*fake.seen()[1].body), ("t1,t2,t2", "b"));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn callbacks_learn_the_scope_from_a_challenge() -> Result<()> {
    let storage = challenge(
        "Bearer authorization_uri=https://login.test/tenant resource_id=https://storage.test",
    );
    let fake = Fake::new().on("GET /a", [storage, status(200), status(200), status(401)]);
    let (client, issuer) = signed(&fake, |bearer| {
        bearer.on_request(|_, usual| usual.tenant().is_some().then_some(usual)).on_challenge(
            |challenge, _| {
                let tenant = challenge.get("authorization_uri")?.rsplit('/').next()?;
                Some(TokenRequest::new([challenge.get("resource_id")?]).with_tenant(tenant))
            },
        )
    });
    client.send(client.get("/a")).await?;
    client.send(client.get("/a")).await?;
    assert_error(client.send(client.get("/a")).await, ErrorKind::Http, &["401"]);
    assert_eq!(tokens(&fake), ",t1,t1,t1");
    assert_eq!(issuer.asked(), [TokenRequest::new(["https://storage.test"]).with_tenant("tenant")]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn auxiliary_tokens_go_beside_the_primary_and_no_further() -> Result<()> {
    let fake = Fake::new()
        .on("GET /a", [redirect(302, "https://other.test/b")])
        .on("GET https://other.test/b", [status(200)]);
    let other = |secret| AccessToken::new(secret, secs(60.0));
    let (client, _) = signed(&fake, |it| it.auxiliary(other("x")).auxiliary(other("y")));
    client.send(client.get("/a")).await?;
    assert_eq!(fake.values("x-ms-authorization-auxiliary"), ["Bearer x, Bearer y", ""]);
    assert_eq!(tokens(&fake), "t1,");
    Ok(())
}
