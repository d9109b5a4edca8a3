//! The ways to a poller: begin, adopt and attach.

use std::sync::Arc;

use http::{HeaderMap, Method, StatusCode};
use reqwest::{Body, Request};
use url::Url;
use uuid::Uuid;

use super::{
    Client, FromResponse, HttpOperation, HttpPoller, IntoRequest, made_up_id::MadeUpId,
    operation::Stage, request,
};
use crate::{
    Error, Poller, Response, Result,
    pipeline::{Doubt, Purpose, is_repeatable, is_turned_away, read_reply, refusal},
    protocol::{Exchange, StartRequest, Strategy, UrlContext},
    redact::printable,
    reply::{Attempt, Expects, Target, link::parse_http_url},
    schedule::Kind,
    secrets::Secrets,
};

/// A start, as far as the operation needs to know it.
struct Start {
    client: Client,
    method: Method,
    url: Url,
    body: Option<Vec<u8>>,
    is_repeatable: bool,
    request_id: Uuid,
    operation_id: Option<String>,
}

impl Client {
    /// Sends the request that starts an operation, and gives the poller for it.
    ///
    /// `T` is any serde type, `()`, `String` or the raw [`Response`]. The start's request id and
    /// its sensitive headers, such as `Authorization`, also go on later requests of the operation.
    ///
    /// # Errors
    /// The start was refused or got no reply, or its reply names nothing to poll. Check
    /// [`may_have_started`](crate::Error::may_have_started) before you begin again.
    ///
    /// # Cancel safety
    /// If the future is dropped, or the process dies, the service may have started the operation
    /// although you have no poller for it. Calling `begin` again would then start a second one.
    /// Where that matters, use [`begin_with_id`](Self::begin_with_id).
    pub async fn begin<T: FromResponse>(&self, request: impl IntoRequest) -> Result<HttpPoller<T>> {
        self.0.protocol.validate()?;
        let mut request = self.prepare(request.into_request()?);
        if !self.0.shared.repeatable_starts {
            return self.send_start(request).await;
        }
        let id = MadeUpId::add_to(&mut request)?;
        self.send_start(request).await.map_err(|error| id.attach_to(error))
    }

    /// Like [`begin`](Self::begin), but safe to call again after a crash or a lost reply.
    ///
    /// `id` must name this one piece of work and be the same each time, like an order's number. It
    /// is sent as `Operation-Id` and as `Idempotency-Key`. The service has to honour one of them:
    /// it must answer a repeat of the same request with the operation that it already has. A
    /// service that ignores both starts the work twice.
    ///
    /// ```
    /// # async fn export(client: lro::Client, order: u64) -> lro::Result<()> {
    /// let start = client.post("/exports").json(&order);
    /// let poller = client.begin_with_id::<()>(&format!("export-{order}"), start).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// As for [`begin`](Self::begin), or the id is empty or cannot stand in a header.
    ///
    /// # Cancel safety
    /// If the future is dropped, call this again with the same id and the same request.
    pub async fn begin_with_id<T: FromResponse>(
        &self,
        id: &str,
        request: impl IntoRequest,
    ) -> Result<HttpPoller<T>> {
        if id.trim().is_empty() {
            return Err(Error::invalid_input("the operation's id is empty"));
        }
        let mut request = request.into_request()?;
        for name in ["operation-id", "idempotency-key"] {
            request::insert_header(request.headers_mut(), name, id)?;
        }
        self.begin(request).await
    }

    /// Gives the poller for an operation that was started elsewhere, from the start's method, its
    /// URL or path, and its reply: reqwest's, an `http::Response` or a [`Response`].
    ///
    /// # Errors
    /// The reply is not 2xx, cannot be read or names nothing to poll.
    ///
    /// # Cancel safety
    /// Nothing is sent. But dropping the future drops the reply, and with it the URL to poll.
    pub async fn adopt<T: FromResponse>(
        &self,
        method: Method,
        url: impl AsRef<str>,
        reply: impl Into<reqwest::Response>,
    ) -> Result<HttpPoller<T>> {
        let request = request::sealed::Sealed::into_request(self.request(method, url))?;
        let (head, limits) = (reply.into(), &self.stack().wire.limits);
        let (status, start) = (head.status(), Start::of(&request, self.clone()));
        let reply = read_reply(head, limits, &Target::of(&request), Some(&start)).await;
        let reply = reply.map_err(|error| doubted(error, &request, status))?;
        self.adopt_read(&request, &reply)
    }

