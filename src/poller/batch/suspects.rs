//! The jobs whose last request failed.
//!
//! One id can make a whole request fail, and its error looks no different from an outage. So these
//! jobs are asked about apart from the others, in requests that shrink with each failure and grow
//! with each answer. One that has failed alone is asked about alone from then on.

use std::{
    collections::{BTreeMap, VecDeque},
    mem::take,
    time::Duration,
};

use tokio::time::Instant;

use super::job::Job;
use crate::Error;

/// The largest budget. If an outage begins, each job of it can waste two requests.
const LARGEST_BUDGET: usize = 100;

/// If this many jobs are refused alone beyond the budget, their ids are not the cause.
const MOST_REFUSALS: u8 = 20;

/// Refusals say nothing about a job that becomes due this long after the last failure.
const REFUSALS_LAST: Duration = Duration::from_secs(10);

pub(super) struct Suspects<K> {
    /// Those that have only failed together with others.
    together: VecDeque<Job<K>>,
    /// How many of those the next request asks about.
    size: usize,
    /// By when each may be asked about again, and then by its place among the ids.
    alone: BTreeMap<(Instant, usize), Job<K>>,
    /// How many may still fail alone before the service is doubted and not their ids. Only
    /// answers add to it, so an outage has none.
    budget: usize,
    /// How many have been refused alone since the last answer, beyond the budget.
    refusals: u8,
    not_before: Instant,
}

impl<K> Suspects<K> {
    pub(super) fn new() -> Self {
        let (together, alone) = Default::default();
        Self { together, size: 1, alone, budget: 0, refusals: 0, not_before: Instant::now() }
    }

    pub(super) fn due(&self) -> Option<Instant> {
        if !self.together.is_empty() {
            return Some(self.not_before);
        }
        self.alone.values().next().map(|job| job.earliest.max(self.not_before))
    }

    /// The jobs of the next request.
    pub(super) fn take_next(&mut self, max_size: usize) -> Vec<Job<K>> {
        match self.size.min(max_size).min(self.together.len()) {
            0 => self.alone.pop_first().map(|(_, job)| job).into_iter().collect(),
            size => self.together.drain(..size).collect(),
        }
    }

    pub(super) fn take_if(&mut self, is_wanted: impl Fn(&Job<K>) -> bool) -> Vec<Job<K>> {
        let (together, alone): (VecDeque<_>, BTreeMap<_, _>);
        (together, self.together) = take(&mut self.together).into_iter().partition(&is_wanted);
        (alone, self.alone) = take(&mut self.alone).into_iter().partition(|it| is_wanted(&it.1));
        alone.into_values().chain(together).collect()
    }

    /// Adds the jobs of a request that failed, to be asked about in smaller ones.
    pub(super) fn split(&mut self, jobs: Vec<Job<K>>) {
        // While nothing is answered, each request may cost a long back-off.
        let part = jobs.len().div_ceil(if self.budget > 0 { 2 } else { 10 });
        self.size = if self.together.is_empty() { part } else { part.min(self.size) };
        self.together.extend(jobs);
    }

    /// Adds a job without changing the size of the next request.
    pub(super) fn add(&mut self, job: Job<K>) {
        if job.has_failed_alone() {
            self.alone.insert((job.earliest, job.place), job);
        } else {
            self.together.push_back(job);
        }
    }

    /// Whether the failure of a request about these suspects is no sign of an outage. One that has
    /// failed alone gets a second try in any case, or bad ids ahead of it could use up its time.
    pub(super) fn explain_failure_of(&self, jobs: &[Job<K>]) -> bool {
        self.budget > 0 || matches!(jobs, [job] if job.failures_alone == 1)
    }

    /// A request about these jobs has failed, and the next one keeps this distance.
    pub(super) fn note_failure(&mut self, jobs: &[Job<K>], distance: Duration) {
        if self.together.is_empty()
            && jobs.iter().all(|job| job.due >= self.not_before + REFUSALS_LAST)
        {
            self.refusals = 0;
        }
        self.not_before = Instant::now() + distance;
    }

    /// That failure was for good. This tells whether the service now seems to refuse every request.
    pub(super) fn note_refusal(&mut self, jobs: &[Job<K>]) -> bool {
        if self.budget == 0 && is_first_try_alone(jobs) {
            self.refusals = self.refusals.saturating_add(1);
        }
        self.refusals >= MOST_REFUSALS
    }

    pub(super) fn note_failure_alone(&mut self, error: &Error) {
        // A service that has just answered does not go on to give every request a 400 or a 404.
        let may_hit_all = error.is_transient() || error.http_status().is_none_or(|it| it == 403);
        let budget = self.budget.saturating_sub(may_hit_all.into());
        self.budget = if self.together.is_empty() { 0 } else { budget };
        // Every third try is a neighbour, in case the bad ids come at even steps.
        if !self.together.len().is_multiple_of(3) {
            self.together.rotate_left(far_place(1, self.together.len()));
        }
    }

    /// A request about this many jobs was answered. `were_suspects` says whether they were these.
    pub(super) fn note_answer(&mut self, jobs: usize, were_suspects: bool) {
        let budget = LARGEST_BUDGET.min(self.budget + 2 * jobs);
        self.budget = if self.together.is_empty() { 0 } else { budget };
        self.refusals = 0;
        if were_suspects {
            self.size = self.size.saturating_mul(4);
        }
    }
}

pub(super) fn is_first_try_alone<K>(jobs: &[Job<K>]) -> bool {
    matches!(jobs, [job] if !job.has_failed_alone())
}

/// Where to look in a queue after this many failures. Bad ids often come in runs, and steps of the
/// golden section spread the tries evenly.
pub(super) fn far_place(failures: u16, length: usize) -> usize {
    ((f64::from(failures) * 0.382).fract() * length as f64) as usize
}
