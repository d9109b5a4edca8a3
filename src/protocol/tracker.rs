//! What a protocol remembers of one operation, and what follows from that between replies.

use std::sync::Arc;

use http::Method;
use url::Url;

use super::{
    Protocol, azure,
    cancel::CancelRequest,
    start::{Start, Verb},
};
use crate::{Error, ErrorKind, Response, Result};

/// Cheap to clone and to compare, so that a poll which changes nothing allocates nothing.
#[derive(Clone, PartialEq)]
pub(crate) struct Tracker {
    pub(super) start: Start,
    /// Whether a poll has ever been answered.
    pub(super) answered: bool,
    /// The cancel request that a reply named.
    pub(super) cancel: Option<Arc<CancelRequest>>,
    pub(super) state: State,
}

/// Each protocol's own memory.
#[derive(Clone, PartialEq)]
pub(super) enum State {
    Azure(azure::State),
    Dialect { memo: Option<Arc<String>> },
}

/// What a 404 from the polling URL means.
pub(crate) enum Missing<'a> {
    Deleted,
    /// The resource was deleted if it answers 404 too.
    DeletedIfGone(&'a Url),
    Unknown,
}

impl Tracker {
    pub(crate) fn when_missing(&self, polling: &Url) -> Missing<'_> {
        match self.start.url.as_deref().filter(|_| self.start.verb == Verb::Delete) {
            Some(_) if self.start.went_to(polling) => Missing::Deleted,
            Some(resource) if self.answered => Missing::DeletedIfGone(resource),
            _ => Missing::Unknown,
        }
    }

    /// The result to give if the polling URL turns out not to exist.
    pub(crate) fn fallback(&self) -> Option<&Response> {
        match &self.state {
            State::Azure(state) => state.fallback(),
            _ => None,
        }
    }

    /// Errs towards yes, because a cancel sent to a resource could delete it.
    pub(crate) fn may_be_resource(&self, polling: &Url) -> bool {
        matches!(&self.state, State::Azure(state) if state.polls_resource())
            || self.start.went_to_path_of(polling)
    }

    pub(crate) fn poll_method(&self, protocol: &Protocol) -> Method {
        protocol.0.base.dialect().map_or(Method::GET, |dialect| dialect.poll_method())
    }

    /// Whether the acceptance of a cancel is the ending.
    pub(crate) fn cancel_ends(&self, protocol: &Protocol) -> bool {
        self.chosen_cancel(protocol).is_ok_and(|cancel| cancel.ends)
    }

    /// The request that cancels, and where it goes.
    pub(crate) fn cancel_request(
        &self,
        protocol: &Protocol,
        polling: &Url,
    ) -> Result<(CancelRequest, Url)> {
        let cancel = self.chosen_cancel(protocol).map_err(cannot_cancel)?;
        if cancel.could_harm_a_resource() && self.may_be_resource(polling) {
            return Err(cannot_cancel("its polling URL is the resource itself"));
        }
        let url = cancel.target(polling)?;
        Ok((cancel, url))
    }

    fn chosen_cancel(&self, protocol: &Protocol) -> Result<CancelRequest, &'static str> {
        let settings = &protocol.0.settings;
        let cancel = match (&self.cancel, &settings.cancel) {
            _ if settings.no_cancel => None,
            (_, Some(set)) if set.url.is_none() => Some(set.clone()),
            (Some(named), _) => Some(CancelRequest::clone(named)),
            (None, Some(_)) => return Err("the start's reply lacks what its URL needs"),
            (None, None) => match protocol.0.base.dialect() {
                Some(dialect) => dialect.cancel().map(|cancel| cancel.0),
                None => Some(azure::cancel().0),
            },
        };
        cancel.ok_or("the service offers no way to cancel it")
    }
}

fn cannot_cancel(why: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("the operation cannot be canceled: {why}"))
}
