//! A protocol and its state in a token. See docs/tokens.md before changing anything here.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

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
            settings,
        }
    }

    /// The protocol of a token. A custom dialect must be that of `self`.
    pub(crate) fn restore(&self, saved: SavedProtocol) -> Result<Self> {
        if saved == self.save() {
            return Ok(self.clone());
        }
        let SavedProtocol { name, custom, mut settings } = saved;
        settings.cancel = settings.cancel.map(CancelRequest::without_routing);
        let known = [Base::Azure, Base::Redirect, Base::Google, Base::Durable, Base::Fhir];
        let fits = |base: &Base| base.name() == name && matches!(base, Base::Custom(_)) == custom;
        let Some(base) = known.into_iter().chain([self.0.base.clone()]).find(fits) else {
            let remedy = if custom { "pass it to `Client::with_protocol`" } else { "upgrade lro" };
            let message = format!("the token is of another kind of operation, `{name}`; {remedy}");
            return Err(Error::new(ErrorKind::Token, message));
        };
        let protocol = Self(Arc::new(Choice { base, settings }));
        protocol.validate().map_err(|_| damaged("its protocol is not valid"))?;
        Ok(protocol)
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
        }
        SavedTracker {
            verb: self.start.verb,
            mode: Some(mode),
            answered: self.answered,
            notes: (notes != Notes::default()).then_some(notes),
        }
    }

    pub(crate) fn restore(
        protocol: &Protocol,
        saved: SavedTracker,
        fallback: Option<Response>,
    ) -> Self {
        let SavedTracker { verb, mode, answered, notes } = saved;
        let notes = notes.unwrap_or_default();
        let state = match protocol.0.base {
            Base::Azure => {
                let mode = mode.unwrap_or(Mode::Described);
                State::Azure(azure::State::restore(mode, notes.azure, fallback))
            }
            _ => State::Dialect { memo: notes.memo.map(Arc::new) },
        };
        let url = notes.request.and_then(|url| parse_http_url(&url).ok()).map(Arc::new);
        let cancel = notes.cancel.map(|cancel| Arc::new(cancel.without_routing()));
        Self { start: Start { verb, is_post: false, url }, answered, cancel, state }
    }
}
