//! The three ways to a poller: begin, adopt and resume.

use std::{sync::Arc, time::SystemTime};

use http::{HeaderMap, Method};
use reqwest::Request;
use url::Url;
use uuid::Uuid;

use super::{Client, FromResponse, HttpOperation, HttpPoller, IntoRequest, request};
use crate::{
    Poller, Response, Result, Token,
    pipeline::{Call, Purpose, Target, read_whole},
};

/// A start, as far as the operation needs to know it.
pub(super) struct Start {
    pub(super) method: Method,
    pub(super) url: Url,
    pub(super) request_id: Uuid,
    pub(super) operation_id: Option<String>,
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
        if self.0.repeatable_starts {
            make_repeatable(request.headers_mut())?;
        }
        let client = self.carrying_on(request.headers());
        let start = Start::of(&request);
        let call = Arc::new(self.call(Purpose::Start, start.request_id));
        let reply = call.send(request).await?;
        client.follow(start, &reply, &call)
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
            read_whole(&mut reply.into(), &self.0.stack.limits, &Target::of(&request)).await?;
        self.adopt_read(&request, &reply)
    }

    /// Goes on from a token, with this client's credentials, trust and options. Nothing is sent
    /// until the poller is awaited, and then not before the poll is due.
    ///
    /// # Errors
    /// [`ErrorKind::Token`](crate::ErrorKind::Token) if the token is of another kind of operation.
    pub fn resume<T: FromResponse>(&self, token: &Token) -> Result<HttpPoller<T>> {
        let restore = |saved| HttpOperation::restore(self, saved);
        Ok(Poller::resume_with(token, self.0.options.clone(), restore)?.reading(T::from_response))
    }

    pub(crate) fn adopt_read<T: FromResponse>(
        &self,
        request: &Request,
        reply: &Response,
    ) -> Result<HttpPoller<T>> {
        self.0.protocol.validate()?;
        let start = Start::of(request);
        let call = self.call(Purpose::Start, start.request_id);
        if !reply.status().is_success() {
            return Err(call.refusal(Some(&Target::of(request)), reply).without(&self.secrets()));
        }
        // Services echo the request id, which lets it run on through the operation.
        let name = self.0.stack.request_id_header.as_str();
        let echoed = reply.header(name).and_then(|id| self.with_header(name, id).ok());
        echoed.as_ref().unwrap_or(self).follow(start, reply, &call)
    }

    fn follow<T: FromResponse>(
        &self,
        start: Start,
        reply: &Response,
        call: &Call,
    ) -> Result<HttpPoller<T>> {
        let (operation, update) =
            HttpOperation::begin(self, start, reply, call).map_err(|error| {
                error
                    .not_an_ending()
                    .lasting()
                    .unconfirmed()
                    .with_response(reply)
                    .without(&call.secrets())
            })?;
        Ok(Poller::started(operation, update, self.0.options.clone())?.reading(T::from_response))
    }

    /// This client, plus the headers of a start that must go on all of its operation's requests.
    fn carrying_on(&self, start: &HeaderMap) -> Self {
        let mut carried = start.iter().filter(|(name, value)| {
            (value.is_sensitive() || *name == self.0.stack.request_id_header)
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
