//! One job of a batch, and when it is to be asked about.

use std::time::Duration;

use tokio::time::Instant;

use crate::{options::Settings, schedule::FOREVER};

/// A job is asked about at most this late, so that others can share its request.
const LONGEST_GATHERING: Duration = Duration::from_secs(3);

pub(super) struct Job<K> {
    pub(super) id: K,
    /// Its place among the ids, which orders the jobs that are due together.
    pub(super) place: usize,
    /// From this time on it may go along in a request that has room, although it is not due.
    pub(super) earliest: Instant,
    pub(super) due: Instant,
    /// How many answers in a row it has been missing from.
    pub(super) misses: u8,
    /// Since when every request that asked about it has failed.
    failing_since: Option<Instant>,
    answered_at: Option<Instant>,
    hint: Option<Duration>,
    polls: u32,
}

impl<K> Job<K> {
    pub(super) fn new(id: K, place: usize, now: Instant) -> Self {
        Self {
            id,
            place,
            earliest: now,
            due: now,
            misses: 0,
            failing_since: None,
            answered_at: None,
            hint: None,
            polls: 0,
        }
    }

    /// A request that asked about it was answered, with or without a word of it.
    pub(super) fn answered(&mut self, hint: Option<Duration>, misses: u8) {
        (self.answered_at, self.failing_since) = (Some(Instant::now()), None);
        (self.hint, self.misses) = (hint.or(self.hint), misses);
        self.polls = self.polls.saturating_add(1);
    }

    /// A request that asked about it has failed. This tells for how long they all have.
    pub(super) fn failed(&mut self) -> Duration {
        let now = Instant::now();
        self.due = self.due.min(now);
        now - *self.failing_since.get_or_insert(now)
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failing_since.is_some()
    }

    /// Sets its times by its last answer. `began` is when the batch did.
    pub(super) fn plan(&mut self, began: Instant, settings: &Settings) {
        let Some(answered_at) = self.answered_at else { return };
        let hint = self.hint.map(|hint| hint.min(settings.max_hint));
        let back_off = self.misses.checked_sub(1).map(|earlier| settings.back_off(earlier.into()));
        let shortest = hint.max(back_off).unwrap_or_default().max(settings.min_interval);
        let usual = hint.unwrap_or_else(|| settings.schedule.wait(answered_at - began, self.polls));
        self.earliest = answered_at + shortest.min(FOREVER);
        self.due = answered_at + usual.max(shortest).min(FOREVER);
    }

    /// How long its request may wait for more jobs: a tenth of its own wait.
    pub(super) fn latest(&self) -> Instant {
        let wait = self.answered_at.map_or(Duration::ZERO, |answered_at| self.due - answered_at);
        self.due + (wait / 10).min(LONGEST_GATHERING)
    }
}
