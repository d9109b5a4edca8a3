use std::fmt;

use serde::{Deserialize, Serialize};

/// Where an operation stands, as the service last reported it.
///
/// It displays and serializes in camel case: `notStarted`, `running` and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum Status {
    /// The operation was accepted, and waits for its turn.
    NotStarted,
    /// The service is working on it.
    Running,
    /// It is winding down after a request to cancel. It may still succeed.
    Canceling,
    /// It has ended with a result.
    Succeeded,
    /// It has ended with an error.
    Failed,
    /// It has ended because somebody canceled it.
    Canceled,
}

impl Status {
    /// Whether the operation has ended. An ending never changes.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed | Self::Canceled)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NotStarted => "notStarted",
            Self::Running => "running",
            Self::Canceling => "canceling",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Canceled => "canceled",
        })
    }
}
