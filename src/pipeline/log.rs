//! A span for each try, with OpenTelemetry's HTTP field names.

use http::HeaderMap;
use reqwest::Request;
use tracing::{Instrument, Level, Span, field::Empty};

use super::{Next, Policy};
use crate::{
    Response, Result,
    redact::{self, REDACTED, printable},
    reply::is_sensitive,
    secrets::Secrets,
};

const HEADERS: [&str; 29] = [
    "accept",
    "accept-encoding",
    "cache-control",
    "connection",
    "content-encoding",
    "content-length",
    "content-range",
    "content-type",
    "date",
    "etag",
    "if-match",
    "if-none-match",
    "if-range",
    "last-modified",
    "operation-id",
    "prefer",
    "range",
    "repeatability-request-id",
    "retry-after",
    "retry-after-ms",
    "server",
    "traceparent",
    "transfer-encoding",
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

impl Policy for Log {
    async fn send(&self, request: Request, next: Next) -> Result<Response> {
        let span = self.span(&request, &next);
        if span.is_disabled() && !tracing::enabled!(Level::DEBUG) {
            return next.run(request).await;
        }
        self.send_logged(request, next).instrument(span).await
    }
}

impl Log {
    fn span(&self, request: &Request, next: &Next) -> Span {
        tracing::info_span!(
            "lro.request",
            otel.name = request.method().as_str(),
            otel.kind = "client",
            otel.status_code = Empty,
            http.request.method = request.method().as_str(),
            http.request.resend_count = Some(next.tries()).filter(|&tries| tries > 0),
            http.response.status_code = Empty,
            server.address = request.url().host_str(),
            server.port = request.url().port_or_known_default(),
            url.full = self
                .secrets(request, next)
                .erased(redact::url(request.url().as_str(), &self.query)),
            "error.type" = Empty,
        )
    }

    fn secrets(&self, request: &Request, next: &Next) -> Secrets {
        self.keys.clone().and_all(&next.call().secrets).and_headers(request.headers())
    }

    async fn send_logged(&self, request: Request, next: Next) -> Result<Response> {
        let (span, secrets) = (Span::current(), self.secrets(&request, &next));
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
