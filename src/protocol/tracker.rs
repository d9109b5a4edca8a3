//! What is remembered of one operation, and what follows from that between replies.

use std::sync::Arc;

use url::Url;

use super::{
    Strategy,
    cancel::CancelRequest,
    start::{Start, Verb},
};
use crate::reply::link::is_below;

#[derive(Clone)]
pub(crate) struct Tracker {
    pub(super) start: Start,
    /// The cancel request that a reply named.
    pub(super) cancel: Option<Arc<CancelRequest>>,
    pub(crate) strategy: Arc<dyn Strategy>,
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
            // A monitor below the resource goes with it, perhaps before its first poll.
            Some(resource) if self.start.was_polled || is_below(polling, resource) => {
                Missing::DeletedIfGone(resource)
            }
            _ => Missing::Unknown,
        }
    }

    /// The tracker of an operation that has ended, set back so that it asks for the last reply again.
    pub(crate) fn rewound(&self) -> Self {
        self.clone().succeeded_by(self.strategy.rewound())
    }

    /// The start's URL, which is kept if a link in its reply may be relative to it.
    pub(crate) fn start_url(&self) -> Option<&Url> {
        self.start.url.as_deref()
    }

    /// Errs towards yes, because a cancel sent to a resource could delete it.
    pub(crate) fn may_be_resource(&self, polling: &Url) -> bool {
        self.strategy.polls_resource() || self.start.went_to_path_of(polling)
    }

    pub(super) fn succeeded_by(self, successor: Option<Arc<dyn Strategy>>) -> Self {
        Self { strategy: successor.unwrap_or(self.strategy), ..self }
    }
}
