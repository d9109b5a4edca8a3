//! One described operation: its variables, and the requests that they fill.

use std::sync::Arc;

use http::HeaderMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use super::{
    Description,
    format::{Format, Source},
    request::{RequestTemplate, Requests},
    variables::{Filler, Variables},
};
use crate::{
    Error, ErrorKind, Result,
    protocol::{Ask, Given, Outgoing, Reading, Resuming, Step, UrlContext},
    reply::link::moved_onto,
    secrets::Secrets,
};

pub(super) const WAYS_TO_TRUST: &str = "Whoever changed the token could abuse that. \
    Seal your tokens, give this client the same description with `Client::with_protocol`, or say that \
    its tokens are its own with `ClientBuilder::trust_tokens`";

#[derive(Clone)]
pub(super) struct State {
    pub(super) description: Description,
    pub(super) saved: Saved,
    /// After the ending, the state that asks for the last reply again. That reply may have moved a
    /// variable, so `saved` could ask for something else.
    pub(super) before_the_end: Option<Box<Saved>>,
}

/// The part of the state that a token holds beside the description.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Saved {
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

impl State {
    /// The state before any reply, with the variables that the caller gave.
    pub(super) fn new(description: &Description, given: &Given) -> Self {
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
    pub(super) fn resumed(
        description: &Description,
        saved: Saved,
        Resuming { given, is_trusted, .. }: Resuming<'_>,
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

    pub(super) fn without_withheld(&self) -> Saved {
        let mut saved = self.saved.clone();
        self.saved.withheld.iter().for_each(|name| saved.variables.remove(name));
        saved
    }

    /// Takes over after this step.
    pub(super) fn after(self, step: Step) -> Reading {
        Reading { step, successor: Some(Arc::new(self)) }
    }

    /// Updates a variable from a reply, after which it is no longer the caller's.
    pub(super) fn track(&mut self, name: &str, value: Value) {
        self.saved.variables.set(name, value);
        self.saved.withheld =
            self.saved.withheld.iter().filter(|it| *it != name).cloned().collect();
    }

    pub(super) fn url_for(&self, ask: Ask, urls: UrlContext<'_>) -> Result<Url> {
        let endpoint = urls.origins.endpoint();
        let mut url = self.written_url(ask, endpoint)?;
        if self.format().rebase
            && !urls.origins.knows(&url)
            && self.goes_with_poll(ask, &url, endpoint)
        {
            url = moved_onto(endpoint, &url);
        }
        Ok((urls.admit)(url))
    }

    fn written_url(&self, ask: Ask, endpoint: &Url) -> Result<Url> {
        self.template(ask)?.0.url.url(&mut self.filler(), self.saved.base.as_deref(), endpoint)
    }

    /// A request to the poll's origin does, unless it fetches a link of its own, which may be signed.
    fn goes_with_poll(&self, ask: Ask, url: &Url, endpoint: &Url) -> bool {
        let link = |ask| self.template(ask).ok()?.0.url.leading_expression();
        self.written_url(Ask::Poll, endpoint).is_ok_and(|poll| poll.origin() == url.origin())
            && (ask == Ask::Cancel || link(ask).is_none() || link(ask) == link(Ask::Poll))
    }

    pub(super) fn request_for(&self, ask: Ask, url: Url) -> Result<Outgoing> {
        self.template(ask)?.fill(url, &mut self.filler())
    }

    /// The URL of the first poll. A header or a body that lacks its variable is better known now.
    pub(super) fn first_poll(&self, urls: UrlContext<'_>) -> Result<Url> {
        let url = self.url_for(Ask::Poll, urls)?;
        self.request_for(Ask::Poll, url.clone()).map(|_| url)
    }

    /// The headers that are for every request on a trusted origin.
    pub(super) fn shared_headers(&self) -> Result<Option<HeaderMap>> {
        let mut headers = HeaderMap::new();
        self.format().headers.add_to(&mut headers, &mut self.filler())?;
        Ok((!headers.is_empty()).then_some(headers))
    }

    /// What the sensitive headers hold, with the variables as they are now.
    pub(super) fn own_secrets(&self) -> Secrets {
        self.description.sensitive().secrets(self.saved.variables.iter())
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
            _ => None,
        }
    }

    pub(super) fn requests(&self, ask: Ask) -> Option<&Requests> {
        match ask {
            Ask::Poll => Some(&self.format().poll),
            Ask::Cancel => self.format().cancel.as_ref(),
            Ask::Download => self.format().download.as_ref(),
            Ask::FirstPage => self.format().pages.first.as_ref(),
            Ask::NextPage => self.format().pages.next.as_ref(),
            _ => self.source(ask).and_then(Source::fetch).map(|it| &it.fetch),
        }
    }

    pub(super) fn template(&self, ask: Ask) -> Result<&RequestTemplate> {
        let requests = self
            .requests(ask)
            .ok_or_else(|| Error::protocol("the description has no such request"))?;
        requests.first_that_fits(&self.saved.variables)
    }

    pub(super) fn filler(&self) -> Filler<'_> {
        Filler::new(&self.saved.variables, self.description.declared())
    }
}
