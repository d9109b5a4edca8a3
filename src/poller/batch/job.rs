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
    /// It is never asked about before this. From then on it may fill a request that has room.
    pub(super) earliest: Instant,
    pub(super) due: Instant,
    /// How often in a row it was missing from an answer, or met a 404 or 409 alone.
    pub(super) misses: u8,
    /// How many requests that asked about no other job have failed since its last answer.
    pub(super) failures_alone: u32,
    /// When the first of those did.
    first_failure_alone: Instant,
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
            failures_alone: 0,
            first_failure_alone: now,
            answered_at: None,
            hint: None,
            polls: 0,
        }
    }

    /// A request that asked about it was answered, with or without a word of it.
    pub(super) fn answered(&mut self, hint: Option<Duration>, misses: u8) {
        (self.answered_at, self.failures_alone) = (Some(Instant::now()), 0);
        (self.hint, self.misses) = (hint.or(self.hint), misses);
        self.polls = self.polls.saturating_add(1);
    }

    /// A request that asked about no other job has failed, so this one backs off by itself, as a
    /// poller would. This tells how long such faults have gone on.
    pub(super) fn failed_alone(&mut self, hint: Option<Duration>, settings: &Settings) -> Duration {
        let now = Instant::now();
        if !self.has_failed_alone() {
            self.first_failure_alone = now;
        }
        let wait = match hint.filter(|hint| !hint.is_zero()) {
            Some(hint) => hint.min(settings.max_hint),
            None => settings.back_off(self.failures_alone),
        };
        self.earliest = now + wait.min(FOREVER);
        self.failures_alone = self.failures_alone.saturating_add(1);
        now - self.first_failure_alone
    }

    pub(super) fn has_failed_alone(&self) -> bool {
        self.failures_alone > 0
    }

    /// How long it has gone without the answer that was due, if one is.
    pub(super) fn overdue(&self) -> Option<Duration> {
        Instant::now().checked_duration_since(self.due)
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
