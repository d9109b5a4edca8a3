//! A scripted HTTP service with no socket, so that tests can run on the paused clock.

use std::{
    collections::{HashMap, VecDeque},
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::{StreamExt, stream};
use lro::{
    Client, ClientBuilder, Error, HttpPoller, PollOptions, Protocol, Result,
    reqwest::{Body, Method, Request, header::HeaderMap},
};
use serde_json::{Value, json};
use tokio::time::Instant;

pub const HOME: &str = "https://home.test";

pub fn secs(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

#[derive(Clone, Debug, Default)]
pub struct Reply {
    status: u16,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
    delay: Duration,
    fault: Option<io::ErrorKind>,
    /// How much of the body is sent, and whether it then stalls or breaks off.
    stops_at: Option<(usize, bool)>,
}

pub fn status(status: u16) -> Reply {
    Reply { status, ..Reply::default() }
}

pub fn ok(body: Value) -> Reply {
    status(200).json(body)
}

pub fn accepted() -> Reply {
    status(202).header("Operation-Location", "/ops/1")
}

pub fn says(word: &str) -> Reply {
    ok(json!({ "status": word }))
}

pub fn done(result: impl Into<Value>) -> Reply {
    ok(json!({ "status": "Succeeded", "result": result.into() }))
}

pub fn redirect(code: u16, location: &str) -> Reply {
    status(code).header("Location", location)
}

pub fn dropped() -> Reply {
    Reply { fault: Some(io::ErrorKind::ConnectionReset), ..Reply::default() }
}

pub fn refused() -> Reply {
    Reply { fault: Some(io::ErrorKind::ConnectionRefused), ..Reply::default() }
}

pub fn cut_short() -> Reply {
    Reply { fault: Some(io::ErrorKind::UnexpectedEof), ..status(200) }
}

impl Reply {
    /// The head arrives, and the body breaks off.
    pub fn cut(self) -> Self {
        Self { fault: Some(io::ErrorKind::UnexpectedEof), ..self }
    }

    pub fn cut_after(self, bytes: usize) -> Self {
        Self { stops_at: Some((bytes, false)), ..self }
    }

    pub fn stalled_after(self, bytes: usize) -> Self {
        Self { stops_at: Some((bytes, true)), ..self }
    }

    pub fn header(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.headers.push((name.into(), value.as_ref().into()));
        self
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub fn json(self, body: Value) -> Self {
        self.body(body.to_string())
    }

    pub fn after(self, seconds: f64) -> Self {
        Self { delay: secs(seconds), ..self }
    }

    pub async fn send(self) -> io::Result<lro::reqwest::Response> {
        if !self.delay.is_zero() {
            tokio::time::sleep(self.delay).await;
        }
        let body = match self.fault {
            None => match self.stops_at {
                None => Body::from(self.body),
                Some((length, stalls)) => {
                    let sent = self.body[..length].chunks(10_000).map(|it| Ok(it.to_vec()));
                    let end = stream::once(async move {
                        if stalls {
                            std::future::pending::<()>().await;
                        }
                        Err(io::Error::from(io::ErrorKind::UnexpectedEof))
                    });
                    Body::wrap_stream(stream::iter(sent.collect::<Vec<_>>()).chain(end))
                }
            },
            Some(kind) if self.status == 0 => return Err(kind.into()),
            Some(kind) => Body::wrap_stream(stream::iter([Ok("{"), Err(io::Error::from(kind))])),
        };
        let head = http::Response::builder().status(self.status);
        let head =
            self.headers.into_iter().fold(head, |head, (name, value)| head.header(name, value));
        Ok(head.body(body).unwrap().into())
    }
}

#[derive(Clone, Debug)]
pub struct Seen {
    /// The method and the URL, without the origin if that is `HOME`.
    pub route: String,
    pub headers: HeaderMap,
    pub body: String,
    pub at: Duration,
}

/// Answers each route with its replies in order; the last one repeats. Any other request panics.
#[derive(Clone)]
pub struct Fake {
    began: Instant,
    routes: Arc<Mutex<HashMap<String, VecDeque<Reply>>>>,
    seen: Arc<Mutex<Vec<Seen>>>,
}

impl Fake {
    pub fn new() -> Self {
        Self { began: Instant::now(), routes: Arc::default(), seen: Arc::default() }
    }

    /// `POST /jobs` is accepted, and `/ops/1` gives these replies.
    pub fn monitor(polls: impl IntoIterator<Item = Reply>) -> Self {
        Self::new().on("POST /jobs", [accepted()]).on("GET /ops/1", polls)
    }

    pub fn on(self, route: &str, replies: impl IntoIterator<Item = Reply>) -> Self {
        self.routes.lock().unwrap().insert(route.into(), replies.into_iter().collect());
        self
    }

    /// Without jitter, so that times are exact.
    pub fn builder(&self) -> ClientBuilder {
        self.builder_at(HOME)
    }

    pub fn builder_at(&self, endpoint: &str) -> ClientBuilder {
        let fake = self.clone();
        let service = tower::service_fn(move |request| fake.answer(&request).send());
        Client::builder(endpoint).transport(service).poll_options(PollOptions::new().jitter(0.0))
    }

    pub fn client(&self) -> Client {
        self.builder().build().unwrap()
    }

    /// Begins with `POST /jobs`.
    pub async fn poller(&self) -> HttpPoller<Value> {
        begin(&self.client(), "POST /jobs").await.unwrap()
    }

    pub async fn run(&self, start: &str) -> Result<Value> {
        run(&self.client(), start).await
    }

    pub async fn run_as(&self, protocol: Protocol, start: &str) -> Result<Value> {
        run(&self.client().with_protocol(protocol), start).await
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    pub fn routes(&self) -> Vec<String> {
        self.seen().into_iter().map(|seen| seen.route).collect()
    }

    /// When each request came, in milliseconds.
    pub fn times(&self) -> Vec<u128> {
        self.seen().iter().map(|seen| seen.at.as_millis()).collect()
    }

    /// A header of each request, or "" where it is absent.
    pub fn values(&self, name: &str) -> Vec<String> {
        let value =
            |seen: &Seen| seen.headers.get(name).map_or("", |it| it.to_str().unwrap()).into();
        self.seen().iter().map(value).collect()
    }

    fn answer(&self, request: &Request) -> Reply {
        let url = request.url().as_str();
        let place = url.strip_prefix(HOME).filter(|path| path.starts_with('/')).unwrap_or(url);
        let route = format!("{} {place}", request.method());
        let body =
            String::from_utf8_lossy(request.body().and_then(Body::as_bytes).unwrap_or_default())
                .into();
        let (headers, at) = (request.headers().clone(), self.began.elapsed());
        self.seen.lock().unwrap().push(Seen { route: route.clone(), headers, body, at });
        let mut routes = self.routes.lock().unwrap();
        let replies = routes.get_mut(&route).unwrap_or_else(|| panic!("unexpected {route}"));
        if replies.len() > 1 { replies.pop_front().unwrap() } else { replies[0].clone() }
    }
}

pub async fn begin(client: &Client, start: &str) -> Result<HttpPoller<Value>> {
    let (method, path) = start.split_once(' ').unwrap();
    client.begin(client.request(method.parse::<Method>().unwrap(), path)).await
}

pub async fn run(client: &Client, start: &str) -> Result<Value> {
    begin(client, start).await?.with_timeout(secs(86_400.0)).await
}

#[track_caller]
pub fn assert_error<T: std::fmt::Debug>(
    outcome: Result<T>,
    kind: lro::ErrorKind,
    mentions: &[&str],
) -> Error {
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), kind, "{error:#}");
    for text in mentions {
        assert!(format!("{error:#}").contains(text), "`{error:#}` lacks `{text}`");
    }
    error
}

/// The JSON inside a token.
pub fn content(token: &lro::Token) -> String {
    use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
    String::from_utf8(URL_SAFE_NO_PAD.decode(token.to_string().split('.').nth(1).unwrap()).unwrap())
        .unwrap()
}

/// The token with a text inside it replaced, as anybody who holds a plain one could do.
pub fn changed(token: &lro::Token, old: &str, new: &str) -> lro::Token {
    use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
    assert!(content(token).contains(old), "{}", content(token));
    let json = URL_SAFE_NO_PAD.encode(content(token).replace(old, new));
    with_checksum(&format!("{}.{json}", &token.to_string()[..4])).parse().unwrap()
}

/// The token as if it were made this much earlier. Its times are by the wall clock, which is not
/// paused.
pub fn aged(token: &lro::Token, age: Duration) -> lro::Token {
    let saved = content(token);
    let old = saved.split_once(r#""time":"#).unwrap().1.split_inclusive('}').next().unwrap();
    let mut time: Value = old.parse().unwrap();
    for pointer in ["/began", "/last", "/due", "/outage/1"] {
        if let Some(moment) = time.pointer_mut(pointer) {
            *moment = (moment.as_u64().unwrap() - age.as_millis() as u64).into();
        }
    }
    changed(token, old, &time.to_string())
}

pub fn with_checksum(text: &str) -> String {
    format!("{text}.{:08x}", crc32fast::hash(text.as_bytes()))
}

/// The seeds of the tests that draw their faults at random.
pub fn seeds() -> std::ops::Range<u64> {
    let seeds = std::env::var("LRO_SEEDS").unwrap_or("0..500".into());
    let (first, end) = seeds.split_once("..").expect("LRO_SEEDS is a range, such as 0..1000");
    first.parse().unwrap()..end.parse().unwrap()
}
