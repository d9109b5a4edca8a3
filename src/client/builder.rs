use std::{fmt, sync::Arc, time::Duration};

use http::HeaderMap;
use tower_service::Service;
use url::Url;

use super::{
    Client,
    goal::Goal,
    request,
    scope::{Scope, Shared},
};
use crate::{
    Error, PollOptions, Protocol, Response, Result,
    pipeline::{
        BuiltIns, Connections, Gate, Guard, Limits, Log, Pipeline, Redirect, RequestId, Retry,
        Stack, Transport, Trust, UserAgent, Wire,
        auth::{ApiKeys, Bearer},
        is_secure,
    },
    redact,
    schedule::FOREVER,
};

/// Decoding recurses, so more than this could overflow a stack.
const DEEPEST: u16 = 512;

/// Sets up a [`Client`]. Any mistake in the settings is reported by [`build`](Self::build).
///
/// ```
/// let client = lro::Client::builder("https://example.com")
///     .api_key_header("api-key", "a secret")
///     .trust("https://*.example.net")
///     .build()?;
/// # Ok::<(), lro::Error>(())
/// ```
#[must_use]
pub struct ClientBuilder {
    endpoint: String,
    key_headers: Vec<(String, String)>,
    key_queries: Vec<(String, String)>,
    bearer: Option<Bearer>,
    trusted: Vec<String>,
    rebase: bool,
    options: PollOptions,
    retry: Retry,
    repeatable_starts: bool,
    trusts_tokens: bool,
    #[cfg(feature = "seal")]
    seal: Option<crate::Seal>,
    limits: Limits,
    max_in_flight: usize,
    shared_throttling: bool,
    user_agent: String,
    request_id_header: String,
    log: Log,
    pipeline: Pipeline,
    http: Option<reqwest::ClientBuilder>,
    transport: Option<Transport>,
}

impl Client {
    /// A builder for a client of the service at `endpoint`, which may have a path.
    pub fn builder(endpoint: impl AsRef<str>) -> ClientBuilder {
        ClientBuilder::new(endpoint.as_ref())
    }
}

impl ClientBuilder {
    fn new(endpoint: &str) -> Self {
        Self {
            endpoint: endpoint.to_owned(),
            key_headers: Vec::new(),
            key_queries: Vec::new(),
            bearer: None,
            trusted: Vec::new(),
            rebase: false,
            options: PollOptions::new(),
            retry: Retry::new(),
            repeatable_starts: false,
            trusts_tokens: false,
            #[cfg(feature = "seal")]
            seal: None,
            limits: Limits {
                stall: Duration::from_secs(60),
                body_len: 64 << 20,
                depth: Response::DEFAULT_MAX_DEPTH,
            },
            max_in_flight: 64,
            shared_throttling: false,
            user_agent: String::new(),
            request_id_header: "x-ms-client-request-id".into(),
            log: Log::default(),
            pipeline: Pipeline::default(),
            http: None,
            transport: None,
        }
    }

    /// Sends an API key in this header.
    pub fn api_key_header(mut self, name: impl Into<String>, key: impl Into<String>) -> Self {
        self.key_headers.push((name.into(), key.into()));
        self
    }

    /// Sends an API key in this query parameter.
    pub fn api_key_query(mut self, name: impl Into<String>, key: impl Into<String>) -> Self {
        self.key_queries.push((name.into(), key.into()));
        self
    }

    /// Sends bearer tokens.
    pub fn bearer(self, bearer: Bearer) -> Self {
        Self { bearer: Some(bearer), ..self }
    }

    /// Lets credentials go to an origin besides the endpoint's: `https://host[:port]`, or
    /// `https://*.domain.com` for its subdomains. Any other origin is polled without them.
    pub fn trust(mut self, origin: impl Into<String>) -> Self {
        self.trusted.push(origin.into());
        self
    }

    /// Moves every URL that the service returns onto the endpoint, for a service behind a gateway.
    /// The endpoint's path is put in front of a path that lacks it.
    pub fn rebase(self, rebase: bool) -> Self {
        Self { rebase, ..self }
    }

    /// The options of this client's pollers.
    pub fn poll_options(self, options: PollOptions) -> Self {
        Self { options, ..self }
    }

    /// How each request is retried.
    pub fn retry(self, retry: Retry) -> Self {
        Self { retry, ..self }
    }

