//! A protocol and its state in a token. See docs/tokens.md before changing anything here.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

#[cfg(feature = "descriptions")]
use super::described::{self, Description, WAYS_TO_TRUST};
use super::{
    Protocol, Tracker,
    azure::{self, Mode},
    cancel::CancelRequest,
    choice::{Base, Choice},
    settings::Settings,
    start::{Start, Verb},
    tracker::State,
};
use crate::{Error, ErrorKind, Response, Result, reply::link::parse_http_url, token::damaged};

#[derive(Serialize, Deserialize, PartialEq)]
pub(crate) struct SavedProtocol {
    name: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    custom: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    description: Option<serde_json::Value>,
    #[serde(flatten)]
    settings: Settings,
}

/// Format 1 has one shape for the state of all protocols, and each fills in its own members.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedTracker {
    verb: Verb,
    mode: Option<Mode>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    answered: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    notes: Option<Notes>,
    #[cfg(feature = "descriptions")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    described: Option<described::Saved>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Notes {
    #[serde(skip_serializing_if = "Option::is_none")]
    request: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cancel: Option<CancelRequest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    memo: Option<String>,
    #[serde(flatten)]
    azure: azure::Notes,
}

impl Protocol {
    pub(crate) fn save(&self) -> SavedProtocol {
        let mut settings = self.0.settings.clone();
        settings.azure.no_start_check = false;
        SavedProtocol {
            name: self.0.base.name().to_owned(),
            custom: matches!(self.0.base, Base::Custom(_)),
            description: match &self.0.base {
                #[cfg(feature = "descriptions")]
                Base::Described(description) => Some(description.in_tokens().clone()),
                _ => None,
            },
            settings,
        }
    }

    /// The protocol of a token. A custom dialect must be that of `self`. `is_trusted` says that
    /// nobody else can have changed the token.
    pub(crate) fn restore(&self, saved: SavedProtocol, is_trusted: bool) -> Result<Self> {
        if saved == self.save() {
            return Ok(self.clone());
        }
        let SavedProtocol { name, custom, description, mut settings } = saved;
        settings.cancel = settings.cancel.map(CancelRequest::without_routing);
        let known = [Base::Azure, Base::Redirect, Base::Google, Base::Durable, Base::Fhir];
        let fits = |base: &Base| base.name() == name && matches!(base, Base::Custom(_)) == custom;
        let base = match description {
            Some(description) => Some(self.restore_description(description, is_trusted)?),
            None => known
                .into_iter()
                .chain(self.0.base.dialect().map(|_| self.0.base.clone()))
                .find(fits),
        };
        let Some(base) = base else {
            let remedy = if custom { "pass it to `Client::with_protocol`" } else { "upgrade lro" };
            let message = format!("the token is of another kind of operation, `{name}`; {remedy}");
            return Err(Error::new(ErrorKind::Token, message));
        };
        let protocol = Self(Arc::new(Choice { base, settings }));
        protocol.validate().map_err(|_| damaged("its protocol is not valid"))?;
        Ok(protocol)
    }

    /// A changed token can GET any URL. A description in it must not let it do more.
    #[cfg(feature = "descriptions")]
    fn restore_description(&self, saved: serde_json::Value, is_trusted: bool) -> Result<Base> {
        let description = Description::from_token(saved).map_err(damaged)?;
        if matches!(&self.0.base, Base::Described(own) if own.in_tokens() == description.in_tokens())
        {
            return Ok(self.0.base.clone());
        }
        match description.request_that_may_write() {
            Some(request) if !is_trusted => Err(Error::new(
                ErrorKind::Token,
                format_args!("in the token's description, {request}. {WAYS_TO_TRUST}"),
            )),
            _ => Ok(Base::Described(description)),
        }
    }

    #[cfg(not(feature = "descriptions"))]
    fn restore_description(&self, _: serde_json::Value, _: bool) -> Result<Base> {
        let message = "the token holds a description, which needs the cargo feature `descriptions`";
        Err(Error::new(ErrorKind::Token, message))
    }
}

impl Tracker {
    pub(crate) fn save(&self) -> SavedTracker {
        let mut notes = Notes {
            request: self.start.url.as_ref().map(ToString::to_string),
            cancel: self.cancel.as_deref().cloned(),
            ..Notes::default()
        };
        let mut mode = Mode::Described;
        match &self.state {
            State::Azure(state) => (mode, notes.azure) = state.save(),
            State::Dialect { memo } => notes.memo = memo.as_deref().cloned(),
            #[cfg(feature = "descriptions")]
            State::Described(_) => {}
        }
        SavedTracker {
            verb: self.start.verb,
            mode: Some(mode),
            answered: self.start.was_polled,
            notes: (notes != Notes::default()).then_some(notes),
            #[cfg(feature = "descriptions")]
            described: match &self.state {
                State::Described(state) => Some(state.save()),
                _ => None,
            },
        }
    }

    /// `given` are the caller's variables. `is_trusted` says that nobody else chose the protocol.
    #[cfg_attr(not(feature = "descriptions"), expect(unused_variables))]
    pub(crate) fn restore(
        protocol: &Protocol,
        saved: SavedTracker,
        fallback: Option<Response>,
        given: &[(String, serde_json::Value)],
        is_trusted: bool,
    ) -> Result<Self> {
        let SavedTracker { verb, mode, answered, notes, .. } = saved;
        let notes = notes.unwrap_or_default();
        let state = match &protocol.0.base {
            Base::Azure => {
                let mode = mode.unwrap_or(Mode::Described);
                State::Azure(azure::State::restore(mode, notes.azure, fallback))
            }
            #[cfg(feature = "descriptions")]
            Base::Described(description) => State::Described(Arc::new(described::State::restore(
                description,
                saved.described.unwrap_or_default(),
                given,
                is_trusted,
            )?)),
            _ => State::Dialect { memo: notes.memo.map(Arc::new) },
        };
        let url = notes.request.and_then(|url| parse_http_url(&url).ok()).map(Arc::new);
        let cancel = notes.cancel.map(|cancel| Arc::new(cancel.without_routing()));
        Ok(Self { start: Start { verb, is_post: false, was_polled: answered, url }, cancel, state })
    }
}
