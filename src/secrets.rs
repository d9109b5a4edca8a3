//! Finds credentials in text that a service sent back, however it spelled them.

use std::ops::Range;

use base64::{Engine, engine::general_purpose::STANDARD};
use http::{HeaderMap, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use url::Url;

use crate::{escapes::Unescaped, redact::REDACTED};

/// Shorter values turn up in innocent text by chance.
const SHORTEST_SECRET: usize = 6;

/// Longer ones never do, not even as part of a word.
const UNMISTAKABLE: usize = 16;

const SIGNING_WORDS: [&str; 7] =
    ["code", "credential", "key", "secret", "sig", "signature", "token"];

const NOT_IN_A_WORD: &AsciiSet = &CONTROLS.add(b' ').add(b',').add(b';');

/// Values that must not be stored or shown. They are kept as they were sent, because most are
/// never looked for.
#[derive(Clone, Default)]
pub(crate) struct Secrets(Vec<HeaderValue>);

impl Secrets {
    pub(crate) const NONE: &Self = &Self(Vec::new());

    pub(crate) fn and(mut self, secret: &str) -> Self {
        // Escaped, it fits a header value and is not taken for several words.
        self.0
            .extend(HeaderValue::try_from(utf8_percent_encode(secret, NOT_IN_A_WORD).to_string()));
        self
    }

    pub(crate) fn and_header(mut self, value: HeaderValue) -> Self {
        self.0.push(value);
        self
    }

    /// Adds the headers that are marked as sensitive.
    pub(crate) fn and_headers(mut self, headers: &HeaderMap) -> Self {
        self.0.extend(headers.values().filter(|value| value.is_sensitive()).cloned());
        self
    }

    /// Adds each `name=value` of a URL's query that is long enough to be its signature. The value
    /// alone counts only under a secret's name, since it may be a project that a reason has to name.
    pub(crate) fn and_signature_of(mut self, url: &Url) -> Self {
        for pair in url.query().unwrap_or_default().split('&') {
            let Some((name, value)) = pair.split_once('=') else { continue };
            let name = name.to_ascii_lowercase();
            if value.len() >= UNMISTAKABLE && name != "api-version" {
                let is_secret = SIGNING_WORDS.iter().any(|word| name.ends_with(word));
                self = self.and(if is_secret { value } else { pair });
            }
        }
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
        !self.places_in(text).is_empty()
    }

    /// Like `appear_in`, but a short secret must stand alone. A password may be a plain word, and
    /// `elastic` is not given away by `elasticsearch`.
    pub(crate) fn are_revealed_by(&self, text: &str) -> bool {
        let text = String::from_utf8_lossy(&Unescaped::of(text).bytes).into_owned();
        let joins = |byte: Option<&u8>| {
            byte.is_some_and(|it| it.is_ascii_alphanumeric() || b"-_".contains(it))
        };
        self.places_in(&text).into_iter().any(|place| {
            let (before, after) = (&text.as_bytes()[..place.start], &text.as_bytes()[place.end..]);
            place.len() >= UNMISTAKABLE || !(joins(before.last()) || joins(after.first()))
        })
    }

    pub(crate) fn erased(&self, text: String) -> String {
        let (mut erased, mut end) = (String::new(), 0);
        for place in self.places_in(&text) {
            if place.start >= end {
                erased.extend([text.get(end..place.start).unwrap_or_default(), REDACTED]);
            }
            end = end.max(place.end);
        }
        if end == 0 { text } else { erased + text.get(end..).unwrap_or_default() }
    }

    /// Takes the members that are one of these secrets out of a URL's query.
    pub(crate) fn strip(&self, url: &mut Url) {
        let secrets: Vec<_> = self.parts().iter().map(|part| Unescaped::of(part).bytes).collect();
        if !secrets.is_empty() {
            remove_from_query(url, |_, value| secrets.contains(&Unescaped::of(value).bytes));
        }
    }

    /// Erases the secrets that stand inside a query's values, as in a URL within the URL.
    pub(crate) fn erase_from_query(&self, url: &mut Url) {
        if let Some(query) = url.query().filter(|query| self.appear_in(query)) {
            url.set_query(Some(&self.erased(query.to_owned())));
        }
    }

    /// Where the secrets stand in `text`, in order.
    fn places_in(&self, text: &str) -> Vec<Range<usize>> {
        let parts = self.parts();
        if parts.is_empty() {
            return Vec::new();
        }
        let (plain, mut places) = (Unescaped::of(text), Vec::new());
        for part in &parts {
            // Text before a secret, such as `100%`, can make an escape of its first characters.
            places.extend(text.match_indices(part).map(|(at, _)| at..at + part.len()));
            places.extend(plain.places_of(&Unescaped::of(part)));
        }
        places.sort_by_key(|place| place.start);
        places
    }

    /// Of a header such as `Bearer abc, Bearer def`, the parts that matter.
    fn parts(&self) -> Vec<String> {
        let mut parts = Vec::new();
        for value in &self.0 {
            let value = String::from_utf8_lossy(value.as_bytes());
            let words =
                value.split([' ', ',', ';']).filter(|it| !it.eq_ignore_ascii_case("bearer"));
            parts.extend(words.map(str::to_owned).chain(password_in(&value)));
        }
        parts.retain(|part| part.len() >= SHORTEST_SECRET);
        parts
    }
}

fn password_in(authorization: &str) -> Option<String> {
    let pair =
        String::from_utf8(STANDARD.decode(authorization.strip_prefix("Basic ")?).ok()?).ok()?;
    let (user, password) = pair.split_once(':')?;
    // Some services take a key as the user's name, with no password.
    Some(if password.is_empty() { user } else { password }.to_owned())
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
