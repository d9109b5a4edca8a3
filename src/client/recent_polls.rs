//! When each operation that [`Client::status`](crate::Client::status) has polled is due again.
//!
//! A token says this too, but a browser that reloads a page sends its old token again.

use std::{collections::HashMap, sync::Mutex};

use tokio::time::Instant;
use uuid::Uuid;

use crate::sync::lock;

/// Beyond this many operations that are not due, only their tokens keep the pace.
const MOST_REMEMBERED: usize = 100_000;

#[derive(Default)]
pub(super) struct RecentPolls(Mutex<HashMap<Uuid, Instant>>);

impl RecentPolls {
    /// Takes the turn to poll, and keeps others off until `next_turn`. If it is too early, this
    /// gives the time that the operation is due.
    pub(super) fn take_turn(&self, operation: Uuid, next_turn: Instant) -> Result<(), Instant> {
        let (mut all, now) = (lock(&self.0), Instant::now());
        if let Some(&due) = all.get(&operation).filter(|due| **due > now) {
            return Err(due);
        }
        // Sweeping only when the map is full keeps it small at a constant cost for each entry.
        if all.len() == all.capacity() {
            all.retain(|_, due| *due > now);
        }
        if all.len() < MOST_REMEMBERED {
            all.insert(operation, next_turn);
        }
        Ok(())
    }

    pub(super) fn note_due(&self, operation: Uuid, due: Instant) {
        if let Some(noted) = lock(&self.0).get_mut(&operation) {
            *noted = due;
        }
    }
}