    /// Gives each start a `Repeatability-Request-ID` and `Repeatability-First-Sent`, so that one
    /// whose reply is lost can be sent again. Only for services that honour these OASIS headers.
    ///
    /// Each call of `begin` makes up a new id. If a start fails although it may have started, send
    /// it again with the error's [`repeat_headers`](Error::repeat_headers).
    pub fn repeatable_starts(self, repeatable_starts: bool) -> Self {
        Self { repeatable_starts, ..self }
    }

    /// Seals every token that the client gives, also those on errors, and refuses to resume one that
    /// is not sealed. [`Seal`](crate::Seal) has an example.
    ///
    /// This needs the cargo feature `seal`.
    #[cfg(feature = "seal")]
    pub fn seal(self, seal: crate::Seal) -> Self {
        Self { seal: Some(seal), ..self }
    }

    /// Says that nobody else can change the tokens that this client resumes. Default: `false`.
    ///
    /// A token can hold a description that polls by POST, or by another method that may change
    /// things. Such a token is resumed only if it is sealed, if the client has the same
    /// description, or if you set this.
    pub fn trust_tokens(self, trusts_tokens: bool) -> Self {
        Self { trusts_tokens, ..self }
    }

    /// How long one try may go without sending or receiving anything. A stalled reply meets this
    /// limit; a large upload or download that keeps moving does not. Default: 60 s.
    pub fn try_timeout(mut self, limit: Duration) -> Self {
        self.limits.stall = limit.min(FOREVER);
        self
    }

    /// The largest reply that is buffered, in bytes after decompression. Default: 64 MiB.
    pub fn max_reply_len(mut self, bytes: usize) -> Self {
        self.limits.body_len = bytes;
        self
    }

    /// How deep a reply's JSON may nest, at most 512. Default: 128.
    pub fn max_nesting(mut self, levels: u16) -> Self {
        self.limits.depth = levels;
        self
    }

    /// How many requests may be in flight to one origin. The rest wait in a queue. Default: 64.
    ///
    /// A request whose future is no longer polled gives its place to one that waits.
    pub fn max_in_flight(self, max_in_flight: usize) -> Self {
        Self { max_in_flight, ..self }
    }

    /// Makes a throttle, such as a 429, pause every request to that origin, or under that
    /// [key](Client::with_throttle_key), for its hint (1 s without one, an hour at most).
    pub fn shared_throttling(self, shared_throttling: bool) -> Self {
        Self { shared_throttling, ..self }
    }

    /// Puts this before `lro/<version>` in `User-Agent`.
    pub fn user_agent(self, prefix: impl Into<String>) -> Self {
        Self { user_agent: prefix.into(), ..self }
    }

    /// The header of the client request id. Default: `x-ms-client-request-id`.
    pub fn request_id_header(self, name: impl Into<String>) -> Self {
        Self { request_id_header: name.into(), ..self }
    }

    /// Shows this header's value in logs. A credential is never shown.
    pub fn log_header(mut self, name: impl Into<String>) -> Self {
        self.log.headers.push(name.into());
        self
    }

    /// Shows this query parameter's value in logs. A credential is never shown.
    pub fn log_query(mut self, name: impl Into<String>) -> Self {
        self.log.query.push(name.into());
        self
    }

    /// Replaces the default pipeline.
    pub fn pipeline(self, pipeline: Pipeline) -> Self {
        Self { pipeline, ..self }
    }

    /// Sets proxy, TLS roots, client certificate, pool and decompression through reqwest's builder.
    ///
    /// Its redirect and retry policies are replaced, because the pipeline does those jobs, and so
    /// are [a few other settings](crate::manual::pipeline#transport).
    /// Its default
    /// headers go to every origin, so keep credentials out of them.
    pub fn http(self, http: reqwest::ClientBuilder) -> Self {
        Self { http: Some(http), ..self }
    }

    /// Sends through any tower service, such as a reqwest-middleware client or a fake.
    ///
    /// Build a reqwest client for it with `redirect::Policy::none()`. One that follows redirects
    /// itself passes key headers to other origins, and hides the 302 or 303 that ends an operation.
    /// [The manual](crate::manual::pipeline#transport) lists two more settings to check.
    pub fn transport<S>(self, service: S) -> Self
    where
        S: Service<reqwest::Request, Response = reqwest::Response> + Clone + Send + 'static,
        S::Error: Into<Box<dyn std::error::Error + Send + Sync>>,
        S::Future: Send,
    {
        Self { transport: Some(Transport::tower(service)), ..self }
    }