    /// Waits on an operation that something else started, given the URL to poll.
    ///
    /// For the Azure protocol, the URL may be that of a monitor, a `Location` or a resource. A reply
    /// that looks like another job API's is an error, and is not taken for the result. For a
    /// description, it becomes the variable `url`. Nothing is sent until the poller is awaited, and
    /// then the first poll goes at once.
    ///
    /// ```
    /// # async fn wait(client: lro::Client) -> lro::Result<()> {
    /// let result: lro::serde_json::Value = client.attach_url("/operations/42")?.await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the URL or the protocol has a mistake.
    pub fn attach_url<T: FromResponse>(&self, url: impl AsRef<str>) -> Result<HttpPoller<T>> {
        let request = request::sealed::Sealed::into_request(self.get(url))?;
        let url = parse_http_url(request.url().as_str()).map_err(Error::invalid_input)?;
        self.carrying_on(request.headers()).attach_to(Some(url))
    }

    /// Waits on a described job that something else started, given its
    /// [variables](Self::with_variable).
    ///
    /// This needs the cargo feature `descriptions`.
    ///
    /// ```
    /// use lro::{Description, Protocol, serde_json::Value};
    ///
    /// # async fn wait(client: lro::Client) -> lro::Result<()> {
    /// let batches = client.with_protocol(Protocol::described(Description::built_in("openai-batch")?));
    /// let batch: Value = batches.with_variable("id", "batch_abc123").attach()?.await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the poll needs a variable that is absent,
    /// or if the client's protocol is not a description.
    #[cfg(feature = "descriptions")]
    pub fn attach<T: FromResponse>(&self) -> Result<HttpPoller<T>> {
        self.attach_to(None)
    }

    /// A client that puts this request's sensitive headers, such as `Authorization`, on every request.
    ///
    /// An operation keeps those of its start, but its token does not. So a program that either
    /// begins or [resumes](Self::resume) can give the start to this, and need not send it.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the request is not valid.
    pub fn with_secrets_of(&self, request: impl IntoRequest) -> Result<Self> {
        let mut request = self.prepare(request.into_request()?);
        request.headers_mut().remove(&self.0.shared.request_id_header);
        Ok(self.carrying_on(request.headers()))
    }

    pub(crate) fn adopt_read<T: FromResponse>(
        &self,
        request: &Request,
        reply: &Response,
    ) -> Result<HttpPoller<T>> {
        self.0.protocol.validate()?;
        let secrets = Secrets::default().and_headers(request.headers());
        let (target, is_cut) = (Some(Target::of(request)), reply.is_cut());
        let attempt = Attempt { target, is_cut, secrets, ..Attempt::default() };
        let reply = reply.clone().with_attempt(attempt);
        // Services echo the request id, which lets it run on through the operation.
        let name = self.0.shared.request_id_header.as_str();
        let echoed = reply.header(name).and_then(|id| self.with_header(name, id).ok());
        let start =
            Start::of(request, echoed.as_ref().unwrap_or(self).carrying_on(request.headers()));
        if is_cut || !(reply.status().is_success() || start.expects(&reply)) {
            let error = refusal(&reply, self.stack().trust()).without(&self.secrets());
            return Err(doubted(error, request, reply.status()));
        }
        start.follow(&reply)
    }

    async fn send_start<T: FromResponse>(&self, mut request: Request) -> Result<HttpPoller<T>> {
        let shared =
            self.0.protocol.strategy().prepare_start(request.headers_mut(), &self.0.variables)?;
        let client = self.carrying_on(request.headers());
        let start = Arc::new(Start::of(&request, client));
        let mut call = self.call(Purpose::Start, start.request_id);
        self.add_shared(shared.map(Box::new), &mut request, &mut call);
        call.expected = Some(Arc::clone(&start) as _);
        start.follow(&self.stack().send(request, call).await?)
    }

    fn attach_to<T: FromResponse>(&self, url: Option<Url>) -> Result<HttpPoller<T>> {
        self.0.protocol.validate()?;
        let api_version: Option<Box<str>> =
            url.as_ref().and_then(request::api_version).map(Into::into);
        let admit = |url| self.admit(url, api_version.as_deref(), Secrets::NONE);
        let urls = UrlContext { origins: self, admit: &admit };
        let (url, tracker) = self.0.protocol.attach(url, &self.0.variables, urls)?;
        let operation = HttpOperation {
            id: tracker.strategy.id().map(|id| printable(&id).into()),
            api_version,
            polling_url: url,
            ..HttpOperation::new(self, Uuid::new_v4(), tracker, Stage::Polling)
        };
        Ok(Poller::new(operation)
            .of_kind(None)
            .with_options(self.0.shared.options.clone())
            .reading(T::from_response))
    }

