//! Faults of connections, proxies and encodings. Most need a real socket on loopback.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use lro::{
    Client, ClientBuilder, ErrorKind, Result,
    pipeline::Retry,
    reqwest::{self, header::HeaderMap},
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use wiremock::{Mock, MockServer, ResponseTemplate, matchers::method};

use crate::{fake::*, network::listen};

const DONE: &str = r#"{"status":"Succeeded","result":1}"#;

async fn monitor(poll: ResponseTemplate) -> MockServer {
    let server = MockServer::start().await;
    let accepted = ResponseTemplate::new(202).insert_header("Operation-Location", "/op");
    Mock::given(method("POST")).respond_with(accepted).mount(&server).await;
    Mock::given(method("GET")).respond_with(poll).mount(&server).await;
    server
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn encoded(encoding: &str, body: Vec<u8>) -> ResponseTemplate {
    ResponseTemplate::new(200).insert_header("content-encoding", encoding).set_body_bytes(body)
}

fn once(builder: ClientBuilder) -> Result<Client> {
    builder.retry(Retry::new().max_retries(0)).build()
}

#[tokio::test(start_paused = true)]
async fn a_start_that_met_a_500_may_have_started() {
    for replies in [vec![status(500)], vec![status(500), status(400)]] {
        let fake = Fake::new().on("POST /jobs", replies);
        let error =
            assert_error(fake.run("POST /jobs").await, ErrorKind::Http, &["may have started"]);
        assert!(error.may_have_started() && !error.is_transient());
    }
}

#[tokio::test(start_paused = true)]
async fn the_repeat_after_a_500_can_be_forbidden() -> Result<()> {
    for (start, sent) in [("POST /jobs", 1), ("PUT /jobs", 4)] {
        let fake = Fake::new().on(start, [status(500)]);
        let client = fake.builder().retry(Retry::new().repeat_after_500(false)).build()?;
        assert_error(run(&client, start).await, ErrorKind::Http, &["may have started"]);
        assert_eq!(fake.seen().len(), sent);
    }
    Ok(())
}

/// The environment belongs to the whole process, so the client runs in a child.
#[tokio::test]
async fn credentials_for_loopback_pass_by_the_environments_proxy() -> Result<()> {
    if let Ok(endpoint) = std::env::var("LRO_TEST_ENDPOINT") {
        let builder = || Client::builder(&endpoint).api_key_header("key", "s3cret");
        for builder in [builder(), builder().http(reqwest::Client::builder())] {
            assert_eq!(run(&once(builder)?, "POST /jobs").await?, 1);
        }
        assert_eq!(run(&once(Client::builder(&endpoint))?, "POST /jobs").await?, 2);
        return Ok(());
    }
    let says = |body: String| monitor(ResponseTemplate::new(200).set_body_string(body));
    let (service, proxy) = (says(DONE.into()).await, says(DONE.replace('1', "2")).await);
    let child = tokio::process::Command::new(std::env::current_exe().unwrap())
        .arg("credentials_for_loopback_pass_by")
        .env_clear()
        .envs([("LRO_TEST_ENDPOINT", service.uri()), ("HTTP_PROXY", proxy.uri())])
        .output();
    let output = child.await.unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    let proxied = proxy.received_requests().await.unwrap();
    assert!(proxied.len() == 2 && proxied.iter().all(|it| !it.headers.contains_key("key")));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_http_url_for_the_endpoints_own_host_is_polled_over_https() -> Result<()> {
    let fake = Fake::new()
        .on("POST /jobs", [redirect(202, "http://home.test/a")])
        .on("GET /a", [redirect(307, "http://HOME.test:80/b")])
        .on("GET /b", [redirect(303, "http://home.test:443/r")])
        .on("GET /r", [ok(1.into())]);
    assert_eq!(run(&fake.builder().api_key_header("key", "k").build()?, "POST /jobs").await?, 1);
    assert_eq!(fake.values("key"), ["k"; 4]);
    Ok(())
}

#[tokio::test]
#[ignore = "takes 45 s, because the kernel's clock cannot be paused"]
async fn a_server_may_leave_an_upload_unread_for_as_long_as_a_try_allows() -> Result<()> {
    const LENGTH: usize = 32 << 20;
    let (port, _) = listen(async |mut socket| {
        tokio::time::sleep(secs(45.0)).await;
        _ = socket.read_exact(&mut vec![0; LENGTH]).await;
        _ = socket.write_all(b"HTTP/1.1 204 \r\n\r\n").await;
        _ = socket.read_to_end(&mut Vec::new()).await;
    })
    .await;
    let client = once(Client::builder(format!("http://127.0.0.1:{port}")).try_timeout(secs(90.0)))?;
    assert_eq!(client.send(client.post("/").body(vec![0; LENGTH])).await?.status(), 204);
    Ok(())
}

#[cfg(any(feature = "rustls", feature = "native-tls"))]
#[tokio::test]
async fn a_failure_to_connect_is_never_a_start() -> Result<()> {
    let hangs_up = listen(async |socket| drop(socket)).await.0;
    let never_shakes_hands =
        listen(async |mut socket| _ = socket.read_to_end(&mut Vec::new()).await).await.0;
    let at = |port| Client::builder(format!("https://127.0.0.1:{port}"));
    let middleware = reqwest_middleware::ClientBuilder::new(reqwest::Client::new()).build();
    let builders = [
        at(hangs_up).transport(middleware),
        at(hangs_up).transport(reqwest::Client::new()),
        at(never_shakes_hands).try_timeout(secs(2.0)),
        at(never_shakes_hands).try_timeout(secs(2.0)).http(reqwest::Client::builder()),
    ];
    let starts = builders.map(async |builder| run(&once(builder)?, "POST /jobs").await);
    for outcome in futures_util::future::join_all(starts).await {
        let error = assert_error(outcome, ErrorKind::Transport, &[]);
        assert!(!error.may_have_started() && error.is_transient(), "{error:#}");
    }
    Ok(())
}

#[tokio::test]
async fn a_reply_that_can_never_be_read_is_asked_for_once() -> Result<()> {
    let mut crowded = ResponseTemplate::new(200);
    for index in 0..200 {
        crowded = crowded.insert_header(format!("x-{index}"), "1");
    }
    let replies = [
        (crowded, ErrorKind::Limit, "too many headers"),
        (
            ResponseTemplate::new(200).insert_header("x", "1".repeat(1 << 20)),
            ErrorKind::Limit,
            "too large",
        ),
        (encoded("gzip", DONE.into()), ErrorKind::Decode, "cannot be inflated"),
        (encoded("gzip", gzip(DONE)[..20].into()), ErrorKind::Decode, "cannot be inflated"),
        (encoded("deflate", DONE.into()), ErrorKind::Decode, "cannot be inflated"),
    ];
    for (reply, kind, mention) in replies {
        let server = monitor(reply).await;
        let poller = begin(&Client::builder(server.uri()).build()?, "POST /jobs").await?;
        let error = assert_error(poller.with_timeout(secs(5.0)).await, kind, &[mention]);
        assert!(error.token().is_some() && server.received_requests().await.unwrap().len() == 2);
    }
    Ok(())
}

#[tokio::test]
async fn gzip_in_several_members_is_read_whole_and_streamed_whole() -> Result<()> {
    let (front, back) = DONE.split_at(9);
    let server = monitor(encoded("gzip", [gzip(front), gzip(""), gzip(back)].concat())).await;
    let client = once(Client::builder(server.uri()))?;
    assert_eq!(begin(&client, "POST /jobs").await?.with_timeout(secs(5.0)).await?, 1);
    assert_eq!(client.stream(client.get("/op")).await?.text().await.unwrap(), DONE);
    Ok(())
}

#[tokio::test]
async fn a_callers_choices_on_reqwests_builder_stand() -> Result<()> {
    let server = monitor(encoded("gzip", gzip(DONE))).await;
    let with = |http| Client::builder(server.uri()).http(http).build();
    let raw = with(reqwest::Client::builder().no_gzip())?;
    assert_eq!(raw.send(raw.get("/op")).await?.body(), gzip(DONE));

    let own = [("accept", "text/csv"), ("accept-encoding", "gzip")];
    let headers =
        HeaderMap::from_iter(own.map(|(name, it)| (name.parse().unwrap(), it.parse().unwrap())));
    run(&with(reqwest::Client::builder().default_headers(headers))?, "POST /jobs").await?;
    let poll = server.received_requests().await.unwrap().pop().unwrap();
    assert!(own.iter().all(|(name, value)| poll.headers[*name] == value));
    Ok(())
}

#[tokio::test]
async fn a_start_whose_reply_has_too_many_headers_is_not_repeated_and_the_limit_can_rise()
-> Result<()> {
    let crowded = (0..150).fold(ResponseTemplate::new(204), |reply, index| {
        reply.insert_header(format!("x-{index}"), "1")
    });
    let server = MockServer::start().await;
    Mock::given(wiremock::matchers::any()).respond_with(crowded).mount(&server).await;
    let client = Client::builder(server.uri()).repeatable_starts(true).build()?;
    let error =
        assert_error(run(&client, "PUT /jobs").await, ErrorKind::Limit, &["too many headers"]);
    assert!(error.may_have_started() && !error.is_transient());
    assert_eq!(server.received_requests().await.unwrap().len(), 1);

    let roomy = lro::reqwest::Client::builder().http1_max_headers(500);
    run(&Client::builder(server.uri()).http(roomy).build()?, "PUT /jobs").await.map(drop)
}