    /// Checks the settings and settles the pipeline's order.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput), naming the setting that is wrong.
    pub fn build(self) -> Result<Client> {
        let (endpoint, api_keys) = (parse_endpoint(&self.endpoint)?, self.keys()?);
        self.check(&endpoint, &api_keys)?;
        let gate = Gate::new(&endpoint, self.max_in_flight, self.shared_throttling);
        let trust = Arc::new(Trust::new(endpoint, &self.trusted, self.rebase)?);
        let built_ins = self.built_ins(&trust, &api_keys)?;
        let (requests, has_own_accept, transport) = match self.transport {
            Some(transport) => (Connections::that_never_send()?, false, transport),
            None => {
                let own = Connections::new(self.http, self.limits.stall)?;
                (own.usual.clone(), own.has_own_accept, Transport::Reqwest(Box::new(own)))
            }
        };
        let wire = Wire {
            guard: Guard { trust, api_keys, bearer: self.bearer },
            gate,
            transport,
            limits: self.limits,
        };
        let shared = Shared {
            stack: Stack::new(&self.pipeline, &built_ins, wire)?,
            requests,
            options: self.options,
            repeatable_starts: self.repeatable_starts,
            trusts_tokens: self.trusts_tokens,
            #[cfg(feature = "seal")]
            seal: self.seal,
            recent_polls: Default::default(),
            has_own_accept,
            request_id_header: built_ins.request_id.header,
        };
        Ok(Client(Arc::new(Scope {
            shared: Arc::new(shared),
            protocol: Protocol::azure(),
            headers: HeaderMap::new(),
            throttle_key: None,
            operation_name: None,
            variables: Vec::new(),
            goal: Goal::Result,
            #[cfg(feature = "seal")]
            seal_context: None,
        })))
    }

    fn built_ins(&self, trust: &Arc<Trust>, api_keys: &ApiKeys) -> Result<BuiltIns> {
        let mut log = Log { keys: api_keys.secrets(), ..self.log.clone() };
        log.headers.push(self.request_id_header.clone());
        log.query
            .retain(|name| !api_keys.query.iter().any(|(key, _)| key.eq_ignore_ascii_case(name)));
        Ok(BuiltIns {
            redirect: Redirect {
                trust: Arc::clone(trust),
                longest_poll_wait: self.options.0.max_hint,
            },
            retry: self.retry.clone(),
            user_agent: UserAgent::new(&self.user_agent)?,
            request_id: RequestId { header: request::header_name(&self.request_id_header)? },
            api_keys: api_keys.clone(),
            bearer: self.bearer.clone(),
            log,
        })
    }

    fn keys(&self) -> Result<ApiKeys> {
        let mut all = self.key_headers.iter().chain(&self.key_queries);
        if let Some((name, _)) = all.find(|(_, key)| key.trim().is_empty()) {
            return Err(Error::invalid_input(format_args!("the API key `{name}` is empty")));
        }
        let mut headers = HeaderMap::new();
        for (name, key) in &self.key_headers {
            request::insert_header(&mut headers, name, key)?;
        }
        headers.values_mut().for_each(|key| key.set_sensitive(true));
        // A key read from a file comes with its line break.
        let query =
            self.key_queries.iter().map(|(name, key)| (name.clone(), key.trim().to_owned()));
        Ok(ApiKeys { headers, query: query.collect() })
    }

    fn check(&self, endpoint: &Url, keys: &ApiKeys) -> Result<()> {
        let has_credentials = self.bearer.is_some() || !keys.is_empty();
        let mistakes = [
            (
                has_credentials && !is_secure(endpoint),
                "credentials need an https or loopback endpoint",
            ),
            (self.max_in_flight == 0, "`max_in_flight` must be at least 1"),
            (self.limits.stall.is_zero(), "`try_timeout` must be longer than zero"),
            (!(1..=DEEPEST).contains(&self.limits.depth), "`max_nesting` must be from 1 to 512"),
            (
                self.http.is_some() && self.transport.is_some(),
                "`http` has no effect on a `transport`",
            ),
        ];
        match mistakes.into_iter().find(|(made, _)| *made) {
            Some((_, mistake)) => Err(Error::invalid_input(mistake)),
            None => Ok(()),
        }
    }
}

fn parse_endpoint(text: &str) -> Result<Url> {
    let plain = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().or(url.query()).or(url.fragment()).is_none()
    };
    Url::parse(text).ok().filter(plain).ok_or_else(|| {
        Error::invalid_input(format_args!(
            "the endpoint `{}` must be an http(s) URL with no user, query or fragment",
            redact::url(text, &[])
        ))
    })
}

impl fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder")
            .field("endpoint", &redact::url(&self.endpoint, &[]))
            .finish_non_exhaustive()
    }
}
