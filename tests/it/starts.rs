//! An error is transient only if repeating that very call is safe.

use lro::{ErrorKind, Poller, Result, Update, reqwest::Method};
use serde_json::{Value, json};

use crate::fake::*;

#[tokio::test(start_paused = true)]
async fn a_start_with_a_made_up_id_is_not_transient_once_it_may_have_started() -> Result<()> {
    for (fault, may_have_started) in [(dropped(), true), (status(502), true), (status(503), false)]
    {
        let fake = Fake::new().on("POST /jobs", [fault]);
        let client = fake.builder().repeatable_starts(true).build()?;
        let error = begin(&client, "POST /jobs").await.unwrap_err();
        assert_eq!(error.may_have_started(), may_have_started);
        assert_eq!(error.is_transient(), !may_have_started);
        let error = client.begin_with_id::<()>("order-7", client.post("/jobs")).await.unwrap_err();
        assert!(error.is_transient(), "the caller's own id is the same the next time");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn its_error_lets_the_caller_go_on_with_the_same_id() -> Result<()> {
    let replies = std::iter::repeat_n(dropped(), 8).chain([accepted()]);
    let fake = Fake::new().on("POST /jobs", replies);
    let client = fake.builder().repeatable_starts(true).build()?;
    let error = begin(&client, "POST /jobs").await.unwrap_err();
    let again = || client.post("/jobs").headers(error.repeat_headers().unwrap().clone());
    assert!(client.begin::<()>(again()).await.unwrap_err().is_transient());
    let _poller = client.begin::<()>(again()).await?;
    for name in ["repeatability-request-id", "repeatability-first-sent"] {
        let values = fake.values(name);
        assert!(!values[0].is_empty());
        assert_eq!(values, vec![values[0].clone(); 9]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_adopted_start_that_may_have_run_says_so() {
    let client = Fake::new().client();
    for (reply, may_have_started) in
        [(status(502), true), (cut_short(), true), (status(503), false)]
    {
        let reply = reply.send().await.unwrap();
        let error = client.adopt::<()>(Method::POST, "/jobs", reply).await.unwrap_err();
        assert_eq!(error.may_have_started(), may_have_started);
        assert_eq!(error.is_transient(), !may_have_started);
    }
}

#[tokio::test(start_paused = true)]
async fn a_poller_repeats_a_post_that_asks_but_never_one_that_starts() -> Result<()> {
    let fake = Fake::new().on("POST /status", [status(502), dropped(), ok(json!(7))]);
    let client = fake.client();
    let check = async move |()| {
        Ok(Update::succeeded(client.send(client.post("/status")).await?.json::<Value>()?, ()))
    };
    assert_eq!(Poller::from_fn("asks", (), check).await?, 7);

    let fake = Fake::new().on("POST /jobs", [status(502)]);
    let client = fake.client();
    let check = async move |()| Ok(Update::succeeded(run(&client, "POST /jobs").await?, ()));
    assert_error(
        Poller::from_fn("starts", (), check).await,
        ErrorKind::Http,
        &["may have started"],
    );
    assert_eq!(fake.routes().len(), 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_resumed_operation_gets_back_only_the_secrets_of_its_start() -> lro::Result<()> {
    let fake = Fake::monitor([done(1)]);
    let client = fake.client();
    let start = || {
        let start = client.post("https://me:pw@home.test/jobs");
        start.header("X-Api-Key", "s3cret-key").header("If-None-Match", "*")
    };
    let token = client.begin::<()>(start()).await?.token()?;
    client.with_secrets_of(start())?.resume::<()>(&token)?.await?;
    assert_eq!(fake.values("authorization"), ["Basic bWU6cHc="; 2]);
    assert_eq!(fake.values("x-api-key"), ["s3cret-key"; 2]);
    assert_eq!(fake.values("if-none-match"), ["*", ""]);
    Ok(())
}
