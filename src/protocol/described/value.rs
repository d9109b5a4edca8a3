//! The expressions that name a value in a reply, a variable or a part of the start.

use std::{fmt, str::FromStr};

use http::HeaderName;
use serde::Deserialize;
use serde_json_path::JsonPath;

use super::{json_path, shapes::OneOrMany};

/// A list of expressions stands for the first that is present.
pub(super) type Values = OneOrMany<Expression>;

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Expression {
    text: String,
    pub(super) place: Place,
}

pub(super) enum Place {
    WholeBody,
    /// The first key of a JSON pointer, without its escapes, and the rest of the pointer.
    Pointer(String, String),
    Path(JsonPath),
    StatusCode,
    Header(HeaderName),
    Variable(String),
    Start(StartPart),
}

pub(super) enum StartPart {
    Method,
    UrlWithoutQuery,
    Url,
    Query(String),
    Body(String),
}

impl Expression {
    pub(super) fn as_str(&self) -> &str {
        &self.text
    }

    pub(super) fn reads_body(&self) -> bool {
        matches!(self.place, Place::WholeBody | Place::Pointer(..) | Place::Path(_))
    }
}

impl FromStr for Expression {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::try_from(text.to_owned())
    }
}

impl TryFrom<String> for Expression {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Ok(Self { place: parse(&text)?, text })
    }
}

fn parse(text: &str) -> Result<Place, String> {
    let after = |prefix| text.strip_prefix(prefix);
    if let Some(pointer) = after("/") {
        check_escapes(text)?;
        let (key, rest) = pointer.split_at(pointer.find('/').unwrap_or(pointer.len()));
        return Ok(Place::Pointer(key.replace("~1", "/").replace("~0", "~"), rest.to_owned()));
    }
    if let Some(name) = after("$response.header.") {
        return name
            .parse()
            .map(Place::Header)
            .map_err(|_| format!("`{name}` is not a header's name"));
    }
    if let Some(name) = after("$request.query.").filter(|name| !name.is_empty()) {
        return Ok(Place::Start(StartPart::Query(name.to_owned())));
    }
    if let Some(pointer) = after("$request.body#").filter(|it| it.is_empty() || it.starts_with('/'))
    {
        check_escapes(pointer)?;
        return Ok(Place::Start(StartPart::Body(pointer.to_owned())));
    }
    if let Some(name) = variable_named_by(text) {
        return Ok(Place::Variable(name.to_owned()));
    }
    Ok(match text {
        "" => Place::WholeBody,
        "$statusCode" => Place::StatusCode,
        "$method" => Place::Start(StartPart::Method),
        "$url" => Place::Start(StartPart::UrlWithoutQuery),
        "$request.url" => Place::Start(StartPart::Url),
        _ if text == "$" || text.starts_with("$.") || text.starts_with("$[") => {
            Place::Path(json_path::parse(text)?)
        }
        _ if text.starts_with(['$', '{']) => {
            return Err(format!(
                "`{text}` is not a value; try `/a/b`, `$.a.b`, `$statusCode`, \
                 `$response.header.NAME` or `{{variable}}`"
            ));
        }
        _ => {
            return Err(format!(
                "`{text}` is not a value; for a member of the body, write `/{text}`"
            ));
        }
    })
}

fn check_escapes(pointer: &str) -> Result<(), String> {
    if pointer.split('~').skip(1).all(|rest| rest.starts_with(['0', '1'])) {
        return Ok(());
    }
    Err(format!("`{pointer}` is not a JSON pointer; write `~` as `~0`"))
}

/// The `x` of a text that is exactly `{x}`.
pub(super) fn variable_named_by(text: &str) -> Option<&str> {
    text.strip_prefix('{')?.strip_suffix('}').filter(|name| is_name(name))
}

pub(super) fn is_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|it| it.is_alphanumeric() || "_-.".contains(it))
}

/// A variable's name in `keep` or `track`.
pub(super) struct Name(pub(super) String);

impl FromStr for Name {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        if is_name(name) {
            Ok(Self(name.to_owned()))
        } else {
            Err(format!("`{name}` is not a variable's name"))
        }
    }
}

impl fmt::Display for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let texts: Vec<_> = self.0.iter().map(|it| format!("`{}`", it.text)).collect();
        f.write_str(&texts.join(" or "))
    }
}
