//! Saves a protocol and what it remembers, and restores both.

use std::sync::Arc;

use url::Url;

use super::{
    Ask, Protocol, Resuming, SavedProtocol, SavedTracker, Tracker, UrlContext, azure::Mode,
    cancel::CancelRequest, saved::Notes, settings::Settings, start::Start,
};
use crate::{Result, reply::link::parse_http_url, token::damaged};

impl Protocol {
    pub(crate) fn save(&self) -> SavedProtocol {
        let name = self.strategy().name().to_owned();
        let settings = self.settings().clone().with_unsaved_of(&Settings::default());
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
        if saved.name == self.strategy().name() && !saved.custom {
            settings = settings.with_unsaved_of(self.settings());
        }
        let protocol = Self::new(self.strategy_for(saved, is_trusted)?, settings);
        protocol.validate().map_err(|_| damaged("its protocol is not valid"))?;
        Ok(protocol)
    }
}

impl Tracker {
    /// The protocol and the tracker to go on with, if the token's own cannot make this request.
    pub(crate) fn upgraded_for(&self, ask: Ask, protocol: &Protocol) -> Option<(Protocol, Self)> {
        let strategy = self.strategy.upgraded_for(ask)?;
        let protocol = Protocol::new(Arc::clone(&strategy), protocol.settings().clone());
        Some((protocol, Self { strategy, ..self.clone() }))
    }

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
