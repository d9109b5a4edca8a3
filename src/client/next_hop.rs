//! Where a redirect with a hint sends the next poll.

use serde::{Deserialize, Serialize};

/// A token holds this as it is.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct NextHop {
    /// Absent if a token's could not be trusted. The poll then begins at the polling URL again.
    pub(super) url: Option<String>,
    /// Whether its method is GET or HEAD, as it is after a 303.
    pub(super) only_reads: bool,
    /// How many such redirects have come in a row.
    pub(super) count: u8,
}

impl NextHop {
    /// How many polls have only met the first redirect again, because its URL was not trusted.
    pub(super) fn polls_in_vain(&self) -> u32 {
        if self.url.is_none() { self.count.saturating_sub(1).into() } else { 0 }
    }

    /// A changed token must not be able to POST to a URL of its choice.
    pub(super) fn restore(self, is_trusted: bool) -> Self {
        Self { url: self.url.filter(|_| self.only_reads || is_trusted), ..self }
    }
}
