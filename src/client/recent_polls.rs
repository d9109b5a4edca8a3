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

/// An operation is remembered for this long after it is due, for the sake of its redirect.
const LIFETIME: Duration = Duration::from_secs(86_400);

#[derive(Default)]
pub(super) struct RecentPolls(Mutex<NextPolls>);

#[derive(Default)]
struct NextPolls {
    by_operation: HashMap<Uuid, NextPoll>,
    by_due: BTreeSet<(Instant, Uuid)>,
}

#[derive(Clone)]
pub(super) struct NextPoll {
    pub(super) due: Instant,
    pub(super) hop: Option<Box<NextHop>>,
    /// How many polls had been made when that redirect came.
    pub(super) polls: u32,
}

impl RecentPolls {
    /// Takes the turn to poll, and keeps others off until `next_turn`. This gives the redirect that
    /// the poll is to follow or, if it is too early, the time that the operation is due.
    ///
    /// A token that counts more `polls` has got past that redirect in another process.
    pub(super) fn take_turn(
        &self,
        operation: Uuid,
        polls: u32,
        next_turn: Instant,
    ) -> Result<Option<Box<NextHop>>, Instant> {
        let mut all = lock(&self.0);
        let next = match all.by_operation.get(&operation) {
            Some(next) if next.due > Instant::now() => return Err(next.due),
            Some(next) if next.polls >= polls => NextPoll { due: next_turn, ..next.clone() },
            _ => NextPoll { due: next_turn, hop: None, polls },
        };
        all.insert(operation, next.clone());
        Ok(next.hop)
    }

    /// Ends the turn that was to last until `turn`. A slow one leaves a later turn's longer wait.
    pub(super) fn end_turn(&self, operation: Uuid, turn: Instant, next: NextPoll) {
        let mut all = lock(&self.0);
        let known = all.by_operation.get(&operation);
        if known.is_none_or(|known| known.due == turn || known.due <= next.due) {
            // An old token counts too few, although its poll is the latest.
            let polls = known.map_or(0, |known| known.polls).max(next.polls);
            all.insert(operation, NextPoll { polls, ..next });
        }
    }
}

impl NextPolls {
    fn insert(&mut self, operation: Uuid, next: NextPoll) {
        if let Some(old) = self.by_operation.remove(&operation) {
            self.by_due.remove(&(old.due, operation));
        }
        let now = Instant::now();
        while let Some(&(soonest, other)) = self.by_due.first()
            && (soonest + LIFETIME <= now || self.by_due.len() >= MOST_REMEMBERED)
        {
            self.by_due.pop_first();
            self.by_operation.remove(&other);
        }
        self.by_due.insert((next.due, operation));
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
            recent.take_turn(Uuid::from_u128(operation as u128), 0, next_turn).is_ok()
        };
        assert!((0..MOST_REMEMBERED).all(take_turn));
        for (pause, new) in [(1, MOST_REMEMBERED), (86_400, MOST_REMEMBERED + 1)] {
            tokio::time::advance(Duration::from_secs(pause)).await;
            assert!(take_turn(new) && !take_turn(new));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn old_redirects_make_room_too() -> serde_json::Result<()> {
        let (recent, due) = (RecentPolls::default(), Instant::now());
        let hop = serde_json::from_str(r#"{ "url": "/", "only_reads": true, "count": 1 }"#)?;
        let redirected = NextPoll { due, hop: Some(hop), polls: 1 };
        for operation in 0..MOST_REMEMBERED as u128 {
            recent.end_turn(Uuid::from_u128(operation), due, redirected.clone());
        }
        let take_turn = |id| recent.take_turn(id, 0, due + Duration::from_secs(60)).is_ok();
        let (a, b) = (Uuid::max(), Uuid::from_u128(u128::MAX - 1));
        assert_eq!([a, b, a, b].map(take_turn), [true, true, false, false]);
        Ok(())
    }
}
