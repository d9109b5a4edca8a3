use std::{
    io,
    sync::{Arc, Mutex},
};

use lro::{
    Client, Result,
    auth::{AccessToken, Bearer},
    pipeline::Retry,
    reqwest::Request,
};
use serde_json::json;
use tracing::{Level, subscriber::DefaultGuard};
use tracing_subscriber::fmt::format::FmtSpan;

use crate::fake::*;

#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<u8>>>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Log {
    pub fn capture() -> (Self, DefaultGuard) {
        // With a single subscriber, tracing would cache the disinterest of other tests' threads.
        static SECOND: std::sync::OnceLock<tracing::Dispatch> = std::sync::OnceLock::new();
        SECOND.get_or_init(|| tracing_subscriber::fmt().with_writer(io::sink).finish().into());
        let log = Self::default();
        let writer = log.clone();
        let subscriber =
            tracing_subscriber::fmt().with_max_level(Level::TRACE).with_span_events(FmtSpan::CLOSE);
        (
            log,
            tracing::subscriber::set_default(
                subscriber.with_ansi(false).with_writer(move || writer.clone()).finish(),
            ),
        )
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_and_its_requests_have_spans_and_each_fault_is_logged() -> Result<()> {
    let (log, _guard) = Log::capture();
    Fake::monitor([status(503), dropped(), status(429), status(404), done(1)])
        .run("POST /jobs")
        .await?;
    let text = log.text();
    let fields = [
        r#"lro.wait{lro.kind="http"}:lro.request{otel.name="GET" otel.kind="client" http.request.method="GET""#,
        r#"http.request.resend_count=2 server.address="home.test" server.port=443 url.full="https://home.test/ops/1""#,
        r#"http.response.status_code=503 error.type="503" otel.status_code="ERROR""#,
        r#"error.type="Transport""#,
    ];
    for field in fields {
        assert!(text.contains(field), "{field} in {text}");
    }
    let warnings: Vec<_> = text.lines().filter(|line| line.contains("WARN")).collect();
    assert_eq!(warnings.len(), 4);
    assert!(
        warnings
            .iter()
            .zip(["503", "reset", "429", "404"])
            .all(|(line, fault)| line.contains(fault)),
        "{warnings:?}"
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn only_allowed_values_show_and_no_secret_does() -> Result<()> {
    let (log, _guard) = Log::capture();
    let echo = json!({ "error": { "message": "no route for /op?key=s3cret-q with s3cret-h, s3cret-t or s3cret-c" } });
    let start = status(202)
        .header("Location", "/op?sig=s3cret-sig&key=s3cret-q")
        .header("Set-Cookie", "s3cret")
        .header("x-shown", "yes");
    let fake =
        Fake::new().on("POST /jobs?top=5&key=s3cret-q", [start.header("x-hidden", "s3cret")]);
    let fake = fake.on(
        "GET /op?sig=s3cret-sig&key=s3cret-q",
        [status(429).json(echo.clone()), dropped(), status(400).json(echo)],
    );
    let token = AccessToken::new("s3cret-t", secs(1e6));
    let bearer = Bearer::new(token.clone(), ["s"]);
    let builder = fake
        .builder()
        .api_key_query("key", "s3cret-q")
        .api_key_header("x-pass", "s3cret-h")
        .bearer(bearer.clone());
    let builder = builder
        .log_query("top")
        .log_query("key")
        .log_header("X-Shown")
        .log_header("x-pass")
        .log_header("authorization");
    let mut shown = format!("{builder:?} {bearer:?} {token:?}");
    let client = builder.build()?;
    let poller =
        client.begin::<()>(client.post("/jobs?top=5").header("x-api-key", "s3cret-c")).await?;
    shown += &format!(
        "{client:?} {poller:?} {:?} {:?} {:?}",
        poller.handle(),
        poller.token(),
        poller.last_progress()
    );
    let error = poller.await.unwrap_err();
    shown += &format!(
        "{error:#} {error:?} {:?} {:?} {}",
        error.response(),
        error.service_error(),
        log.text()
    );
    assert!(!shown.contains("s3cret"), "{shown}");
    for expected in [
        "top=5&key=REDACTED",
        "x-shown: yes",
        "x-hidden: REDACTED",
        "location: /op?sig=REDACTED",
        "no route for",
    ] {
        assert!(shown.contains(expected), "{expected} in {shown}");
    }
    Ok(())
}

#[tokio::test]
async fn transport_errors_lose_the_url_that_they_hold() -> Result<()> {
    let closed = format!(
        "http://{}",
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
    );
    let builder = || {
        Client::builder(&closed).api_key_query("key", "s3cret").retry(Retry::new().max_retries(0))
    };
    let middleware = reqwest_middleware::ClientBuilder::new(lro::reqwest::Client::new()).build();
    let chatty =
        tower::service_fn(
            |request: Request| async move { Err(format!("refused: {}", request.url())) },
        );
    for (builder, never_left) in [
        (builder(), true),
        (builder().transport(middleware), true),
        (builder().transport(chatty), false),
    ] {
        let client = builder.build()?;
        let error = client.begin::<()>(client.post("/jobs")).await.unwrap_err();
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |&it| it.source());
        let shown: String = causes.map(|cause| format!("{cause} {cause:?}")).collect();
        assert!(shown.contains("refused") && !shown.contains("s3cret"), "{shown}");
        assert_eq!(error.may_have_started(), !never_left);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_unknown_word_is_logged_once() -> Result<()> {
    let (log, _guard) = Log::capture();
    let polls = ["Brewing", "Brewing", "Running", "Pouring", "Brewing"].map(says);
    Fake::monitor(polls.into_iter().chain([done(1)])).run("POST /jobs").await?;
    let text = log.text();
    let warned = text.lines().filter(|line| line.contains("WARN"));
    let words: Vec<_> = warned.filter_map(|line| line.split("word=").nth(1)).collect();
    assert_eq!(words, [r#""Brewing""#, r#""Pouring""#]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn poll_until_done_reads_the_result_inside_its_span_as_await_does() -> Result<()> {
    let _guard = tracing::subscriber::set_default(tracing_subscriber::registry());
    let span = |_| tracing::Span::current().metadata().map(|span| span.name());
    assert_eq!(Fake::monitor([done(1)]).poller().await.map(span).await?, Some("lro.wait"));
    let mut poller = Fake::monitor([done(1)]).poller().await.map(span);
    assert_eq!(poller.poll_until_done().await?, Some("lro.wait"));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_poller_displays_as_its_url_and_id_with_no_secret() -> lro::Result<()> {
    let at = |url: &str| status(202).header("Operation-Location", url);
    for (start, name) in [
        (at("/ops/1?sig=abc"), "https://home.test/ops/1?sig=REDACTED"),
        (
            at("/s3cret-key/op").header("Operation-Id", "e"),
            "operation e at https://home.test/REDACTED/op",
        ),
        (status(204).header("Operation-Id", "s3cret-key"), "operation REDACTED"),
        (status(204).header("Operation-Id", "nightly#42"), "operation nightly#42"),
        (status(204), "an operation that ended at once"),
    ] {
        let builder = Fake::new().on("POST /jobs", [start]).builder();
        let client = builder.api_key_header("api-key", "s3cret-key").build()?;
        assert_eq!(begin(&client, "POST /jobs").await?.to_string(), name);
    }
    Ok(())
}
