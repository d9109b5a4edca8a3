//! The client: its settings, its requests and its ordinary calls.

use std::{fmt, sync::Arc};

use http::{HeaderMap, HeaderName, Method, header::Entry};
use reqwest::{Request, RequestBuilder, ResponseBuilderExt};
use serde_json::Value;
use url::Url;
use uuid::Uuid;

use super::{IntoRequest, goal::Goal, recent_polls::RecentPolls, request};
use crate::{
    Error, PollOptions, Protocol, Response, Result,
    pipeline::{Call, Purpose, Stack, Unread},
    protocol::Origins,
    reply::mark_sensitive,
    secrets::Secrets,
};

/// Starts, adopts and resumes operations, and makes a service's ordinary calls.
///
/// Clones share connections, credentials and limits. The `with_` methods give such a clone with a
/// setting changed, for one operation or for many.
///
/// ```no_run
/// # async fn upload(key: &str, zip: Vec<u8>) -> lro::Result<()> {
/// let client = lro::Client::builder("https://us.atlas.microsoft.com")
///     .api_key_query("subscription-key", key)
///     .build()?;
/// let start = client.post("/mapData?api-version=2.0&dataFormat=zip").body(zip);
/// let metadata: lro::serde_json::Value = client.begin(start).await?.await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Client(pub(super) Arc<Scope>);

/// The settings that a `with_` method can change.
#[derive(Clone)]
pub(super) struct Scope {
    pub(super) shared: Arc<Shared>,
    pub(super) protocol: Protocol,
    pub(super) headers: HeaderMap,
    pub(super) throttle_key: Option<Arc<str>>,
    pub(super) operation_name: Option<Box<str>>,
    pub(super) variables: Vec<(String, Value)>,
    pub(super) goal: Goal,
    #[cfg(feature = "seal")]
    pub(super) seal_context: Option<Box<str>>,
}

/// What all clones of a client have in common.
pub(super) struct Shared {
    pub(super) stack: Stack,
    /// Makes request builders, and sends nothing.
    pub(super) requests: reqwest::Client,
    pub(super) options: PollOptions,
    pub(super) repeatable_starts: bool,
    pub(super) trusts_tokens: bool,
    #[cfg(feature = "seal")]
    pub(super) seal: Option<crate::Seal>,
    pub(super) recent_polls: RecentPolls,
    /// Whether the caller's reqwest builder has an `Accept` among its default headers.
    pub(super) has_own_accept: bool,
    pub(super) request_id_header: HeaderName,
}

impl Client {
    /// A client whose operations follow this protocol.
    #[must_use]
    pub fn with_protocol(&self, protocol: Protocol) -> Self {
        self.with(|scope| scope.protocol = protocol)
    }

    /// A client that puts this header on every request: start, polls, result and cancel.
    ///
    /// It travels in tokens, unless it is sensitive.
    ///
    /// # Errors
    /// [`ErrorKind::InvalidInput`](crate::ErrorKind::InvalidInput) if it is not a valid header.
    pub fn with_header(&self, name: &str, value: &str) -> Result<Self> {
        let mut scope = Scope::clone(&self.0);
        request::insert_header(&mut scope.headers, name, value)?;
        Ok(Self(Arc::new(scope)))
    }

    /// A client that gives this variable to a [`Description`](crate::Description).
    ///
    /// This needs the cargo feature `descriptions`.
    ///
    /// It outranks a value that `keep` would read from the start. With the variables that the poll
    /// needs, you can [`attach`](Self::attach) to a job that something else started.
    #[cfg(feature = "descriptions")]
    #[must_use]
    pub fn with_variable(&self, name: &str, value: impl Into<Value>) -> Self {
        self.with(|scope| scope.variables.push((name.to_owned(), value.into())))
    }

    /// A client that puts this name in its tokens, and resumes no token with another. It keeps an
    /// SDK from taking an upload's token for a dataset's.
    #[must_use]
    pub fn with_operation_name(&self, name: &str) -> Self {
        self.with(|scope| scope.operation_name = Some(name.into()))
    }

    /// A client that [shares throttling](crate::ClientBuilder::shared_throttling) under this key, such as
    /// a subscription, instead of under the origin.
    #[must_use]
    pub fn with_throttle_key(&self, key: &str) -> Self {
        self.with(|scope| scope.throttle_key = Some(key.into()))
    }

    /// A request to a path under the endpoint, or to an absolute URL.
    ///
    /// Pass it to [`begin`](Self::begin) or [`send`](Self::send). reqwest's own `send` would go
    /// round the pipeline, and so without credentials.
    pub fn request(&self, method: Method, path: impl AsRef<str>) -> RequestBuilder {
        self.0.shared.requests.request(method, request::locate(self.endpoint(), path.as_ref()))
    }

    /// A `GET` [request](Self::request).
    pub fn get(&self, path: impl AsRef<str>) -> RequestBuilder {
        self.request(Method::GET, path)
    }

    /// A `POST` [request](Self::request).
    pub fn post(&self, path: impl AsRef<str>) -> RequestBuilder {
        self.request(Method::POST, path)
    }

    /// A `PUT` [request](Self::request).
    pub fn put(&self, path: impl AsRef<str>) -> RequestBuilder {
        self.request(Method::PUT, path)
    }

    /// A `PATCH` [request](Self::request).
    pub fn patch(&self, path: impl AsRef<str>) -> RequestBuilder {
        self.request(Method::PATCH, path)
    }

