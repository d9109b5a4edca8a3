//! Sets up reqwest, so that its own defaults do not undo what the pipeline promises.

use std::{sync::LazyLock, time::Duration};

use http::{HeaderMap, HeaderValue, header::ACCEPT_ENCODING};
use hyper_util::client::proxy::matcher::Matcher;
use reqwest::{Client, ClientBuilder, redirect, retry};
use tower::timeout::TimeoutLayer;
use url::Url;

use super::{builder_settings::BuilderSettings, trust::is_loopback};
use crate::{Error, ErrorKind, Result};

const USUAL_CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Connections {
    pub(crate) usual: Client,
    /// For credentials to a loopback origin, if the environment names a proxy for it.
    pub(super) direct: Option<Direct>,
    /// Whether gzip is inflated, which a caller can turn off.
    pub(super) inflates: bool,
    pub(crate) has_own_accept: bool,
}

pub(super) struct Direct {
    pub(super) client: Client,
    environment: Matcher,
    /// The caller's builder may hold the roots that an https origin needs, and cannot be copied.
    spares_https: bool,
}

impl Connections {
    pub(crate) fn new(given: Option<ClientBuilder>, try_timeout: Duration) -> Result<Self> {
        let is_given = given.is_some();
        let builder = given.unwrap_or_default();
        let connect_timeout = connect_limit(try_timeout).min(USUAL_CONNECT_TIMEOUT);
        let chosen = BuilderSettings::of(&builder);
        let environment = Matcher::from_system();
        let is_proxied = |origin| environment.intercept(&http::Uri::from_static(origin)).is_some();
        // `NO_PROXY` may exempt some loopback addresses only, so this asks about a rare one too.
        let origins = [
            "http://localhost",
            "http://127.0.0.1",
            "http://[::1]",
            "http://127.9.9.9",
            "https://localhost",
            "https://127.9.9.9",
        ];
        let direct = if !chosen.proxy && origins.into_iter().any(is_proxied) {
            let client = finish(
                Client::builder().no_proxy().connect_timeout(connect_timeout),
                &chosen,
                try_timeout,
            )?;
            Some(Direct { client, environment, spares_https: is_given })
        } else {
            None
        };
        let builder = match (is_given, chosen.connect_timeout) {
            (false, _) => builder.connect_timeout(connect_timeout),
            (true, false) => builder.connect_timeout(connect_limit(try_timeout)),
            // A layer keeps the caller's own limit too, but it costs a little on every request.
            (true, true) => builder.connector_layer(TimeoutLayer::new(connect_limit(try_timeout))),
        };
        Ok(Self {
            usual: finish(builder, &chosen, try_timeout)?,
            direct,
            inflates: !chosen.no_gzip,
            has_own_accept: chosen.accept,
        })
    }

    /// For making request builders beside a transport. Setting up TLS is slow, so it is done once,
    /// and without the system's roots, of which there may be none.
    pub(crate) fn that_never_send() -> Result<Client> {
        static CLIENT: LazyLock<Result<Client>> = LazyLock::new(|| {
            let builder = Client::builder().no_proxy();
            #[cfg(any(feature = "rustls", feature = "native-tls"))]
            let builder = builder.tls_certs_only([]);
            build(builder)
        });
        CLIENT.clone()
    }
}

impl Direct {
    pub(super) fn is_needed_for(&self, url: &Url) -> bool {
        is_loopback(url)
            && !(self.spares_https && url.scheme() == "https")
            && url.as_str().parse().map_or(true, |uri| self.environment.intercept(&uri).is_some())
    }
}

#[cfg_attr(not(feature = "http2"), expect(unused_variables, reason = "only pings use the time"))]
fn finish(
    mut builder: ClientBuilder,
    chosen: &BuilderSettings,
    try_timeout: Duration,
) -> Result<Client> {
    if !chosen.no_gzip && !chosen.accept_encoding {
        let encodings =
            HeaderValue::from_static(if chosen.no_deflate { "gzip" } else { "gzip,deflate" });
        builder = builder.default_headers(HeaderMap::from_iter([(ACCEPT_ENCODING, encodings)]));
    }
    // reqwest's 30 s would cut short a longer `try_timeout`, which does the same job.
    #[cfg(any(target_os = "android", target_os = "fuchsia", target_os = "linux"))]
    let builder = builder.tcp_user_timeout(None);
    #[cfg(feature = "http2")]
    let builder = builder
        // A try that times out leaves its connection in use, so a ping has to find one that is dead.
        .http2_keep_alive_interval(try_timeout / 2)
        .http2_keep_alive_timeout(try_timeout)
        // What a parked download has not read counts against this, and would stall the other streams.
        .http2_initial_connection_window_size(i32::MAX.unsigned_abs())
        // The default of 16 KB is too little for a few of Azure's signed URLs. This is HTTP/1's limit.
        .http2_max_header_list_size(408 << 10);
    // Only the pipeline knows whether a request may be sent again. With no retries left, reqwest
    // also stops making a copy of each request.
    let builder = builder.retry(retry::never().max_retries_per_request(0));
    build(builder.no_gzip().redirect(redirect::Policy::none()))
}

/// A connection that times out by itself, before the try does, is known to have carried nothing.
fn connect_limit(try_timeout: Duration) -> Duration {
    try_timeout - try_timeout / 10
}

fn build(builder: ClientBuilder) -> Result<Client> {
    builder.build().map_err(|error| {
        Error::new(ErrorKind::InvalidInput, "reqwest could not build its client").with_source(error)
    })
}
