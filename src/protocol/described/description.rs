//! Loading a description, and its form in tokens.

use std::{
    collections::BTreeMap,
    fmt,
    str::FromStr,
    sync::{Arc, Mutex, Weak},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

use super::{
    format::Format,
    sensitive::{Sensitive, is_literal},
    token_format,
    variables::placeholders,
};
use crate::{
    Error, Result,
    reply::{decides_route, decode, is_credential_name, scan},
    sync::lock,
    token,
};

/// A body in `json` is the only part that nests freely.
const DEEPEST: usize = 32;

/// How to wait on one job API, as data. It is checked once, and is cheap to clone.
///
/// This needs the cargo feature `descriptions`.
///
/// A description says which request polls, and has a list of rules that say what a reply means.
/// [The manual](crate::manual::descriptions) explains the format. You can load one from text,
/// deserialize it from any serde format, build it with [`json!`](serde_json::json), or take one
/// that is [built in](Self::built_in).
///
/// ```
/// use lro::{Client, Description, Protocol, serde_json::json};
///
/// let renders = Description::try_from(json!({
///     "keep": { "id": "/job/id" },
///     "poll": "GET /v2/jobs/{id}",
///     "rules": [
///         { "when": { "/state": "done" }, "then": "succeeded" },
///         { "when": { "/state": "broken" }, "then": "failed" },
///         { "when": { "/state": ["waiting", "rendering"] }, "then": "running" },
///     ],
/// }))?;
/// let client = Client::builder("https://example.com").build()?;
/// let client = client.with_protocol(Protocol::described(renders));
/// # Ok::<(), lro::Error>(())
/// ```
///
/// A mistake is reported with its place:
///
/// ```
/// let text = r#"{ "poll": "GET /jobs/{id}", "rules": [{ "then": "finished" }] }"#;
/// let error = text.parse::<lro::Description>().unwrap_err();
/// assert!(error.to_string().contains("`rules[0].then`"));
/// ```
///
/// It displays as the JSON that it was loaded from.
#[derive(Clone)]
pub struct Description(Arc<Loaded>);

struct Loaded {
    format: Format,
    /// The names in `keep` and `track`.
    declared: Vec<String>,
    sensitive: Sensitive,
    text: String,
    in_tokens: Value,
    token_format: token::Format,
}

/// A mistake in a description.
#[derive(Debug, thiserror::Error)]
enum Mistake {
    #[error("the description is too large: the limit is {} bytes", Description::MAX_LEN)]
    TooLarge,
    #[error("the description is past the nesting limit of {DEEPEST} levels")]
    TooDeep,
    #[error("the description is not valid {0}; save it as UTF-8")]
    Encoding(&'static str),
    #[error("the description is not valid JSON: {0}")]
    Syntax(serde_json::Error),
    #[error("the description has a mistake: {0}")]
    AtTheTop(String),
    #[error("the description has a mistake at `{0}`: {1}")]
    At(String, String),
}

impl Description {
    /// The longest description that can be loaded: 64 KiB of UTF-8.
    pub const MAX_LEN: usize = 64 * 1024;

    /// Loads JSON as a file holds it: in UTF-8 or UTF-16, with or without a byte-order mark.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput), which names the mistake and its place.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        if bytes.len() > 2 * Self::MAX_LEN + 2 {
            return Err(Error::invalid_input(Mistake::TooLarge));
        }
        decode(bytes, None)
            .map_err(|encoding| Error::invalid_input(Mistake::Encoding(encoding)))?
            .parse()
    }

    /// The description's `name`, if it has one.
    pub fn name(&self) -> Option<&str> {
        self.0.format.name.as_deref()
    }

    pub(super) fn format(&self) -> &Format {
        &self.0.format
    }

    pub(super) fn declared(&self) -> &[String] {
        &self.0.declared
    }

    pub(super) fn sensitive(&self) -> &Sensitive {
        &self.0.sensitive
    }

    /// Whether this variable can go anywhere but into a sensitive header, which only trusted origins get.
    pub(super) fn can_reveal(&self, variable: &str) -> bool {
        let mut rest = self.in_tokens().clone();
        retain_headers(&mut rest, &|name, _| !is_credential_name(name));
        names_variable(&rest, variable)
    }

    pub(super) fn uses_after_the_start(&self, variable: &str) -> bool {
        let mut members = self.in_tokens().as_object().into_iter().flatten();
        members.any(|(name, part)| name != "start_headers" && names_variable(part, variable))
    }

    /// What a token holds: neither the links to documents, nor a header that is a credential.
    pub(super) fn in_tokens(&self) -> &Value {
        &self.0.in_tokens
    }

    pub(super) fn token_format(&self) -> token::Format {
        self.0.token_format
    }

    /// Operations that are resumed with the same description share it, as those of one client do.
    pub(super) fn from_token(mut saved: Value) -> Result<Self> {
        static IN_USE: Mutex<BTreeMap<String, Weak<Loaded>>> = Mutex::new(BTreeMap::new());
        retain_headers(&mut saved, &|name, _| !decides_route(name));
        let text = saved.to_string();
        if let Some(loaded) = lock(&IN_USE).get(&text).and_then(Weak::upgrade) {
            return Ok(Self(loaded));
        }
        let description: Self = text.parse()?;
        let mut in_use = lock(&IN_USE);
        in_use.retain(|_, loaded| loaded.strong_count() > 0);
        in_use.insert(text, Arc::downgrade(&description.0));
        Ok(description)
    }

    /// The first request besides the cancel whose method is neither GET nor HEAD.
    pub(super) fn request_that_may_write(&self) -> Option<String> {
        let mut requests =
            self.format().requests().filter(|(place, _)| !place.starts_with("cancel"));
        let (place, request) = requests.find(|(_, request)| !request.only_reads())?;
        Some(format!("`{place}` is a {}", request.0.method.0))
    }
}

