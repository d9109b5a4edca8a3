//! `Client::status` returns at once, and no old token outruns the service.

use lro::{Client, ErrorKind, PollOptions, Protocol, Result, Status, Token};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};

use crate::fake::*;

fn token_for(client: &Client, url: &str) -> Result<Token> {
    client.attach_url::<()>(url)?.token()
}

#[tokio::test(start_paused = true)]
async fn a_token_that_is_replayed_after_the_end_polls_once_in_each_minimum_interval() -> Result<()>
{
    let fake = Fake::monitor([done(1)]);
    let client = fake.client();
    let (token, mut endings) = (token_for(&client, "/ops/1")?, 0);
    for _ in 0..100 {
        endings += u32::from(client.status::<()>(&token).await?.status() == Status::Succeeded);
        sleep(secs(0.01)).await;
    }
    assert_eq!((endings, fake.times()), (4, vec![0, 250, 500, 750]));
    Ok(())
}

/// A token's times are by the wall clock, which is not paused. This makes one due.
fn due_now(token: &Token) -> Token {
    let time = &content(token).parse::<Value>().unwrap()["time"];
    changed(token, &format!(r#""due":{}"#, time["due"]), &format!(r#""due":{}"#, time["last"]))
}

fn moved_with_a_hint(code: u16) -> Reply {
    redirect(code, "/ops/2").header("Retry-After", "600")
}

#[tokio::test(start_paused = true)]
async fn it_leaves_a_redirects_hint_to_the_next_call() -> Result<()> {
    let fake = Fake::monitor([moved_with_a_hint(307)]).on("GET /ops/2", [done(1)]);
    let (client, began) = (fake.client(), Instant::now());
    let poller = client.status::<()>(&token_for(&client, "/ops/1")?).await?;
    assert_eq!((began.elapsed(), poller.next_poll_at()), (secs(0.0), Some(began + secs(600.0))));
    sleep(secs(600.0)).await;
    assert_eq!(client.status::<Value>(&due_now(&poller.token()?)).await?.await?, 1);
    assert_eq!(fake.routes(), ["GET /ops/1", "GET /ops/2"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_redirects_hint_survives_a_dropped_wait_and_is_no_fault() -> Result<()> {
    let fake = Fake::monitor([moved_with_a_hint(302)]).on("GET /ops/2", [done(1)]);
    let options = PollOptions::new().jitter(0.0).tolerance(secs(0.0));
    let mut poller = fake.poller().await.with_options(options);
    timeout(secs(100.0), poller.poll_until_done()).await.unwrap_err();
    assert_eq!(poller.await?, 1);
    assert_eq!(fake.times(), [0, 250, 600_250]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn redirects_with_hints_cannot_go_on_for_ever() {
    let fake = Fake::monitor([moved_with_a_hint(307)]).on("GET /ops/2", [moved_with_a_hint(307)]);
    assert_error(fake.run("POST /jobs").await, ErrorKind::Protocol, &["20 redirects"]);

    let outage = status(503).header("Retry-After", "100");
    let fake = Fake::monitor([moved_with_a_hint(307)]).on("GET /ops/2", [outage]);
    assert_error(fake.run("POST /jobs").await, ErrorKind::Http, &["gave up"]);
}

#[tokio::test(start_paused = true)]
async fn only_a_trusted_token_can_have_a_post_redirected() -> Result<()> {
    let description = json!({ "poll": "POST /ops/1", "rules": [{ "then": "succeeded" }] });
    let protocol = Protocol::described(description.try_into()?);
    let cases =
        [(307, true, "POST /ops/2"), (307, false, "POST /ops/1"), (303, false, "GET /ops/2")];
    for (code, is_trusted, route) in cases {
        let fake = Fake::new()
            .on(route, [status(200)])
            .on("POST /ops/1", [moved_with_a_hint(code), status(200)]);
        let client =
            fake.builder().trust_tokens(is_trusted).build()?.with_protocol(protocol.clone());
        let token = client.status::<()>(&client.attach::<()>()?.token()?).await?.token()?;
        client.resume::<()>(&token)?.await?;
        assert_eq!(fake.routes(), ["POST /ops/1", route]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn it_does_not_wait_out_another_operations_throttle() -> Result<()> {
    let throttled = status(429).header("Retry-After", "900").after(1.0);
    let fake = Fake::monitor([done(1)]).on("GET /ops/0", [throttled]);
    let client = fake.builder().shared_throttling(true).max_in_flight(1).build()?;
    let (began, ask) =
        (Instant::now(), async |url| client.status::<Value>(&token_for(&client, url)?).await);
    // One is in the queue when the pause begins, and one comes after that.
    let (other, queued) = tokio::join!(ask("/ops/0"), ask("/ops/1"));
    let (queued, later) = (queued?, ask("/ops/1").await?);
    assert!(other.is_err() && began.elapsed() == secs(1.0));
    assert_eq!([queued.next_poll_at(), later.next_poll_at()], [Some(began + secs(901.0)); 2]);
    assert_eq!(later.await?, 1);
    Ok(())
}
