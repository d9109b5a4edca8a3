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
    Error, ErrorKind, Result,
    protocol::{Ask, UrlContext},
    reply::link::parse_http_url,
    secrets::Secrets,
};

pub(in crate::protocol) const WAYS_TO_TRUST: &str = "Whoever changed the token could abuse that. \
    Seal your tokens, give this client the same description with `Client::with_protocol`, or say that \
    its tokens are its own with `ClientBuilder::trust_tokens`";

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
    /// The variables that the caller gave for a sensitive header. A token has only their names.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(super) withheld: Box<[String]>,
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
        let names = saved.variables.iter().map(|(name, _)| name);
        saved.withheld = names
            .filter(|name| description.sensitive().is_filled_by(name))
            .map(Into::into)
            .collect();
        Self { description: description.clone(), saved, before_the_end: None }
    }

    /// The state of a token, with its withheld variables taken from those that the caller gave.
    /// `is_trusted` says that nobody else can have changed the description.
    pub(in crate::protocol) fn restore(
        description: &Description,
        saved: Saved,
        given: &[(String, Value)],
        is_trusted: bool,
    ) -> Result<Self> {
        let mut saved = Saved { variables: saved.variables.checked(), ..saved };
        let Saved { variables: given, withheld: secret, .. } = Self::new(description, given).saved;
        for name in saved.withheld.iter().filter(|name| description.uses_after_the_start(name)) {
            let refuse = |why: &str| {
                let message = format!("the variable `{name}` fills a sensitive header, {why}");
                Err(Error::new(ErrorKind::Token, message))
            };
            let Some(value) = given.get(name) else {
                return refuse("so no token holds it; give it again to resume");
            };
            if !is_trusted
                && (description.can_reveal(name) || !description.sensitive().is_filled_by(name))
            {
                return refuse(&format!(
                    "and the token's description puts it elsewhere too. {WAYS_TO_TRUST}"
                ));
            }
            saved.variables.set(name, value.clone());
        }
        // A token of 0.1.1 holds such variables. The next one leaves out those that the caller has.
        let is_still_held = |name: &String| {
            !saved.withheld.contains(name) && saved.variables.get(name) == given.get(name)
        };
        let held = secret.into_iter().filter(is_still_held);
        saved.withheld = saved.withheld.iter().cloned().chain(held).collect();
        Ok(Self { description: description.clone(), saved, before_the_end: None })
    }

    pub(in crate::protocol) fn save(&self) -> Saved {
        let mut saved = self.saved.clone();
        self.saved.withheld.iter().for_each(|name| saved.variables.remove(name));
        saved
    }

    /// What its sensitive headers hold, also from variables that were read from a reply.
    pub(in crate::protocol) fn secrets(&self) -> Secrets {
        self.description.sensitive().secrets(self.saved.variables.iter())
    }

    /// Updates a variable from a reply, after which it is no longer the caller's.
    pub(super) fn track(&mut self, name: &str, value: Value) {
        self.saved.variables.set(name, value);
        self.saved.withheld =
            self.saved.withheld.iter().filter(|it| *it != name).cloned().collect();
    }

    pub(in crate::protocol) fn rewound(&self) -> Self {
        let saved = self.before_the_end.as_deref().unwrap_or(&self.saved).clone();
        Self { description: self.description.clone(), saved, before_the_end: None }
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
