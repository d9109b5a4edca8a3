//! What the Azure protocol remembers between replies. Most of it travels in tokens.

use serde::{Deserialize, Serialize};

use crate::Response;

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
    #[serde(skip_serializing_if = "Scrutiny::is_usual")]
    pub(super) scrutiny: Scrutiny,
    /// The unknown words that have been logged.
    #[serde(skip)]
    pub(super) logged: Vec<Box<str>>,
    /// A token holds this in its stage.
    #[serde(skip)]
    pub(super) fallback: Option<Fallback>,
}

/// How much evidence a success needs, if there was no start.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Scrutiny {
    /// The reply must not show an unfinished job.
    #[default]
    Usual,
    /// Nothing has shown yet that the URL speaks this protocol.
    UnknownUrl,
    /// The caller has turned the checks off.
    Off,
}

impl Scrutiny {
    fn is_usual(&self) -> bool {
        *self == Self::Usual
    }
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