    /// This client, plus the headers of a start that must go on all of its operation's requests.
    fn carrying_on(&self, start: &HeaderMap) -> Self {
        let mut carried = start.iter().filter(|(name, value)| {
            (value.is_sensitive() || *name == self.0.shared.request_id_header)
                && self.0.headers.get(*name) != Some(value)
        });
        let Some(first) = carried.next() else { return self.clone() };
        self.with(|scope| {
            for (name, value) in [first].into_iter().chain(carried) {
                scope.headers.insert(name, value.clone());
            }
        })
    }
}

impl Start {
    fn of(request: &Request, client: Client) -> Self {
        let id = request.headers().get("operation-id").and_then(|id| id.to_str().ok());
        let body =
            request.body().filter(|_| client.0.protocol.strategy().reads_start_request_body());
        Self {
            method: request.method().clone(),
            url: request.url().clone(),
            body: body.and_then(Body::as_bytes).map(<[u8]>::to_vec),
            is_repeatable: is_repeatable(request, Purpose::Start),
            request_id: Uuid::new_v4(),
            operation_id: id.filter(|id| !id.is_empty()).map(Into::into),
            client,
        }
    }

    fn kind(&self) -> Kind {
        let host = self.url.host_str().unwrap_or_default();
        let by_request = || Kind::of_start(self.method.as_str(), host, self.url.path());
        self.client.0.operation_name.as_deref().map_or_else(by_request, Kind::named)
    }

    fn as_sent<'a>(&'a self, reply: &'a Response) -> StartRequest<'a> {
        StartRequest {
            method: &self.method,
            url: reply.redirect_url().unwrap_or(&self.url),
            body: self.body.as_deref(),
            given: &self.client.0.variables,
        }
    }

    /// For a look at a reply, from which no URL is kept.
    fn plain_urls(&self) -> UrlContext<'_> {
        UrlContext { origins: &self.client, admit: &|url| url }
    }

    fn look_at(
        &self,
        reply: &Response,
        question: fn(&dyn Strategy, &Exchange<'_>) -> bool,
    ) -> bool {
        self.client.0.protocol.look_at_start(
            self.as_sent(reply),
            reply,
            self.plain_urls(),
            question,
        )
    }

    /// The poller for the operation that this reply opens.
    fn follow<T: FromResponse>(&self, reply: &Response) -> Result<HttpPoller<T>> {
        let client = &self.client;
        let api_version: Option<Box<str>> = request::api_version(&self.url).map(Into::into);
        let admit = |url| client.admit(url, api_version.as_deref(), reply.secrets());
        let urls = UrlContext { origins: client, admit: &admit };
        let (mut step, tracker) =
            client.0.protocol.read_start(self.as_sent(reply), reply, urls).map_err(|error| {
                let error = error.not_an_ending().lasting().unconfirmed();
                error.showing(reply).without(&client.secrets())
            })?;
        let id = self
            .operation_id
            .clone()
            .or_else(|| tracker.strategy.id())
            .or_else(|| reply.operation_id());
        let stage = Stage::after(&mut step, reply, client);
        let operation = HttpOperation {
            id: id.map(|id| printable(&id).into()),
            api_version,
            polling_url: step.next.take(),
            ..HttpOperation::new(client, self.request_id, tracker, stage)
        };
        let update = operation.report(&step, reply);
        Ok(Poller::started(operation, self.kind(), update, client.0.shared.options.clone())?
            .reading(T::from_response))
    }
}

impl Expects for Start {
    fn expects(&self, reply: &Response) -> bool {
        self.look_at(reply, |strategy, start| strategy.expects_of_start(start))
    }

    fn is_fault(&self, reply: &Response) -> bool {
        self.look_at(reply, |strategy, start| strategy.is_fault_of_start(start))
    }

    fn forbids_a_repeat_after(&self, reply: &Response) -> bool {
        reply.status() == StatusCode::INTERNAL_SERVER_ERROR
            && !self.client.0.protocol.strategy().repeats_start_after_500()
            && !self.is_repeatable
    }

    fn is_content_with(&self, head: &Response) -> bool {
        self.client.0.protocol.can_poll_after(self.as_sent(head), head, self.plain_urls())
    }
}

/// The error of a start that was sent elsewhere, and was answered with this status.
fn doubted(error: Error, start: &Request, status: StatusCode) -> Error {
    match Doubt::about(start, Purpose::Start) {
        Some(doubt) if !is_turned_away(status) => doubt.cast_on(error),
        _ => error,
    }
}

impl From<Response> for reqwest::Response {
    fn from(reply: Response) -> Self {
        let mut plain = http::Response::new(reply.body().to_vec());
        (*plain.status_mut(), *plain.headers_mut()) = (reply.status(), reply.headers());
        plain.into()
    }
}
