//! One operation of the Azure protocol.

use std::sync::{Arc, Mutex};

use super::{Mode, Notes};
use crate::{
    protocol::{Reading, Step, Strategy},
    sync::lock,
};

#[derive(Clone, PartialEq)]
pub(in crate::protocol) struct Azure {
    pub(super) mode: Mode,
    pub(super) notes: Notes,
}

impl Azure {
    pub(in crate::protocol) fn new(mode: Mode) -> Self {
        Self { mode, notes: Notes::default() }
    }

    pub(super) fn is_attached(&self) -> bool {
        matches!(self.mode, Mode::Attached | Mode::AttachedResource)
    }

    /// Takes over after this step.
    pub(super) fn after(self, step: Step) -> Reading {
        Reading { step, successor: Some(self.shared()) }
    }

    /// The commonest operations have no notes, so all of one mode can share their state.
    pub(super) fn shared(self) -> Arc<dyn Strategy> {
        static WITHOUT_NOTES: Mutex<Vec<Arc<Azure>>> = Mutex::new(Vec::new());
        if self.notes != Notes::default() {
            return Arc::new(self);
        }
        let mut known = lock(&WITHOUT_NOTES);
        known.iter().find(|it| it.mode == self.mode).cloned().unwrap_or_else(|| {
            let new = Arc::new(self);
            known.push(Arc::clone(&new));
            new
        })
    }
}
