//! A cancel whose reply can be the ending, as its acceptance is in FHIR.

use std::sync::{Arc, Mutex};

use super::ending::Ending;
use crate::{pipeline::Tries, sync::lock};

/// What is known of the cancels of an operation that a cancel ends. The operation shares this with
/// its successors, because a poll may name one while a cancel is under way. Others have none.
#[derive(Clone, Default)]
pub(super) struct FinalCancel(Option<Arc<Mutex<Cancels>>>);

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum CancelState {
    /// No cancel has reached the service, or the service has turned each one away.
    #[default]
    NotReceived,
    /// One may have arrived, and its answer will never come.
    Lost,
    /// One has left, and its answer is awaited.
    UnderWay,
    Accepted,
}

#[derive(Default)]
struct Cancels {
    /// What has come of those that are over.
    past: CancelState,
    /// What the reply to a cancel said, if that was the ending.
    ending: Option<Box<Ending>>,
    /// One that still queues is among these too, so each is asked whether it has left.
    unanswered: Vec<Arc<Tries>>,
    /// Polls in a row that were refused, perhaps because of a cancel.
    refused_polls: u8,
    /// How many of the last of those found the operation gone.
    gone_polls: u8,
}

impl FinalCancel {
    pub(super) fn accepted() -> Self {
        let cancels = Cancels { past: CancelState::Accepted, ..Cancels::default() };
        Self(Some(Arc::new(cancels.into())))
    }

    pub(super) fn made_if(self, is_needed: impl FnOnce() -> bool) -> Self {
        Self(self.0.or_else(|| is_needed().then(Arc::default)))
    }

    pub(super) fn state(&self) -> CancelState {
        let Some(cancels) = self.0.as_deref().map(lock) else { return CancelState::NotReceived };
        let has_left = cancels.unanswered.iter().any(|tries| tries.may_have_acted());
        if has_left && cancels.past < CancelState::UnderWay {
            CancelState::UnderWay
        } else {
            cancels.past
        }
    }

    pub(super) fn is_accepted(&self) -> bool {
        self.state() == CancelState::Accepted
    }

    /// Follows a cancel until the guard is dropped. One that `ends` the operation by its acceptance
    /// is lost if it may have arrived by then.
    pub(super) fn follow(&self, tries: &Arc<Tries>, ends: bool) -> impl Drop + use<'_> {
        self.change(|cancels| cancels.unanswered.push(Arc::clone(tries)));
        Unanswered { of: self, tries: Arc::clone(tries), ends }
    }

    pub(super) fn note_accepted(&self, ending: Option<Box<Ending>>) {
        self.change(|cancels| {
            cancels.past = CancelState::Accepted;
            cancels.ending = cancels.ending.take().or(ending);
        });
    }

    pub(super) fn ending(&self) -> Option<Box<Ending>> {
        lock(self.0.as_deref()?).ending.clone()
    }

    /// Counts a poll's reply, and tells how many like it have come in a row.
    pub(super) fn count_poll(&self, may_be_a_cancels_doing: bool, is_gone: bool) -> u8 {
        let Some(mut cancels) = self.0.as_deref().map(lock) else { return 0 };
        let next = |count: u8, goes_on: bool| if goes_on { count.saturating_add(1) } else { 0 };
        cancels.refused_polls = next(cancels.refused_polls, may_be_a_cancels_doing);
        cancels.gone_polls = next(cancels.gone_polls, may_be_a_cancels_doing && is_gone);
        if is_gone { cancels.gone_polls } else { cancels.refused_polls }
    }

    /// The operation has outlived a lost cancel, so that cannot explain a later 404.
    pub(super) fn forget_lost(&self) {
        self.change(|cancels| {
            if cancels.past == CancelState::Lost {
                cancels.past = CancelState::NotReceived;
            }
        });
    }

    fn change(&self, change: impl FnOnce(&mut Cancels)) {
        if let Some(cancels) = &self.0 {
            change(&mut lock(cancels));
        }
    }
}

struct Unanswered<'a> {
    of: &'a FinalCancel,
    tries: Arc<Tries>,
    ends: bool,
}

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        self.of.change(|cancels| {
            cancels.unanswered.retain(|tries| !Arc::ptr_eq(tries, &self.tries));
            if self.ends && self.tries.may_have_acted() && cancels.past < CancelState::Lost {
                cancels.past = CancelState::Lost;
            }
        });
    }
}
