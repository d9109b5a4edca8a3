//! The headers of a description that are credentials, and the variables that fill them.

use http::{HeaderName, HeaderValue};
use serde_json::Value;

use super::{format::Format, value::is_name, variables::placeholders};
use crate::{
    reply::{is_credential_name, names_a_key},
    secrets::Secrets,
};

/// A longer first word of `Authorization` may be the key itself.
const LONGEST_SCHEME: usize = 15;

#[derive(Default)]
pub(super) struct Sensitive {
    /// The values that the description itself spells out.
    literals: Secrets,
    variables: Vec<String>,
    /// The variables less those that only stand beside a key, as in `{account}:{key}`. An account's
    /// name is often part of a URL too.
    keys: Vec<String>,
}

impl Sensitive {
    pub(super) fn in_format(format: &Format) -> Self {
        let of_requests = format.requests().map(|(_, request)| &request.0.headers);
        let headers = [&format.headers, &format.start_headers].into_iter().chain(of_requests);
        let mut sensitive = Self::default();
        for (name, value) in headers.flat_map(|headers| &headers.0) {
            if !is_credential_name(name.as_str()) {
                continue;
            }
            if is_literal(value.text()) {
                sensitive.literals =
                    and_text(sensitive.literals, without_scheme(name, value.text()));
            }
            let variables = || placeholders(value.text()).map(String::from);
            let names_its_key = variables().any(|name| names_a_key(&name));
            sensitive.keys.extend(variables().filter(|it| !names_its_key || names_a_key(it)));
            sensitive.variables.extend(variables());
        }
        sensitive
    }

    pub(super) fn is_filled_by(&self, variable: &str) -> bool {
        self.variables.iter().any(|name| name == variable)
    }

    pub(super) fn is_key(&self, variable: &str) -> bool {
        self.keys.iter().any(|name| name == variable)
    }

    /// The secrets that these headers hold, given these variables.
    pub(super) fn secrets<'a>(
        &self,
        variables: impl Iterator<Item = (&'a str, &'a Value)>,
    ) -> Secrets {
        let values = variables.filter(|(name, _)| self.is_filled_by(name));
        values.fold(self.literals.clone(), |secrets, (_, value)| match value {
            Value::String(text) => and_text(secrets, text),
            other => and_text(secrets, &other.to_string()),
        })
    }
}

/// A value with no variable in it is the secret itself, so no token may hold it.
pub(super) fn is_literal(value: &str) -> bool {
    !placeholders(value).any(is_name)
}

/// A scheme is often the service's name. `Basic` stays, because it says how to find the password.
fn without_scheme<'a>(header: &HeaderName, value: &'a str) -> &'a str {
    let is_scheme = |word: &str| {
        word != "Basic"
            && word.len() <= LONGEST_SCHEME
            && word.chars().all(|it| it.is_ascii_alphabetic() || it == '-')
    };
    match value.split_once(' ') {
        Some((word, rest)) if header.as_str().ends_with("authorization") && is_scheme(word) => rest,
        _ => value,
    }
}

/// As a header's value, so that the secret in `Bearer abc` is also found by itself.
fn and_text(secrets: Secrets, text: &str) -> Secrets {
    match HeaderValue::from_bytes(text.as_bytes()) {
        Ok(value) => secrets.and_header(value),
        Err(_) => secrets.and(text),
    }
}
