//! The three ways to a poller: begin, adopt and resume.

use std::{sync::Arc, time::SystemTime};

use http::{HeaderMap, Method};
use reqwest::Request;
use url::Url;
use uuid::Uuid;

use super::{
    Client, FromResponse, HttpOperation, HttpPoller, IntoRequest, final_cancel::FinalCancel,
    operation::Stage, request,
};
use crate::{
    Poller, Response, Result, Token,
    pipeline::{Purpose, read_whole, refusal},
    protocol::Site,
    reply::{Attempt, Expects, Target},
    secrets::Secrets,
};

/// A start, as far as the operation needs to know it.
#[derive(Clone)]
struct Start {
    method: Method,
    url: Url,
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
    pub async fn begin<T: FromResponse>(&self, request: impl IntoRequest) -> Result<HttpPoller<T>> {
        self.0.protocol.validate()?;
        let mut request = self.prepare(request.into_request()?);
        self.0.protocol.prepare_start(request.headers_mut());
        if self.0.shared.repeatable_starts {
            make_repeatable(request.headers_mut())?;
        }
        let client = self.carrying_on(request.headers());
        let start = Start::of(&request);
        let mut call = self.call(Purpose::Start, start.request_id);
        call.expected =
            Some(Arc::new(StartReader { client: client.clone(), start: start.clone() }));
        let reply = self.stack().send(request, call).await?;
        client.follow(start, &reply)
    }

    /// Gives the poller for an operation that was started elsewhere, from the start's method, its
    /// URL or path, and its reply: reqwest's, an `http::Response` or a [`Response`].
    ///
    /// # Errors
    /// The reply is not 2xx, cannot be read or names nothing to poll.
    pub async fn adopt<T: FromResponse>(
        &self,
        method: Method,
        url: impl AsRef<str>,
        reply: impl Into<reqwest::Response>,
    ) -> Result<HttpPoller<T>> {
        let request = request::sealed::Sealed::into_request(self.request(method, url))?;
        let reply =
            read_whole(&mut reply.into(), &self.stack().wire.limits, &Target::of(&request)).await?;
        self.adopt_read(&request, &reply)
    }

    /// Goes on from a token, with this client's credentials, trust and options. Nothing is sent
    /// until the poller is awaited, and then not before the poll is due.
    ///
    /// # Errors
    /// [`ErrorKind::Token`](crate::ErrorKind::Token) if the token is of another kind of operation.
    pub fn resume<T: FromResponse>(&self, token: &Token) -> Result<HttpPoller<T>> {
        let restore = |saved| HttpOperation::restore(self, saved);
        Ok(Poller::resume_with(token, self.0.shared.options.clone(), restore)?
            .reading(T::from_response))
    }

    pub(crate) fn adopt_read<T: FromResponse>(
        &self,
        request: &Request,
        reply: &Response,
    ) -> Result<HttpPoller<T>> {
        self.0.protocol.validate()?;
        let secrets = Secrets::default().and_headers(request.headers());
        let attempt = Attempt { target: Some(Target::of(request)), secrets, ..Attempt::default() };
        let reply = reply.clone().with_attempt(attempt);
        if !reply.status().is_success() && !self.0.protocol.reads_start(&reply) {
            return Err(refusal(&reply, self.stack().trust()).without(&self.secrets()));
        }
        // Services echo the request id, which lets it run on through the operation.
        let name = self.0.shared.request_id_header.as_str();
        let echoed = reply.header(name).and_then(|id| self.with_header(name, id).ok());
        let client = echoed.as_ref().unwrap_or(self).carrying_on(request.headers());
        client.follow(Start::of(request), &reply)
    }

    /// The poller for the operation that a start's reply opens.
    fn follow<T: FromResponse>(&self, start: Start, reply: &Response) -> Result<HttpPoller<T>> {
        let api_version: Option<Box<str>> = request::api_version(&start.url).map(Into::into);
        let site = Site { admit: &|url| self.admit(url, api_version.as_deref(), reply.secrets()) };
        let url = reply.redirect_url().unwrap_or(&start.url);
        let (mut step, tracker) =
            self.0.protocol.read_start(&start.method, url, reply, site).map_err(|error| {
                let error = error.not_an_ending().lasting().unconfirmed();
                error.with_response(reply).without(&self.secrets())
            })?;
        let operation = HttpOperation {
            client: self.clone(),
            request_id: start.request_id,
            id: start.operation_id.or_else(|| reply.operation_id()).map(Into::into),
            api_version,
            polling_url: step.next.take(),
            final_cancel: FinalCancel::default().made_if(|| tracker.cancel_ends(&self.0.protocol)),
            tracker,
            stage: Stage::after(&mut step, reply, self),
            misses: 0.into(),
        };
        let update = operation.stage.report(&step, reply, self);
        let poller = Poller::started(operation, update, self.0.shared.options.clone())?;
        Ok(poller.reading(T::from_response))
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

/// Tells the pipeline which replies to a start the protocol can go on from.
struct StartReader {
    client: Client,
    start: Start,
}

impl Expects for StartReader {
    fn expects(&self, reply: &Response) -> bool {
        self.client.0.protocol.reads_start(reply)
    }

    fn is_content_with(&self, head: &Response) -> bool {
        let (Start { method, url, .. }, site) = (&self.start, Site { admit: &|url| url });
        (head.status().is_success() || self.expects(head))
            && self
                .client
                .0
                .protocol
                .read_start(method, url, head, site)
                .is_ok_and(|(step, _)| step.next.is_some())
    }
}

impl Start {
    fn of(request: &Request) -> Self {
        let id = request.headers().get("operation-id").and_then(|id| id.to_str().ok());
        Self {
            method: request.method().clone(),
            url: request.url().clone(),
            request_id: Uuid::new_v4(),
            operation_id: id.filter(|id| !id.is_empty()).map(Into::into),
        }
    }
}

/// Set before the pipeline, so that every try carries the same values.
fn make_repeatable(headers: &mut HeaderMap) -> Result<()> {
    let values = [
        ("repeatability-request-id", Uuid::new_v4().to_string()),
        ("repeatability-first-sent", httpdate::fmt_http_date(SystemTime::now())),
    ];
    for (name, value) in values {
        if !headers.contains_key(name) {
            request::insert_header(headers, name, &value)?;
        }
    }
    Ok(())
}

impl From<Response> for reqwest::Response {
    fn from(reply: Response) -> Self {
        let mut plain = http::Response::new(reply.body().to_vec());
        (*plain.status_mut(), *plain.headers_mut()) = (reply.status(), reply.headers());
        plain.into()
    }
}
