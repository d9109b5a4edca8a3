//! What a protocol remembers of one operation, and what follows from that between replies.

use std::sync::Arc;

use url::Url;

#[cfg(feature = "descriptions")]
use super::described;
use super::{
    azure,
    cancel::CancelRequest,
    start::{Start, Verb},
};
use crate::Response;

/// Cheap to clone and to compare, so that a poll which changes nothing allocates nothing.
#[derive(Clone, PartialEq)]
pub(crate) struct Tracker {
    pub(super) start: Start,
    /// The cancel request that a reply named.
    pub(super) cancel: Option<Arc<CancelRequest>>,
    pub(super) state: State,
}

/// Each protocol's own memory.
#[derive(Clone, PartialEq)]
pub(super) enum State {
    Azure(azure::State),
    Dialect {
        memo: Option<Arc<String>>,
    },
    #[cfg(feature = "descriptions")]
    Described(Arc<described::State>),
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
            Some(resource) if self.start.was_polled => Missing::DeletedIfGone(resource),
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

    /// The tracker of an operation that has ended, set back so that it asks for the last reply again.
    pub(crate) fn rewound(&self) -> Self {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return Self { state: State::Described(Arc::new(state.rewound())), ..self.clone() };
        }
        self.clone()
    }

    /// Where else the result is, for a tracker that was [set back](Self::rewound).
    pub(crate) fn result_url(&self) -> Option<Url> {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return state.result_url();
        }
        None
    }

    /// Errs towards yes, because a cancel sent to a resource could delete it.
    pub(crate) fn may_be_resource(&self, polling: &Url) -> bool {
        matches!(&self.state, State::Azure(state) if state.polls_resource())
            || self.start.went_to_path_of(polling)
    }

    /// Whether a token needs members that format 1 does not have.
    pub(crate) fn is_past_format_1(&self) -> bool {
        match &self.state {
            State::Azure(state) => state.is_attached(),
            State::Dialect { .. } => false,
            #[cfg(feature = "descriptions")]
            State::Described(_) => true,
        }
    }

    /// The operation's id, if the protocol has it by name.
    pub(crate) fn id(&self) -> Option<String> {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return state.id();
        }
        None
    }
}
