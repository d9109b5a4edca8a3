//! A cancel whose acceptance is the ending, as in FHIR.

use std::sync::{
    Arc,
    atomic::{AtomicU8, Ordering::SeqCst},
};

const UNASKED: u8 = 0;
const UNANSWERED: u8 = 1;
const ACCEPTED: u8 = 2;

/// How a cancel that ends its operation stands. The operation shares this with its successors,
/// because a poll may name one while the cancel is under way. Other operations have none.
#[derive(Clone, Default)]
pub(super) struct FinalCancel(Option<Arc<AtomicU8>>);

impl FinalCancel {
    pub(super) fn accepted() -> Self {
        Self(Some(Arc::new(ACCEPTED.into())))
    }

    pub(super) fn made_if(self, is_needed: impl FnOnce() -> bool) -> Self {
        Self(self.0.or_else(|| is_needed().then(Arc::default)))
    }

    pub(super) fn is_accepted(&self) -> bool {
        self.is(ACCEPTED)
    }

    /// Whether a cancel has left and its answer has not come, or never will.
    pub(super) fn is_unanswered(&self) -> bool {
        self.is(UNANSWERED)
    }

    pub(super) fn note_sent(&self) {
        self.change(|old| old.max(UNANSWERED));
    }

    pub(super) fn note_accepted(&self) {
        self.change(|_| ACCEPTED);
    }

    pub(super) fn note_refused(&self) {
        self.change(|old| if old == ACCEPTED { old } else { UNASKED });
    }

    fn is(&self, wanted: u8) -> bool {
        self.0.as_ref().is_some_and(|state| state.load(SeqCst) == wanted)
    }

    fn change(&self, change: impl Fn(u8) -> u8) {
        if let Some(state) = &self.0 {
            _ = state.fetch_update(SeqCst, SeqCst, |old| Some(change(old)));
        }
    }
}
