//! When each operation that [`Client::status`](crate::Client::status) has polled is due again.
//!
//! A token says this too, but a browser that reloads a page sends its old token again.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Mutex,
};

use tokio::time::Instant;
use uuid::Uuid;

use crate::sync::lock;

/// Beyond this many, the operation that is due soonest is forgotten, since that loses the least.
const MOST_REMEMBERED: usize = 100_000;

#[derive(Default)]
pub(super) struct RecentPolls(Mutex<DueTimes>);

#[derive(Default)]
struct DueTimes {
    by_operation: HashMap<Uuid, Instant>,
    in_order: BTreeSet<(Instant, Uuid)>,
}

impl RecentPolls {
    /// Takes the turn to poll, and keeps others off until `next_turn`. If it is too early, this
    /// gives the time that the operation is due.
    pub(super) fn take_turn(&self, operation: Uuid, next_turn: Instant) -> Result<(), Instant> {
        let mut all = lock(&self.0);
        if let Some(&due) = all.by_operation.get(&operation).filter(|due| **due > Instant::now()) {
            return Err(due);
        }
        all.insert(operation, next_turn);
        Ok(())
    }

    pub(super) fn note_due(&self, operation: Uuid, due: Instant) {
        lock(&self.0).insert(operation, due);
    }
}

impl DueTimes {
    fn insert(&mut self, operation: Uuid, due: Instant) {
        if let Some(old) = self.by_operation.remove(&operation) {
            self.in_order.remove(&(old, operation));
        }
        let now = Instant::now();
        while let Some(&(soonest, other)) = self.in_order.first()
            && (soonest <= now || self.in_order.len() >= MOST_REMEMBERED)
        {
            self.in_order.pop_first();
            self.by_operation.remove(&other);
        }
        self.by_operation.insert(operation, due);
        self.in_order.insert((due, operation));
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn old_operations_make_room_for_new_ones() {
        let recent = RecentPolls::default();
        let take_turn = |operation: usize| {
            let next_turn = Instant::now() + Duration::from_secs(60);
            recent.take_turn(Uuid::from_u128(operation as u128), next_turn).is_ok()
        };
        assert!((0..MOST_REMEMBERED).all(take_turn));
        for (pause, new) in [(1, MOST_REMEMBERED), (86_400, MOST_REMEMBERED + 1)] {
            tokio::time::advance(Duration::from_secs(pause)).await;
            assert!(take_turn(new) && !take_turn(new));
        }
    }
}
