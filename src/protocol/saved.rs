//! A protocol and its state in a token. See docs/tokens.md before changing anything here.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use super::{
    Ask, Given, Protocol, Tracker, UrlContext,
    azure::{self, Mode},
    cancel::CancelRequest,
    settings::Settings,
    start::{Start, Verb},
};
use crate::{Response, Result, reply::link::parse_http_url, token::damaged};

#[derive(Serialize, Deserialize, PartialEq)]
pub(crate) struct SavedProtocol {
    pub(super) name: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) custom: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) description: Option<Value>,
    #[serde(flatten)]
    settings: Settings,
}

/// Format 1 has one shape for the state of all protocols, and each fills in its own members.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedTracker {
    verb: Verb,
    pub(super) mode: Option<Mode>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    answered: bool,
    #[serde(default, skip_serializing_if = "Notes::is_empty")]
    pub(super) notes: Notes,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) described: Option<Value>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Notes {
    #[serde(skip_serializing_if = "Option::is_none")]
    request: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cancel: Option<CancelRequest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) memo: Option<String>,
    #[serde(flatten)]
    pub(super) azure: azure::Notes,
}

/// What a protocol needs beside its own part of a token.
pub(crate) struct Resuming<'a> {
    /// The start's reply, if the token holds it [as a fallback](super::Strategy::fallback).
    pub(crate) fallback: Option<Response>,
    pub(crate) given: &'a Given,
    /// Whether nobody else can have chosen the protocol.
    pub(crate) is_trusted: bool,
}

impl Notes {
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl Protocol {
    pub(crate) fn save(&self) -> SavedProtocol {
        let (name, mut settings) = (self.strategy().name().to_owned(), self.settings().clone());
        settings.azure.no_start_check = false;
        let mut saved = SavedProtocol { name, custom: false, description: None, settings };
        self.strategy().save_protocol(&mut saved);
        saved
    }

    /// The protocol of a token. A custom dialect must be that of `self`. `is_trusted` says that
    /// nobody else can have changed the token.
    pub(crate) fn restore(&self, mut saved: SavedProtocol, is_trusted: bool) -> Result<Self> {
        if saved == self.save() {
            return Ok(self.clone());
        }
        let mut settings = std::mem::take(&mut saved.settings);
        settings.cancel = settings.cancel.map(CancelRequest::without_routing);
        let protocol = Self::new(self.strategy_for(saved, is_trusted)?, settings);
        protocol.validate().map_err(|_| damaged("its protocol is not valid"))?;
        Ok(protocol)
    }
}

impl Tracker {
    pub(crate) fn save(&self) -> SavedTracker {
        let mut saved = SavedTracker {
            verb: self.start.verb,
            mode: Some(Mode::Described),
            answered: self.start.was_polled,
            notes: Notes {
                request: self.start.url.as_ref().map(ToString::to_string),
                cancel: self.cancel.as_deref().cloned(),
                ..Notes::default()
            },
            described: None,
        };
        self.strategy.save(&mut saved);
        saved
    }

    pub(crate) fn restore(
        protocol: &Protocol,
        mut saved: SavedTracker,
        resuming: Resuming<'_>,
    ) -> Result<Self> {
        let url = saved.notes.request.take().and_then(|url| parse_http_url(&url).ok());
        let start = Start {
            verb: saved.verb,
            is_post: false,
            was_polled: saved.answered,
            url: url.map(Arc::new),
        };
        let cancel = saved.notes.cancel.take().map(|cancel| Arc::new(cancel.without_routing()));
        let successor = protocol.strategy().restore(saved, resuming)?;
        Ok(Self { cancel, ..protocol.tracker(start, successor) })
    }

    /// A URL that will be made anew can do without the secrets that filled it.
    pub(crate) fn saved_url(&self, url: &Url) -> String {
        self.strategy.secrets(&[]).erased(url.to_string())
    }

    /// The URL that a token gives, unless the protocol makes its own. A changed token then chooses
    /// a description's variables, and the text around them stays.
    pub(crate) fn restored_url(&self, ask: Ask, saved: &str, urls: UrlContext<'_>) -> Result<Url> {
        self.strategy.url(ask, urls).unwrap_or_else(|| parse_http_url(saved).map(urls.admit))
    }
}
