//! What the Azure protocol remembers between replies.

use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use crate::{
    Response,
    protocol::{Reading, Step, Strategy},
    sync::lock,
};

#[derive(Clone, PartialEq)]
pub(in crate::protocol) struct Azure {
    pub(super) mode: Mode,
    pub(super) notes: Notes,
}

/// Where the polling URL came from.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::protocol) enum Mode {
    AzureAsyncOperation,
    OperationLocation,
    Location,
    Resource,
    /// From `poll_url` or `poll_header`.
    Described,
    /// From a caller who did not see the start, so it may be a monitor, a `Location` or a resource.
    Attached,
    /// The same, once it has shown itself to be a resource.
    AttachedResource,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::protocol) struct Notes {
    /// The start's `Location`, when it is not what is polled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) location: Option<Box<str>>,
    /// Whether the start's reply was a status body that said "running".
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) began_running: bool,
    /// The `Location` that last did so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) running_at: Option<Box<str>>,
    /// The unknown words that have been logged.
    #[serde(skip)]
    pub(super) logged: Vec<Box<str>>,
    /// A token holds this in its stage.
    #[serde(skip)]
    pub(super) fallback: Option<Fallback>,
}

/// A start's reply that said Succeeded. It is the result if the monitor turns out not to exist.
#[derive(Clone)]
pub(super) struct Fallback(pub(super) Response);

/// An operation has only one start.
impl PartialEq for Fallback {
    fn eq(&self, _: &Self) -> bool {
        true
    }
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
