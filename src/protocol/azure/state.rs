//! What the Azure protocol remembers between replies.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Response;

#[derive(Clone, PartialEq)]
pub(in crate::protocol) struct State {
    pub(super) mode: Mode,
    /// The commonest operations have none.
    notes: Option<Arc<Notes>>,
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

impl State {
    pub(super) fn new(mode: Mode, notes: Notes) -> Self {
        Self { mode, notes: (notes != Notes::default()).then(|| Arc::new(notes)) }
    }

    pub(in crate::protocol) fn restore(mode: Mode, notes: Notes, start: Option<Response>) -> Self {
        Self::new(mode, Notes { fallback: start.map(Fallback), ..notes })
    }

    pub(in crate::protocol) fn save(&self) -> (Mode, Notes) {
        (
            self.mode,
            Notes {
                fallback: None,
                logged: Vec::new(),
                ..self.notes().cloned().unwrap_or_default()
            },
        )
    }

    pub(in crate::protocol) fn fallback(&self) -> Option<&Response> {
        self.notes()?.fallback.as_ref().map(|start| &start.0)
    }

    pub(in crate::protocol) fn polls_resource(&self) -> bool {
        matches!(self.mode, Mode::Resource | Mode::AttachedResource)
    }

    pub(in crate::protocol) fn attached() -> Self {
        Self::new(Mode::Attached, Notes::default())
    }

    pub(in crate::protocol) fn is_attached(&self) -> bool {
        matches!(self.mode, Mode::Attached | Mode::AttachedResource)
    }

    pub(super) fn notes(&self) -> Option<&Notes> {
        self.notes.as_deref()
    }

    pub(super) fn edit_notes(&mut self, change: impl FnOnce(&mut Notes)) {
        let mut notes = self.notes().cloned().unwrap_or_default();
        change(&mut notes);
        *self = Self::new(self.mode, notes);
    }
}
