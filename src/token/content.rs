//! A token and what it holds.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize, Serializer};

use crate::Status;

pub(super) const SEALED_PREFIX: &str = "lro4.";

/// Everything needed to go on polling in another process, as one URL-safe string.
///
/// It holds no credential and grants no trust, but it can hold a signed URL, so `Debug` hides it.
/// Keep a plain token where only you can write, and seal one that passes through other hands.
/// Parsing passes over white space, quotes and a byte-order mark.
///
/// ```
/// let error = "lro2.e30.00000000".parse::<lro::Token>().unwrap_err();
/// assert!(error.to_string().contains("newer format"));
/// ```
#[derive(Clone)]
pub struct Token(Arc<(String, Saved)>);

/// The content of a plain token. Times are milliseconds since the Unix epoch.
#[derive(Serialize, Deserialize)]
pub(crate) struct Saved {
    pub(crate) kind: String,
    pub(crate) status: Status,
    pub(crate) time: SavedTime,
    pub(crate) state: serde_json::Value,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SavedTime {
    pub(crate) began: u64,
    pub(crate) last: u64,
    pub(crate) due: u64,
    pub(crate) polls: u32,
    /// Whether a wake is pending. `due` already allows for it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) woken: bool,
    /// The remembered hint, in milliseconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) hint: Option<u64>,
    /// The number of faults in a row, and the time of the first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) outage: Option<(u16, u64)>,
}

impl SavedTime {
    /// How far ahead of ours the saving machine's clock must have been, since the last poll cannot
    /// lie in the future. Saved times are rounded up, so a millisecond is no lead.
    pub(crate) fn clock_lead(&self, now: Duration) -> Duration {
        let lead = Duration::from_millis(self.last).saturating_sub(now);
        if lead > Duration::from_millis(1) { lead } else { Duration::ZERO }
    }
}

pub(crate) fn since_epoch() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl Token {
    /// The longest token that is given or parsed by default: 1 MiB.
    pub const DEFAULT_MAX_LEN: usize = 1 << 20;

    /// The [kind](crate::Operation::KIND) of operation, for a worker that resumes several.
    pub fn kind(&self) -> &str {
        &self.saved().kind
    }

    /// When the next poll is due, for a queue to deliver the token at.
    pub fn due_at(&self) -> SystemTime {
        let time = &self.saved().time;
        let due = Duration::from_millis(time.due).saturating_sub(time.clock_lead(since_epoch()));
        SystemTime::UNIX_EPOCH.checked_add(due).unwrap_or_else(SystemTime::now)
    }

    /// Whether the token is sealed, so that only somebody with the key can resume it.
    pub fn is_sealed(&self) -> bool {
        self.text().starts_with(SEALED_PREFIX)
    }

    pub(super) fn new(text: String, saved: Saved) -> Self {
        Self(Arc::new((text, saved)))
    }

    pub(crate) fn saved(&self) -> &Saved {
        &self.0.1
    }

    pub(super) fn text(&self) -> &str {
        &self.0.0
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").field("kind", &self.kind()).finish_non_exhaustive()
    }
}

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.text() == other.text()
    }
}

impl Eq for Token {}

impl std::hash::Hash for Token {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.text().hash(state);
    }
}

impl Serialize for Token {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.text())
    }
}
