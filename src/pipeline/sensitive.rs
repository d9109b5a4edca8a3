//! Which headers hold credentials.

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
    let has = |words: &[&str]| name.as_str().split(['-', '_']).any(|word| words.contains(&word));
    value.is_sensitive() || (has(&SECRET_WORDS) && !has(&HARMLESS_WORDS))
}

pub(crate) fn mark_sensitive(headers: &mut HeaderMap) {
    for (name, value) in headers {
        value.set_sensitive(is_sensitive(name, value));
    }
}
