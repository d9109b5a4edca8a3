//! The settings that only the Azure protocol has. They travel in tokens.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, protocol::template::check_pointer};

/// Where the result is, as an OpenAPI `final-state-via` says. It parses from the same spellings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FinalStateVia {
    /// At the URL of the start after a PUT or PATCH, and otherwise in the last poll.
    AzureAsyncOperation,
    /// In the last poll; nothing is fetched.
    OperationLocation,
    /// At the start's `Location`.
    Location,
    /// At the URL of the start.
    OriginalUri,
}

impl FromStr for FinalStateVia {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::deserialize(serde_json::Value::from(text)).map_err(Error::invalid_input)
    }
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::protocol) struct AzureSettings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::protocol) status_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::protocol) progress: Option<Scale>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::protocol) via: Option<FinalStateVia>,
    /// No token holds this. An operation without a start has it in its notes.
    #[serde(skip)]
    pub(in crate::protocol) no_start_check: bool,
}

/// A number that is both the progress and the status.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(in crate::protocol) struct Scale {
    pub(in crate::protocol) at: String,
    pub(in crate::protocol) success: f64,
    pub(in crate::protocol) failure: f64,
}

impl AzureSettings {
    /// The first setting that was made, by the name of its method.
    pub(in crate::protocol) fn first_made(&self) -> Option<&'static str> {
        let settings = [
            ("status_at", self.status_at.is_some()),
            ("progress_at", self.progress.is_some()),
            ("final_state_via", self.via.is_some()),
            ("without_start_check", self.no_start_check),
        ];
        settings.into_iter().find_map(|(name, made)| made.then_some(name))
    }

    pub(in crate::protocol) fn validate(&self) -> Result<()> {
        self.status_at.as_deref().map_or(Ok(()), check_pointer)?;
        let Some(Scale { at, success, failure }) = &self.progress else { return Ok(()) };
        if !(success.is_finite() && failure.is_finite() && success != failure) {
            return Err(Error::invalid_input("`progress_at` needs two different, finite numbers"));
        }
        check_pointer(at)
    }

    /// Where the status is, if not in the usual places.
    pub(super) fn status_pointer(&self) -> Option<&str> {
        self.status_at.as_deref().or(self.progress.as_ref().map(|scale| scale.at.as_str()))
    }
}
