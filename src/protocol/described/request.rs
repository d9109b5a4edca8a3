//! The requests of a description.

use std::{collections::BTreeSet, str::FromStr};

use http::{HeaderMap, HeaderName, HeaderValue, Method, header::CONTENT_TYPE};
use serde::Deserialize;
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::{
    matcher::Tests,
    shapes::{Members, OneOrMany, ShortOrLong},
    url_template::UrlTemplate,
    value::variable_named_by,
    variables::{Filler, Variables},
};
use crate::{Error, Result, protocol::Outgoing};

const FORM: &str = "application/x-www-form-urlencoded";

/// A day, in seconds.
const LONGEST_HOLD: f64 = 86_400.0;

/// Of a list of requests, the first that fits is sent.
pub(super) type Requests = OneOrMany<RequestTemplate>;

#[derive(Deserialize)]
#[serde(try_from = "ShortOrLong<String, Parts>")]
pub(super) struct RequestTemplate(pub(super) Parts);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Parts {
    #[serde(default)]
    when: Members<Tested, Tests>,
    #[serde(default)]
    pub(super) method: Verb,
    pub(super) url: UrlTemplate,
    #[serde(default)]
    pub(super) headers: Headers,
    json: Option<Value>,
    form: Option<Members<String, String>>,
    pub(super) holds: Option<f64>,
    pub(super) ends: Option<bool>,
}

impl TryFrom<ShortOrLong<String, Parts>> for RequestTemplate {
    type Error = String;

    fn try_from(written: ShortOrLong<String, Parts>) -> Result<Self, String> {
        let parts = match written {
            ShortOrLong::Long(parts) => parts,
            ShortOrLong::Short(line) => {
                let (method, url) = match line.trim().split_once(' ') {
                    Some((method, url)) => (method.to_owned().try_into()?, url.trim()),
                    None if line.contains(['/', '{']) => (Verb::default(), line.trim()),
                    None => {
                        return Err(format!(
                            "`{line}` is not a request such as `GET /jobs/{{id}}`"
                        ));
                    }
                };
                let url = url.to_owned().try_into()?;
                Parts {
                    when: Members::default(),
                    method,
                    url,
                    headers: Headers::default(),
                    json: None,
                    form: None,
                    holds: None,
                    ends: None,
                }
            }
        };
        if parts.holds.is_some_and(|seconds| !(0.0..=LONGEST_HOLD).contains(&seconds)) {
            return Err(format!("`holds` must be from 0 to {LONGEST_HOLD} seconds"));
        }
        if parts.json.is_some() && parts.form.is_some() {
            return Err("a request can have `json` or `form`, but not both".into());
        }
        Ok(Self(parts))
    }
}

impl Requests {
    pub(super) fn first_that_fits(&self, variables: &Variables) -> Result<&RequestTemplate> {
        let holds = |(Tested(name), tests): &(Tested, Tests)| {
            tests.hold_for_any(variables.get(name).map(Value::to_string).into_iter(), variables)
        };
        self.0.iter().find(|request| request.0.when.0.iter().all(holds)).ok_or_else(|| {
            let tested = self.0.iter().flat_map(|request| &request.0.when.0);
            let names: BTreeSet<_> = tested.map(|(Tested(name), _)| name.as_str()).collect();
            let names = Vec::from_iter(names).join("`, `");
            Error::protocol(format_args!("no request in the list fits the value of `{names}`"))
        })
    }
}

impl RequestTemplate {
    pub(super) fn fill(&self, url: Url, filler: &mut Filler<'_>) -> Result<Outgoing> {
        let mut outgoing = Outgoing::new(self.0.method.0.clone(), url);
        for (name, value) in &self.0.headers.0 {
            outgoing.request.headers_mut().insert(name, value.fill(name, filler)?);
        }
        if let Some(json) = &self.0.json {
            *outgoing.request.body_mut() = Some(filler.json(json)?.to_string().into());
            outgoing.is_json = true;
        }
        if let Some(fields) = &self.0.form {
            let mut form = form_urlencoded::Serializer::new(String::new());
            for (name, text) in &fields.0 {
                form.append_pair(name, &filler.text(text)?);
            }
            *outgoing.request.body_mut() = Some(form.finish().into());
            // A shared header may name another kind of JSON, but none can be meant for a form.
            outgoing
                .request
                .headers_mut()
                .entry(CONTENT_TYPE)
                .or_insert(HeaderValue::from_static(FORM));
        }
        Ok(outgoing)
    }

    pub(super) fn count_tests(&self) -> usize {
        self.0.when.0.iter().map(|(_, tests)| tests.count()).sum()
    }

    pub(super) fn only_reads(&self) -> bool {
        matches!(self.0.method.0, Method::GET | Method::HEAD)
    }
}

/// The name of a variable in a request's `when`.
struct Tested(String);

impl FromStr for Tested {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = || {
            format!(
                "`{text}` is not a variable such as `{{id}}`, which is all that a request can test"
            )
        };
        variable_named_by(text).map(|name| Self(name.to_owned())).ok_or_else(refuse)
    }
}

#[derive(Default, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Verb(pub(super) Method);

impl TryFrom<String> for Verb {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let known = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY"];
        let found = known.into_iter().find(|known| known.eq_ignore_ascii_case(&name));
        let method = found.and_then(|name| name.parse().ok());
        method.map(Self).ok_or_else(|| format!("`{name}` is not one of {}", known.join(", ")))
    }
}

pub(super) type Headers = Members<HeaderName, HeaderTemplate>;

impl Headers {
    /// Adds those that `headers` lacks. One whose variable has no value yet, as on a start, is left out.
    pub(super) fn add_to(&self, headers: &mut HeaderMap, filler: &mut Filler<'_>) -> Result<()> {
        for (name, value) in &self.0 {
            if !headers.contains_key(name) && !filler.lacks_a_variable_of(value.text()) {
                headers.insert(name, value.fill(name, filler)?);
            }
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct HeaderTemplate(HeaderValue);

impl TryFrom<String> for HeaderTemplate {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.try_into().map(Self).map_err(|_| "a header's value cannot hold control characters")
    }
}

impl HeaderTemplate {
    pub(super) fn text(&self) -> &str {
        str::from_utf8(self.0.as_bytes()).unwrap_or_default()
    }

    fn fill(&self, name: &HeaderName, filler: &mut Filler<'_>) -> Result<HeaderValue> {
        if !self.text().contains('{') {
            return Ok(self.0.clone());
        }
        filler.text(self.text())?.try_into().map_err(|_| {
            Error::protocol(format_args!(
                "a variable would put a control character in the header `{name}`"
            ))
        })
    }
}
