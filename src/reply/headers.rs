//! Headers that come as text, from a token or a description.

use http::{HeaderName, HeaderValue};

const ROUTING: [&str; 17] = [
    "connection",
    "content-length",
    "expect",
    "forwarded",
    "host",
    "http2-settings",
    "keep-alive",
    "max-forwards",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "via",
    "x-host",
    "x-http-method",
    "x-real-ip",
    "x-rewrite-url",
];

const ROUTING_PREFIXES: [&str; 4] = ["proxy-", "x-envoy-", "x-forwarded-", "x-original-"];

/// Whether a header can change where a request goes, which method it counts as, or where it ends.
/// No such header may come from a token.
pub(crate) fn decides_route(name: &str) -> bool {
    // Some gateways read `_` as `-`.
    let name = name.to_ascii_lowercase().replace('_', "-");
    ROUTING.contains(&&*name)
        || ROUTING_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || name.ends_with("-override")
}

/// A header from the text that a token holds. Values need not be ASCII.
pub(crate) fn header_field((name, value): &(String, String)) -> Option<(HeaderName, HeaderValue)> {
    HeaderName::try_from(name).ok().zip(HeaderValue::from_bytes(value.as_bytes()).ok())
}