    /// A `DELETE` [request](Self::request).
    pub fn delete(&self, path: impl AsRef<str>) -> RequestBuilder {
        self.request(Method::DELETE, path)
    }

    /// Makes an ordinary call through the pipeline.
    ///
    /// # Errors
    /// A reply that is not 2xx is [`ErrorKind::Http`](crate::ErrorKind::Http), and stays on the error.
    ///
    /// # Cancel safety
    /// Dropping the future abandons the request, which the service may already have carried out.
    pub async fn send(&self, request: impl IntoRequest) -> Result<Response> {
        let request = self.prepare(request.into_request()?);
        self.stack().send(request, self.call(Purpose::Call, Uuid::new_v4())).await
    }

    /// Like [`send`](Self::send), but leaves the body for you to read, with no limit on its size or
    /// time. For an operation's result, use [`download`](crate::HttpPoller::download).
    ///
    /// # Errors
    /// As for [`send`](Self::send).
    ///
    /// # Cancel safety
    /// Dropping the future abandons the request, which the service may already have carried out.
    pub async fn stream(&self, request: impl IntoRequest) -> Result<reqwest::Response> {
        let request = self.prepare(request.into_request()?);
        let url = request.url().clone();
        let (mut call, unread) =
            (self.call(Purpose::Call, Uuid::new_v4()), Arc::new(Unread::raw()));
        call.unread = Some(Arc::clone(&unread));
        let reply = self.stack().send(request, call).await?;
        let body = match unread.take_raw() {
            Some(unread) => reqwest::Body::from(unread),
            None => reply.body().to_vec().into(),
        };
        // Built anew, because the URL that reqwest would show holds the key.
        let mut streamed = http::Response::builder()
            .status(reply.status())
            .url(url)
            .body(body)
            .map_err(Error::other)?;
        *streamed.headers_mut() = reply.headers();
        Ok(streamed.into())
    }

    /// The endpoint that the client was built with.
    pub fn endpoint(&self) -> &Url {
        self.stack().trust().endpoint()
    }

    /// The names of the pipeline's policies, in the order that a request meets them.
    pub fn policies(&self) -> impl Iterator<Item = &str> {
        self.stack().policies()
    }

    pub(super) fn with(&self, change: impl FnOnce(&mut Scope)) -> Self {
        let mut scope = Scope::clone(&self.0);
        change(&mut scope);
        Self(Arc::new(scope))
    }

    pub(super) fn stack(&self) -> &Stack {
        &self.0.shared.stack
    }

    pub(super) fn call(&self, purpose: Purpose, request_id: Uuid) -> Call {
        let mut call = Call::new(purpose, request_id, self.0.throttle_key.clone());
        call.secrets = self.0.protocol.strategy().secrets(&self.0.variables);
        call.keys = self.0.protocol.strategy().keys(&self.0.variables);
        call
    }

    /// Adds the client's headers to a request that lacks them.
    pub(super) fn prepare(&self, mut request: Request) -> Request {
        mark_sensitive(request.headers_mut());
        for (name, value) in &self.0.headers {
            request.headers_mut().entry(name).or_insert_with(|| value.clone());
        }
        request
    }

    /// Adds a protocol's headers that are for trusted origins only, where a request lacks them.
    pub(super) fn add_shared(
        &self,
        shared: Option<Box<HeaderMap>>,
        request: &mut Request,
        call: &mut Call,
    ) {
        let Some(shared) = shared.filter(|_| self.stack().trust().knows(request.url())) else {
            return;
        };
        for (name, value) in shared.iter() {
            if let Entry::Vacant(entry) = request.headers_mut().entry(name) {
                entry.insert(value.clone());
                call.for_trusted_only.push(name.clone());
            }
        }
    }

    /// A URL from the service as it is kept: rebased, without echoed keys, with the API version.
    pub(super) fn admit(&self, url: Url, api_version: Option<&str>, echoed: &Secrets) -> Url {
        let trust = self.stack().trust();
        let mut url = trust.rebase(url);
        self.stack().wire.guard.strip(&mut url, &echoed.clone().and_headers(&self.0.headers));
        if let Some(version) = api_version
            && trust.knows(&url)
            && request::api_version(&url).is_none()
        {
            let query = url.query().filter(|query| !query.is_empty());
            let query = query.map_or_else(String::new, |query| format!("{query}&"));
            url.set_query(Some(&format!("{query}api-version={version}")));
        }
        url
    }

    pub(super) fn secrets(&self) -> Secrets {
        self.credentials().and_all(&self.0.protocol.strategy().secrets(&self.0.variables))
    }

    /// Those of its [secrets](Self::secrets) that may not even be part of a URL in a token.
    pub(super) fn credentials(&self) -> Secrets {
        let of_the_protocol = self.0.protocol.strategy().keys(&self.0.variables);
        self.stack().wire.guard.secrets().and_headers(&self.0.headers).and_all(&of_the_protocol)
    }
}

impl Origins for Client {
    fn endpoint(&self) -> &Url {
        self.stack().trust().endpoint()
    }

    fn knows(&self, url: &Url) -> bool {
        self.stack().trust().knows(url)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client")
            .field("endpoint", &self.endpoint().as_str())
            .field("protocol", &self.0.protocol)
            .finish_non_exhaustive()
    }
}
