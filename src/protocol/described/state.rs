//! One described operation: its variables, and the requests that they fill.

use std::time::Duration;

use http::HeaderMap;
use reqwest::Request;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use super::{
    Description,
    format::{Format, Source},
    request::RequestTemplate,
    variables::{Filler, Variables},
};
use crate::{
    Error, Result,
    protocol::{Ask, UrlContext},
    reply::link::parse_http_url,
};

#[derive(Clone)]
pub(in crate::protocol) struct State {
    pub(super) description: Description,
    pub(super) saved: Saved,
    /// After the ending, the state that asks for the last reply again. That reply may have moved a
    /// variable, so `saved` could ask for something else.
    pub(super) before_the_end: Option<Box<Saved>>,
}

/// The part of the state that a token holds beside the description.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::protocol) struct Saved {
    pub(super) variables: Variables,
    /// The start's URL without its query, which relative URLs resolve against.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) base: Option<Box<str>>,
    /// The index of the rule that ended the operation, which may have its own result or reason.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) rule: Option<usize>,
    /// The `Location` that the last reply gave for its result, in case the poll finds nothing now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) result_url: Option<Box<str>>,
}

/// An operation's description never changes.
impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        self.saved == other.saved
    }
}

impl Eq for State {}

impl State {
    /// The state before any reply, with the variables that the caller gave.
    pub(in crate::protocol) fn new(description: &Description, given: &[(String, Value)]) -> Self {
        let mut saved = Saved::default();
        for (name, value) in given {
            saved.variables.set(name, value.clone());
        }
        Self { description: description.clone(), saved, before_the_end: None }
    }

    pub(in crate::protocol) fn restore(description: &Description, saved: Saved) -> Self {
        let saved = Saved { variables: saved.variables.checked(), ..saved };
        Self { description: description.clone(), saved, before_the_end: None }
    }

    pub(in crate::protocol) fn save(&self) -> Saved {
        self.saved.clone()
    }

    pub(in crate::protocol) fn rewound(&self) -> Self {
        Self::restore(
            &self.description,
            self.before_the_end.as_deref().unwrap_or(&self.saved).clone(),
        )
    }

    pub(in crate::protocol) fn result_url(&self) -> Option<Url> {
        parse_http_url(self.saved.result_url.as_deref()?).ok()
    }

    pub(in crate::protocol) fn id(&self) -> Option<String> {
        self.saved.variables.text("id").map(Into::into)
    }

    pub(in crate::protocol) fn holds(&self) -> Duration {
        Duration::try_from_secs_f64(self.format().poll.0.holds.unwrap_or(0.0)).unwrap_or_default()
    }

    /// `None` if there is no cancel request, and otherwise whether its acceptance is the ending.
    pub(in crate::protocol) fn cancel_ends(&self) -> Option<bool> {
        self.format().cancel.as_ref().map(|cancel| cancel.0.ends == Some(true))
    }

    pub(in crate::protocol) fn url(&self, ask: Ask, urls: UrlContext<'_>) -> Result<Url> {
        self.template(ask)?.0.url.url(&mut self.filler(), self.saved.base.as_deref(), urls)
    }

    pub(in crate::protocol) fn request(&self, ask: Ask, url: Url) -> Result<Request> {
        self.template(ask)?.fill(url, &mut self.filler())
    }

    /// Adds the headers that are for every request on a trusted origin.
    pub(in crate::protocol) fn add_shared_headers(&self, headers: &mut HeaderMap) -> Result<()> {
        self.format().headers.add_to(headers, &mut self.filler())
    }

    pub(in crate::protocol) fn add_start_headers(&self, headers: &mut HeaderMap) -> Result<()> {
        self.format().start_headers.add_to(headers, &mut self.filler())
    }

    pub(in crate::protocol) fn reads_start_body(&self) -> bool {
        self.format().reads_start_body()
    }

    pub(super) fn format(&self) -> &Format {
        self.description.format()
    }

    /// Where the result or the reason is. The rule that ended the operation has the first word.
    pub(super) fn source(&self, ask: Ask) -> Option<&Source> {
        let format = self.format();
        let rule = self.saved.rule.and_then(|index| format.rules.get(index));
        match ask {
            Ask::Result => rule.and_then(|it| it.result.as_ref()).or(format.result.as_ref()),
            Ask::Reason => rule.and_then(|it| it.reason.as_ref()).or(format.reason.as_ref()),
            Ask::Poll | Ask::Cancel => None,
        }
    }

    fn template(&self, ask: Ask) -> Result<&RequestTemplate> {
        let template = match ask {
            Ask::Poll => Some(&self.format().poll),
            Ask::Cancel => self.format().cancel.as_ref(),
            Ask::Result | Ask::Reason => {
                self.source(ask).and_then(Source::fetch).map(|it| &it.fetch)
            }
        };
        template.ok_or_else(|| Error::protocol("the description has no such request"))
    }

    fn filler(&self) -> Filler<'_> {
        Filler::new(&self.saved.variables, self.description.declared())
    }
}
