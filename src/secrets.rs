//! Finds credentials in text that a service sent back.

use http::{HeaderMap, HeaderValue};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use url::Url;

use crate::redact::REDACTED;

/// Shorter values turn up in innocent text by chance.
const SHORTEST_SECRET: usize = 6;

/// Values that must not be stored or shown. They are kept as they were sent, because most are
/// never looked for.
#[derive(Clone, Default)]
pub(crate) struct Secrets(Vec<HeaderValue>);

impl Secrets {
    pub(crate) const NONE: &Self = &Self(Vec::new());

    pub(crate) fn and(mut self, secret: &str) -> Self {
        let encoded = utf8_percent_encode(secret, NON_ALPHANUMERIC).to_string();
        self.0.extend(HeaderValue::from_str(secret).or_else(|_| HeaderValue::try_from(encoded)));
        self
    }

    /// Adds the headers that are marked as sensitive.
    pub(crate) fn and_headers(mut self, headers: &HeaderMap) -> Self {
        self.0.extend(headers.values().filter(|value| value.is_sensitive()).cloned());
        self
    }

    pub(crate) fn and_all(mut self, others: &Self) -> Self {
        self.0.extend_from_slice(&others.0);
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn appear_in(&self, text: &str) -> bool {
        self.spellings().iter().any(|secret| text.contains(secret))
    }

    pub(crate) fn erased(&self, mut text: String) -> String {
        for secret in self.spellings() {
            text = text.replace(&secret, REDACTED);
        }
        text
    }

    /// Takes the members that are one of these secrets out of a URL's query.
    pub(crate) fn strip(&self, url: &mut Url) {
        let spellings = self.spellings();
        remove_from_query(url, |_, value| {
            spellings.iter().any(|secret| *secret == percent_decode_str(value).decode_utf8_lossy())
        });
    }

    fn spellings(&self) -> Vec<String> {
        let mut spellings = Vec::new();
        for value in &self.0 {
            // Of `Bearer abc, Bearer def`, the parts that matter.
            for part in String::from_utf8_lossy(value.as_bytes()).split([' ', ',', ';']) {
                if part.len() >= SHORTEST_SECRET && !part.eq_ignore_ascii_case("bearer") {
                    spellings.push(part.to_owned());
                    spellings.push(url::form_urlencoded::byte_serialize(part.as_bytes()).collect());
                }
            }
        }
        spellings
    }
}

/// Leaves the other members spelled as they were.
pub(crate) fn remove_from_query(url: &mut Url, unwanted: impl Fn(&str, &str) -> bool) {
    let Some(query) = url.query() else { return };
    let is_wanted = |pair: &&str| {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        !unwanted(name, value)
    };
    let kept = query.split('&').filter(is_wanted).collect::<Vec<_>>().join("&");
    if kept.len() < query.len() {
        url.set_query(Some(kept.as_str()).filter(|kept| !kept.is_empty()));
    }
}
