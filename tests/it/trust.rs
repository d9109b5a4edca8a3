use lro::{
    ErrorKind, Result,
    auth::{AccessToken, Bearer},
    pipeline::{Phase, Pipeline, Place, policy_fn},
    reqwest::header::HeaderValue,
};
use serde_json::json;

use crate::fake::*;

#[tokio::test(start_paused = true)]
async fn credentials_go_to_trusted_origins_only_before_and_after_a_resume() -> Result<()> {
    let origins = [
        ("https://home.test", true),
        ("https://exact.test:8443", true),
        ("https://a.wild.test", true),
        ("https://a.b.wild.test", true),
        ("http://127.0.0.1:9", true),
        ("http://home.test:81", false),
        ("https://home.test:444", false),
        ("https://home.test.evil.test", false),
        ("https://exact.test", false),
        ("https://wild.test", false),
        ("https://notwild.test", false),
        ("http://a.wild.test", false),
        ("https://a.wild.test:444", false),
        ("http://127.0.0.1:10", false),
    ];
    for (origin, trusted) in origins {
        let route = format!(
            "GET {}/op{}",
            if origin == HOME { "" } else { origin },
            if trusted { "?key=s3cret" } else { "" }
        );
        let fake = Fake::new()
            .on("POST /jobs?key=s3cret", [redirect(202, &format!("{origin}/op"))])
            .on(&route, [done(1)]);
        let builder = fake
            .builder()
            .trust("https://exact.test:8443")
            .trust("https://*.wild.test")
            .trust("http://127.0.0.1:9");
        let builder = builder.api_key_query("key", "s3cret").api_key_header("x-pass", "h");
        let client =
            builder.bearer(Bearer::new(AccessToken::new("t", secs(1e6)), ["s"])).build()?;
        let poller = begin(&client, "POST /jobs").await?;
        client.resume::<u8>(&poller.token()?)?.await?;
        poller.await?;
        for name in ["x-pass", "authorization"] {
            assert!(
                fake.values(name)[1..].iter().all(|value| value.is_empty() != trusted),
                "{origin} {name}"
            );
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_callers_own_credentials_follow_the_same_rules() -> Result<()> {
    let fake = Fake::monitor([redirect(303, "https://other.test/r")])
        .on("GET https://other.test/r", [redirect(307, "https://home.test/r")]);
    let fake = fake.on("GET /r", [ok(1.into())]);
    let (client, mut marked) = (fake.client(), HeaderValue::from_static("s3cret"));
    marked.set_sensitive(true);
    let names = ["authorization", "cookie", "ocp-apim-subscription-key", "x-marked"];
    let start =
        names[..3].iter().fold(client.post("/jobs"), |start, name| start.header(*name, "s3cret"));
    let poller = client.begin::<u8>(start.header("x-marked", marked).body("request body")).await?;
    assert!(
        !["s3cret", "request body"].iter().any(|it| content(&poller.token().unwrap()).contains(it))
    );
    poller.await?;
    for name in names {
        assert_eq!(fake.values(name), ["s3cret", "s3cret", "", "s3cret"], "{name}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn no_policy_can_send_a_credential_astray_and_a_refusal_says_why() -> Result<()> {
    let sign = policy_fn(|mut request, next| {
        request.headers_mut().insert("authorization", HeaderValue::from_static("mine"));
        next.run(request)
    });
    let fake = Fake::new()
        .on("GET https://other.test/a", [status(403)])
        .on("GET http://home.test/a", [status(401)])
        .on("GET /a", [status(401)]);
    let client = fake
        .builder()
        .pipeline(Pipeline::empty().with("sign", Place::new().phase(Phase::Sign), sign))
        .build()?;
    let get = |url| client.send(client.get(url));
    assert_error(
        get("https://other.test/a").await,
        ErrorKind::Http,
        &["withheld", "https://other.test is not trusted", "ClientBuilder::trust"],
    );
    assert_error(get("http://home.test/a").await, ErrorKind::Http, &["withheld", "not https"]);
    assert!(!get("/a").await.unwrap_err().to_string().contains("withheld"));
    assert_eq!(fake.values("authorization"), ["", "", "mine"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_echoed_key_is_sent_once_and_never_stored() -> Result<()> {
    let (key, sent) = ("s3cret+/=", "key=s3cret%2B%2F%3D");
    let last = says("Succeeded").header("Resource-Location", format!("/r?{sent}"));
    let fake = Fake::new()
        .on(
            &format!("PUT /t?{sent}"),
            [status(202).header("Operation-Location", "/op?KEY=s3cret+/=&a=%20")],
        )
        .on(&format!("GET /op?a=%20&{sent}"), [last])
        .on(&format!("GET /r?{sent}"), [redirect(302, &format!("https://other.test/r?b=1&{sent}"))])
        .on("GET https://other.test/r?b=1", [ok(1.into())]);
    let mut poller =
        begin(&fake.builder().api_key_query("key", key).build()?, &format!("PUT /t?{sent}"))
            .await?;
    for _ in 0..3 {
        assert!(!content(&poller.token()?).contains("s3cret"));
        poller.poll().await?;
    }
    assert_eq!(poller.await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_echoed_bearer_token_is_not_stored_either() -> Result<()> {
    let fake = Fake::new().on("POST /jobs", [redirect(202, "/op?access_token=s3cret&a=1")]);
    let client = fake
        .builder()
        .bearer(Bearer::new(AccessToken::new("s3cret", secs(60.0)), ["s"]))
        .build()?;
    assert_eq!(begin(&client, "POST /jobs").await?.polling_url().unwrap().query(), Some("a=1"));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_that_stands_in_brings_no_bearer_token_into_a_token() -> Result<()> {
    let start = ok(json!({ "provisioningState": "Succeeded" }))
        .header("Azure-AsyncOperation", "/op?access_token=s3cret");
    let fake = Fake::new().on("PUT /t", [start]).on("GET /op", [status(404)]);
    let bearer = Bearer::new(AccessToken::new("s3cret", secs(3600.0)), ["s"]);
    let mut poller = begin(&fake.builder().bearer(bearer).build()?, "PUT /t").await?;
    let waiting = content(&poller.token()?);
    poller.poll_until_done().await?;
    for saved in [waiting, content(&poller.token()?)] {
        assert!(saved.contains("Succeeded") && !saved.contains("s3cret"), "{saved}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_ending_that_echoes_the_key_stays_out_of_the_token() -> Result<()> {
    let failure = ok(json!({ "status": "Failed", "error": "bad key s3cret" }));
    for last in [failure, done(1).header("Location", "/x?key=s3cret")] {
        let client = Fake::monitor([last]).builder().api_key_header("key", "s3cret").build()?;
        let mut poller = begin(&client, "POST /jobs").await?;
        let ending = format!("{:?}", poller.poll_until_done().await);
        assert!(!ending.contains("s3cret") && !content(&poller.token()?).contains("s3cret"));
        assert_eq!(
            format!("{:?}", client.resume::<serde_json::Value>(&poller.token()?)?.await),
            ending
        );
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_gateway_gets_every_url_under_its_prefix_once() -> Result<()> {
    let fake = Fake::new()
        .on(
            "POST /gw/jobs",
            [status(202).header("Operation-Location", "http://backend.test:81/gwen/1?a=b")],
        )
        .on("GET /gw/gwen/1?a=b", [redirect(307, "/moved")])
        .on("GET /gw/moved", [redirect(303, "https://backend.test/gw/r")])
        .on("GET /gw/r", [ok(1.into())]);
    let client =
        fake.builder_at("https://home.test/gw/").api_key_header("key", "k").rebase(true).build()?;
    assert_eq!(client.resume::<u8>(&begin(&client, "POST /jobs").await?.token()?)?.await?, 1);
    assert_eq!(fake.values("key"), ["k"; 4]);
    Ok(())
}
