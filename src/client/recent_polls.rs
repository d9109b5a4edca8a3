//! When and where each operation that [`Client::status`](crate::Client::status) has polled is due
//! again.
//!
//! A token says this too, but a browser that reloads a page sends its old token again.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Mutex,
    time::Duration,
};

use tokio::time::Instant;
use uuid::Uuid;

use super::next_hop::NextHop;
use crate::sync::lock;

/// Beyond this many, the operation that is due soonest is forgotten, since that loses the least.
const MOST_REMEMBERED: usize = 100_000;

/// A redirect's target is kept for this long after it is due.
const HOP_LIFETIME: Duration = Duration::from_secs(86_400);

#[derive(Default)]
pub(super) struct RecentPolls(Mutex<NextPolls>);

#[derive(Default)]
struct NextPolls {
    by_operation: HashMap<Uuid, NextPoll>,
    by_expiry: BTreeSet<(Instant, Uuid)>,
}

#[derive(Clone)]
pub(super) struct NextPoll {
    pub(super) due: Instant,
    pub(super) hop: Option<Box<NextHop>>,
}

impl RecentPolls {
    /// Takes the turn to poll, and keeps others off until `next_turn`. This gives the redirect that
    /// the poll is to follow or, if it is too early, the time that the operation is due.
    pub(super) fn take_turn(
        &self,
        operation: Uuid,
        next_turn: Instant,
    ) -> Result<Option<Box<NextHop>>, Instant> {
        let mut all = lock(&self.0);
        let hop = match all.by_operation.get(&operation) {
            Some(next) if next.due > Instant::now() => return Err(next.due),
            next => next.and_then(|next| next.hop.clone()),
        };
        all.insert(operation, NextPoll { due: next_turn, hop: hop.clone() });
        Ok(hop)
    }

    /// Ends the turn that was to last until `turn`. A slow one leaves a later turn's longer wait.
    pub(super) fn end_turn(&self, operation: Uuid, turn: Instant, next: NextPoll) {
        let mut all = lock(&self.0);
        let known = all.by_operation.get(&operation);
        if known.is_none_or(|known| known.due == turn || known.due <= next.due) {
            all.insert(operation, next);
        }
    }
}

impl NextPoll {
    fn expiry(&self) -> Instant {
        if self.hop.is_some() { self.due + HOP_LIFETIME } else { self.due }
    }
}

impl NextPolls {
    fn insert(&mut self, operation: Uuid, next: NextPoll) {
        if let Some(old) = self.by_operation.remove(&operation) {
            self.by_expiry.remove(&(old.expiry(), operation));
        }
        let now = Instant::now();
        while let Some(&(soonest, other)) = self.by_expiry.first()
            && (soonest <= now || self.by_expiry.len() >= MOST_REMEMBERED)
        {
            self.by_expiry.pop_first();
            self.by_operation.remove(&other);
        }
        self.by_expiry.insert((next.expiry(), operation));
        self.by_operation.insert(operation, next);
    }
}

#[cfg(test)]
mod tests {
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
