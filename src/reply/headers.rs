//! What a header's name says about it: that it is a credential, or that it steers a request.

use http::{HeaderMap, HeaderName, HeaderValue};

const SECRET_WORDS: [&str; 10] = [
    "apikey",
    "auth",
    "authorization",
    "cookie",
    "credential",
    "key",
    "password",
    "secret",
    "signature",
    "token",
];

/// As in `Idempotency-Key`: keys and tokens that open nothing.
const HARMLESS_WORDS: [&str; 5] = ["continuation", "idempotency", "page", "partition", "sync"];

/// Whether a header is marked as sensitive or is named like a credential.
pub(crate) fn is_sensitive(name: &HeaderName, value: &HeaderValue) -> bool {
    value.is_sensitive()
        || (has_word(name.as_str(), &SECRET_WORDS) && !has_word(name.as_str(), &HARMLESS_WORDS))
}

pub(crate) fn mark_sensitive(headers: &mut HeaderMap) {
    for (name, value) in headers {
        value.set_sensitive(is_sensitive(name, value));
    }
}

fn has_word(name: &str, words: &[&str]) -> bool {
    name.split(['-', '_']).any(|word| words.contains(&word))
}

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

/// Whether a header's name ends in a word for a credential, as `X-Api-Key` does and
/// `X-Token-Type` does not.
pub(crate) fn is_credential_name(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    SECRET_WORDS.contains(&name.rsplit(['-', '_']).next().unwrap_or(&name))
        && !has_word(&name, &HARMLESS_WORDS)
}
