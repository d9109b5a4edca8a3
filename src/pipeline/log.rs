//! A span for each try, with OpenTelemetry's HTTP field names.

use std::sync::Arc;

use http::HeaderMap;
use reqwest::Request;
use tracing::{Instrument, Level, Span, field::Empty};

use super::{
    Next,
    policy::{Handler, Pending},
};
use crate::{
    Response, Result,
    redact::{self, REDACTED, printable},
    reply::is_sensitive,
    secrets::Secrets,
};

const HEADERS: [&str; 22] = [
    "accept",
    "cache-control",
    "content-length",
    "content-type",
    "date",
    "etag",
    "if-match",
    "if-none-match",
    "last-modified",
    "operation-id",
    "prefer",
    "repeatability-request-id",
    "retry-after",
    "retry-after-ms",
    "server",
    "traceparent",
    "user-agent",
    "x-ms-client-request-id",
    "x-ms-correlation-request-id",
    "x-ms-error-code",
    "x-ms-request-id",
    "x-ms-retry-after-ms",
];

/// Shown like the request's URL.
const LINKS: [&str; 5] = [
    "azure-asyncoperation",
    "content-location",
    "location",
    "operation-location",
    "resource-location",
];

#[derive(Clone, Default)]
pub(crate) struct Log {
    /// The headers whose values are shown, beyond the usual ones.
    pub(crate) headers: Vec<String>,
    /// The same for query parameters.
    pub(crate) query: Vec<String>,
    /// The client's API keys, which no list lets through.
    pub(crate) keys: Secrets,
}

impl Log {
    pub(super) fn handler(self) -> Handler {
        let log = Arc::new(self);
        Arc::new(move |request, next| log.send(request, next))
    }

    fn send(self: &Arc<Self>, request: Request, next: Next) -> Pending {
        let secrets = || self.keys.clone().and_headers(request.headers());
        let span = tracing::info_span!(
            "lro.request",
            otel.name = request.method().as_str(),
            otel.kind = "client",
            otel.status_code = Empty,
            http.request.method = request.method().as_str(),
            http.request.resend_count = Some(next.tries()).filter(|&tries| tries > 0),
            http.response.status_code = Empty,
            server.address = request.url().host_str(),
            server.port = request.url().port_or_known_default(),
            url.full = secrets().erased(redact::url(request.url().as_str(), &self.query)),
            "error.type" = Empty,
        );
        if span.is_disabled() && !tracing::enabled!(Level::DEBUG) {
            return next.start(request);
        }
        let secrets = secrets();
        Box::pin(Arc::clone(self).send_logged(request, next, secrets).instrument(span))
    }

    async fn send_logged(
        self: Arc<Self>,
        request: Request,
        next: Next,
        secrets: Secrets,
    ) -> Result<Response> {
        let span = Span::current();
        tracing::debug!(headers = secrets.erased(self.show(request.headers())), "request");
        let outcome = next.run(request).await;
        let failure = match &outcome {
            Ok(reply) => {
                let status = reply.status().as_u16();
                span.record("http.response.status_code", status);
                let secrets = secrets.and_all(reply.secrets());
                tracing::debug!(
                    status,
                    headers = secrets.erased(self.show(&reply.headers())),
                    "reply"
                );
                (status >= 400).then(|| status.to_string())
            }
            Err(error) => {
                tracing::debug!(error = secrets.erased(format!("{error:#}")), "no reply");
                Some(format!("{:?}", error.kind()))
            }
        };
        if let Some(failure) = failure {
            span.record("error.type", failure).record("otel.status_code", "ERROR");
        }
        outcome
    }

    fn show(&self, headers: &HeaderMap) -> String {
        let lines = headers.iter().map(|(name, value)| {
            let text = String::from_utf8_lossy(value.as_bytes());
            let listed = HEADERS.contains(&name.as_str())
                || self.headers.iter().any(|allowed| name == allowed.as_str());
            if LINKS.contains(&name.as_str()) {
                format!("{name}: {}", redact::url(&text, &self.query))
            } else if listed && !is_sensitive(name, value) {
                format!("{name}: {}", printable(&text))
            } else {
                format!("{name}: {REDACTED}")
            }
        });
        lines.collect::<Vec<_>>().join(", ")
    }
}
