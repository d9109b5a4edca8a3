//! `Client::status` returns at once, and no old token outruns the service.

use lro::{
    Client, Description, ErrorKind, PollOptions, Protocol, Result, Status, Token,
    pipeline::{Next, Phase, Pipeline, Place, policy_fn},
    reqwest::{Request, header::HeaderValue},
};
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

#[tokio::test(start_paused = true)]
async fn an_old_token_gets_past_a_redirect_that_the_client_remembers() -> Result<()> {
    let fake = Fake::new()
        .on("POST /ops/1/wait", [moved_with_a_hint(307)])
        .on("POST /ops/2", [says("DONE")]);
    let gce = Protocol::described(Description::built_in("gce")?);
    let client = fake.client().with_protocol(gce.clone());
    let mut token = token_for(&client, "/ops/1")?;
    for expected in [Status::NotStarted, Status::Succeeded] {
        assert_eq!(client.status::<()>(&token).await?.status(), expected);
        sleep(secs(700.0)).await;
    }
    // A new client has only the plain token, which may not say where to POST. But it says why.
    let outcome = loop {
        match fake.client().with_protocol(gce.clone()).status::<()>(&due_now(&token)).await {
            Ok(poller) if fake.routes().len() < 50 => token = poller.token()?,
            outcome => break outcome,
        }
    };
    assert_error(outcome, ErrorKind::Protocol, &["20 redirects"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn it_does_not_sleep_for_the_redirect_of_a_second_request() -> Result<()> {
    let fake = Fake::new()
        .on("DELETE /things/1", [accepted()])
        .on("GET /ops/1", [says("Running"), status(404)])
        .on("GET /things/1", [moved_with_a_hint(307)])
        .on("GET /ops/2", [status(404)]);
    let mut poller = begin(&fake.client(), "DELETE /things/1").await?;
    poller.poll().await?;
    let (client, began) = (fake.client(), Instant::now());
    let error = client.status::<()>(&due_now(&poller.token()?)).await.unwrap_err();
    assert!(began.elapsed().is_zero() && error.is_transient());
    assert_eq!(error.retry_after(), Some(secs(600.0)));
    client.resume::<()>(error.token().unwrap())?.await
}

#[tokio::test(start_paused = true)]
async fn the_newest_token_outranks_a_redirect_that_another_process_has_followed() -> Result<()> {
    let fake = Fake::monitor([moved_with_a_hint(307), done(1)])
        .on("GET /ops/2", [says("Running"), status(410)]);
    let client = fake.client();
    let redirected = client.status::<Value>(&token_for(&client, "/ops/1")?).await?.token()?;
    let mut elsewhere = fake.client().resume::<Value>(&redirected)?;
    sleep(secs(700.0)).await;
    elsewhere.poll().await?;
    let ended = client.status::<Value>(&due_now(&elsewhere.token()?)).await?;
    assert_eq!(ended.status(), Status::Succeeded);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_slow_status_does_not_erase_a_later_ones_hint() -> Result<()> {
    let throttled = status(429).header("Retry-After", "900");
    let fake = Fake::monitor([says("Running").after(10.0), throttled]);
    let client = fake.client();
    let token = client.attach_url::<()>("/ops/1")?.token()?;
    let ask_after = async |seconds| {
        sleep(secs(seconds)).await;
        _ = client.status::<()>(&token).await;
    };
    tokio::join!(ask_after(0.0), ask_after(5.0), ask_after(30.0));
    assert_eq!(fake.times(), [0, 5_000]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_policys_key_that_a_redirect_echoes_stays_out_of_the_token() -> Result<()> {
    const KEY: &str = "sk-0123456789abcdef";
    let sign = async |mut request: Request, next: Next| {
        let mut key = HeaderValue::from_static(KEY);
        key.set_sensitive(true);
        request.headers_mut().insert("x-api-key", key);
        next.run(request).await
    };
    let echo = format!("/ops/2?key={KEY}");
    for first in [
        says("Running").header("Operation-Location", &echo),
        redirect(307, &echo).header("Retry-After", "1"),
    ] {
        let fake = Fake::monitor([first]).on(&format!("GET {echo}"), [says("Running")]);
        let pipeline =
            Pipeline::default().with("sign", Place::new().phase(Phase::Sign), policy_fn(sign));
        let mut poller = begin(&fake.builder().pipeline(pipeline).build()?, "POST /jobs").await?;
        poller.poll().await?;
        let saved = content(&poller.token()?);
        assert!(!saved.contains(KEY), "{saved}");
    }
    Ok(())
}

async fn a_minute_later(token: &Token) -> Token {
    sleep(secs(60.0)).await;
    aged(token, secs(60.0))
}

fn moved(to: &str) -> Reply {
    redirect(307, to).header("Retry-After", "1")
}

#[tokio::test(start_paused = true)]
async fn two_processes_that_take_turns_get_past_the_redirect_of_a_post() -> Result<()> {
    let fake =
        Fake::new().on("POST /ops/1/wait", [moved("/ops/2")]).on("POST /ops/2", [says("DONE")]);
    let gce = Protocol::described(Description::built_in("gce")?);
    let processes = [(); 2].map(|()| fake.client().with_protocol(gce.clone()));
    let mut token = processes[0].attach_url::<()>("/ops/1")?.token()?;
    for client in &processes {
        token = a_minute_later(&client.status::<()>(&token).await?.token()?).await;
    }
    assert_eq!(processes[0].status::<()>(&token).await?.status(), Status::Succeeded);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_replayed_token_does_not_send_the_newest_one_to_a_stale_hop() -> Result<()> {
    let fake = Fake::monitor([says("Running"), moved("/ops/2")])
        .on("GET /ops/2", [moved("/ops/3"), status(410)])
        .on("GET /ops/3", [done(1)]);
    let client = fake.client();
    let first = client.attach_url::<()>("/ops/1")?.token()?;
    let second = a_minute_later(&client.status::<()>(&first).await?.token()?).await;
    let newest = a_minute_later(&client.status::<()>(&second).await?.token()?).await;
    // Another tab still has the first token.
    _ = client.status::<()>(&first).await?;
    sleep(secs(60.0)).await;
    assert_eq!(client.status::<()>(&newest).await?.status(), Status::Succeeded);
    Ok(())
}