fn load(text: &str) -> Result<Loaded, Mistake> {
    if text.len() > Description::MAX_LEN {
        return Err(Mistake::TooLarge);
    }
    if scan::depth(text) > DEEPEST {
        return Err(Mistake::TooDeep);
    }
    let mut in_tokens: Value = text.parse().map_err(Mistake::Syntax)?;
    // serde would read a list as the members in their order.
    let Some(members) = in_tokens.as_object_mut() else {
        return Err(Mistake::AtTheTop("it must be an object with `poll` and `rules`".into()));
    };
    members.retain(|name, _| name != "source" && name != "$schema");
    retain_headers(&mut in_tokens, &|name, value| !is_credential_name(name) || !is_literal(value));

    let parsed = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text));
    let format: Format = parsed.map_err(|error| match error.path().to_string() {
        top if top == "." => Mistake::AtTheTop(error.into_inner().to_string()),
        place => Mistake::At(place, error.into_inner().to_string()),
    })?;
    format.check().map_err(|(place, why)| Mistake::At(place, why))?;
    let declared =
        format.keep.0.iter().chain(&format.track.0).map(|(name, _)| name.0.clone()).collect();
    Ok(Loaded {
        sensitive: Sensitive::in_format(&format),
        token_format: token_format::oldest_for(&format, &in_tokens),
        format,
        declared,
        text: text.to_owned(),
        in_tokens,
    })
}

/// Drops the unwanted headers, of the description itself and of each of its requests.
fn retain_headers(part: &mut Value, is_wanted: &impl Fn(&str, &str) -> bool) {
    match part {
        Value::Array(rules) => rules.iter_mut().for_each(|rule| retain_headers(rule, is_wanted)),
        Value::Object(members) => {
            for (name, member) in members {
                match (name.as_str(), member) {
                    ("headers" | "start_headers", Value::Object(headers)) => {
                        headers.retain(|name, value| {
                            is_wanted(name, value.as_str().unwrap_or_default())
                        });
                    }
                    ("json" | "form" | "when" | "keep" | "track", _) => {}
                    (_, member) => retain_headers(member, is_wanted),
                }
            }
        }
        _ => {}
    }
}

/// Whether any string or member's name, at any depth, has this variable in braces.
fn names_variable(part: &Value, variable: &str) -> bool {
    // A URI template puts operators and other names between the braces too.
    let is_named_by = |placeholder: &str| {
        let names = placeholder.trim_start_matches(['+', '#', '.', '/', ';', '?', '&']);
        placeholder == variable || names.split([',', ':', '*']).any(|name| name == variable)
    };
    let is_in = |text: &str| placeholders(text).any(is_named_by);
    match part {
        Value::String(text) => is_in(text),
        Value::Array(items) => items.iter().any(|item| names_variable(item, variable)),
        Value::Object(members) => {
            members.iter().any(|(name, it)| is_in(name) || names_variable(it, variable))
        }
        _ => false,
    }
}

impl FromStr for Description {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // Only the end is trimmed, so that a mistake's line is the one that an editor shows.
        let text = text.trim_start_matches('\u{feff}').trim_end();
        load(text).map(|loaded| Self(Arc::new(loaded))).map_err(Error::invalid_input)
    }
}

impl TryFrom<Value> for Description {
    type Error = Error;

    fn try_from(json: Value) -> Result<Self> {
        json.to_string().parse()
    }
}

impl<'de> Deserialize<'de> for Description {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Value::deserialize(deserializer)?.try_into().map_err(de::Error::custom)
    }
}

impl Serialize for Description {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.text.parse::<Value>().map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

impl fmt::Debug for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Description").field("name", &self.name()).finish_non_exhaustive()
    }
}
