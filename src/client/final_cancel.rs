//! A cancel whose acceptance is the ending, as in FHIR.

use std::sync::{
    Arc,
    atomic::{AtomicU8, Ordering::SeqCst},
};

const UNASKED: u8 = 0;
const UNDER_WAY: u8 = 1;
/// It may have arrived, and its answer will never come.
const LOST: u8 = 2;
const ACCEPTED: u8 = 3;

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

    pub(super) fn is_under_way(&self) -> bool {
        self.is(UNDER_WAY)
    }

    pub(super) fn is_lost(&self) -> bool {
        self.is(LOST)
    }

    /// The cancel counts as lost if the guard is dropped before an answer is noted.
    pub(super) fn note_sent(&self) -> impl Drop {
        self.change(|old| old.max(UNDER_WAY));
        UnderWay(self)
    }

    pub(super) fn note_accepted(&self) {
        self.change(|_| ACCEPTED);
    }

    pub(super) fn note_refused(&self) {
        self.change(|old| if old == UNDER_WAY { UNASKED } else { old });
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

struct UnderWay<'a>(&'a FinalCancel);

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.change(|old| if old == UNDER_WAY { LOST } else { old });
    }
}
