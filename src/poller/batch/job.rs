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
    /// How often in a row it was missing from an answer, or met a 404 or 409 alone.
    pub(super) misses: u8,
    /// Since when every request that asked about it has failed.
    failing_since: Option<Instant>,
    /// How many of those asked about no other job.
    failures_alone: u32,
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
            failures_alone: 0,
            answered_at: None,
            hint: None,
            polls: 0,
        }
    }

    /// A request that asked about it was answered, with or without a word of it.
    pub(super) fn answered(&mut self, hint: Option<Duration>, misses: u8) {
        (self.answered_at, self.failing_since, self.failures_alone) =
            (Some(Instant::now()), None, 0);
        (self.hint, self.misses) = (hint.or(self.hint), misses);
        self.polls = self.polls.saturating_add(1);
    }

    /// A request that asked about it has failed.
    pub(super) fn failed(&mut self) {
        self.failing_since.get_or_insert(self.due.min(Instant::now()));
    }

    /// That request asked about no other job, so this one backs off by itself, as a poller would.
    pub(super) fn failed_alone(&mut self, hint: Option<Duration>, settings: &Settings) {
        let wait = match hint.filter(|hint| !hint.is_zero()) {
            Some(hint) => hint.min(settings.max_hint),
            None => settings.back_off(self.failures_alone),
        };
        self.due = Instant::now() + wait.min(FOREVER);
        self.failures_alone = self.failures_alone.saturating_add(1);
    }

    pub(super) fn has_failed_alone(&self) -> bool {
        self.failures_alone > 0
    }

    /// How long it has gone without the answer that was due, if one is.
    pub(super) fn overdue(&self) -> Option<Duration> {
        Instant::now().checked_duration_since(self.failing_since.unwrap_or(self.due))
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
