//! Real pollers with no service behind them, for testing code that awaits one.
//!
//! This needs the cargo feature `testing`.

use std::{
    collections::VecDeque,
    future::{Ready, ready},
    sync::{Arc, Mutex},
    task::{Context, Poll},
    time::Duration,
};

use http::{HeaderMap, HeaderValue, Method, StatusCode};
use reqwest::Request;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    Client, Error, FromResponse, HttpPoller, PollOptions, Protocol, Response, Result, Schedule,
    sync::lock,
};

/// Builds an [`HttpPoller`] that steps through given progress and ends as told.
///
/// It opens no socket and does not sleep, unless you give it [options](crate::Poller::with_options)
/// that do. Cancelling it makes its next poll report `Canceled`.
///
/// ```
/// use lro::testing::Script;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> lro::Result<()> {
/// let poller = Script::new().running(25.0).running(80.0).succeeds(vec![1, 2])?;
/// assert_eq!(poller.await?, [1, 2]);
///
/// let error = Script::new().fails::<()>("Full", "no room")?.await.unwrap_err();
/// assert_eq!(error.service_error().and_then(|error| error.code()), Some("Full"));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Script(VecDeque<Value>);

impl Script {
    /// A script with no steps yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a poll that reports this percentage.
    pub fn running(self, percent: f64) -> Self {
        self.reports(json!({ "status": "Running", "percentComplete": percent }))
    }

    /// Adds a poll with this body, as an Azure status monitor would send it.
    pub fn reports(mut self, body: Value) -> Self {
        self.0.push_back(body);
        self
    }

    /// Ends in success.
    ///
    /// # Errors
    /// The result cannot be written as JSON.
    pub fn succeeds<T: Serialize + FromResponse>(self, result: T) -> Result<HttpPoller<T>> {
        let result = serde_json::to_value(result).map_err(Error::other)?;
        self.ends(json!({ "status": "Succeeded", "result": result }))
    }

    /// Ends in failure.
    ///
    /// # Errors
    /// No client could be built.
    pub fn fails<T: FromResponse>(self, code: &str, message: &str) -> Result<HttpPoller<T>> {
        self.ends(json!({ "status": "Failed", "error": { "code": code, "message": message } }))
    }

    /// Ends as canceled by somebody else.
    ///
    /// # Errors
    /// No client could be built.
    pub fn canceled<T: FromResponse>(self) -> Result<HttpPoller<T>> {
        self.ends(canceled())
    }

    /// A whole [`Client`] on which every start runs this script and then succeeds with `result`.
    ///
    /// Use it to test an SDK from its start on. `on_start` sees each start, so that you can check
    /// it. The start is answered with an empty 202 and a monitor, so the SDK must use the Azure
    /// protocol. For another ending, add it with [`reports`](Self::reports).
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> lro::Result<()> {
    /// let script = lro::testing::Script::new().running(50.0);
    /// let client = script.client("a model", |start| assert_eq!(start.url().path(), "/models:train"))?;
    /// assert_eq!(client.begin::<String>(client.post("/models:train")).await?.await?, "a model");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// The result cannot be written as JSON.
    pub fn client(
        self,
        result: impl Serialize,
        on_start: impl Fn(&Request) + Send + Sync + 'static,
    ) -> Result<Client> {
        let result = serde_json::to_value(result).map_err(Error::other)?;
        // It is in both places, so that it is found whichever the SDK's settings choose.
        let ending =
            json!({ "status": "Succeeded", "result": result, "resourceLocation": "/result" });
        let script = self.reports(ending).0;
        client_of(Service {
            script,
            result,
            on_start: Box::new(on_start),
            operations: Mutex::default(),
        })
    }

    fn ends<T: FromResponse>(self, ending: Value) -> Result<HttpPoller<T>> {
        let (script, result) = (self.reports(ending).0, Value::Null);
        let operations = Mutex::new(vec![script.clone()]);
        let client = client_of(Service { script, result, on_start: Box::new(|_| ()), operations })?;
        let client = client.with_protocol(Protocol::azure().result_at("/result"));
        let mut headers = HeaderMap::new();
        headers.insert("operation-location", HeaderValue::from_static("/operations/1"));
        let start = Request::new(Method::POST, client.endpoint().clone());
        client.adopt_read(&start, &Response::new(StatusCode::ACCEPTED, &headers, []))
    }
}

fn canceled() -> Value {
    json!({ "status": "Canceled" })
}

fn client_of(service: Service) -> Result<Client> {
    let at_once = PollOptions::new().schedule(Schedule::fixed(Duration::ZERO));
    Client::builder("https://script.invalid")
        .transport(Transport(Arc::new(service)))
        .poll_options(at_once.min_interval(Duration::ZERO))
        .build()
}

struct Service {
    script: VecDeque<Value>,
    result: Value,
    on_start: Box<dyn Fn(&Request) + Send + Sync>,
    /// What is left of each operation's script. Its last body is repeated.
    operations: Mutex<Vec<VecDeque<Value>>>,
}

impl Service {
    fn answer(&self, request: &Request) -> http::Result<http::Response<String>> {
        let reply = http::Response::builder();
        if let Some(body) = self.monitor(request) {
            return reply.body(body.to_string());
        }
        if request.method() == Method::GET {
            return reply.body(self.result.to_string());
        }
        (self.on_start)(request);
        let mut operations = lock(&self.operations);
        operations.push(self.script.clone());
        let monitor = format!("/operations/{}", operations.len());
        reply.status(StatusCode::ACCEPTED).header("operation-location", monitor).body(String::new())
    }

    /// The answer to a poll or a cancel, if the request is one.
    fn monitor(&self, request: &Request) -> Option<Value> {
        let number = request.url().path().strip_prefix("/operations/")?.split([':', '/']).next()?;
        let mut operations = lock(&self.operations);
        let bodies = operations.get_mut(number.parse::<usize>().ok()?.checked_sub(1)?)?;
        if request.method() != Method::GET {
            *bodies = [canceled()].into();
        }
        if bodies.len() > 1 { bodies.pop_front() } else { bodies.front().cloned() }
    }
}

#[derive(Clone)]
struct Transport(Arc<Service>);

impl tower_service::Service<Request> for Transport {
    type Response = reqwest::Response;
    type Error = http::Error;
    type Future = Ready<http::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<http::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        ready(self.0.answer(&request).map(Into::into))
    }
}
