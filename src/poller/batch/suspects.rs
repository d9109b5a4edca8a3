//! The jobs whose last request failed.
//!
//! One id can make a whole request fail, and its error looks no different from an outage. So these
//! jobs are asked about apart from the others, in requests that shrink with each failure and grow
//! with each answer. One that has failed alone is asked about alone from then on.

use std::{
    collections::{BTreeMap, VecDeque},
    mem::take,
};

use tokio::time::Instant;

use super::job::Job;

/// The largest budget, and so the most requests that can be wasted if an outage begins.
const LARGEST_BUDGET: usize = 100;

pub(super) struct Suspects<K> {
    /// Those that have only failed together with others.
    together: VecDeque<Job<K>>,
    /// How many of those the next request asks about.
    size: usize,
    /// By when each is due, and then by its place among the ids.
    alone: BTreeMap<(Instant, usize), Job<K>>,
    /// How many may still fail alone before the service is doubted and not their ids. Only
    /// answers add to it, so an outage has none.
    budget: usize,
    pub(super) not_before: Instant,
}

impl<K> Suspects<K> {
    pub(super) fn new() -> Self {
        let (together, alone) = Default::default();
        Self { together, size: 1, alone, budget: 0, not_before: Instant::now() }
    }

    pub(super) fn due(&self) -> Option<Instant> {
        if !self.together.is_empty() {
            return Some(self.not_before);
        }
        self.alone.values().next().map(|job| job.due.max(self.not_before))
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
        let half = jobs.len().div_ceil(2);
        self.size = if self.together.is_empty() { half } else { half.min(self.size) };
        self.together.extend(jobs);
    }

    /// Adds a job without changing the size of the next request.
    pub(super) fn add(&mut self, job: Job<K>) {
        if job.has_failed_alone() {
            self.alone.insert((job.due, job.place), job);
        } else {
            self.together.push_back(job);
        }
    }

    pub(super) fn has_budget(&self) -> bool {
        self.budget > 0
    }

    pub(super) fn note_failure_alone(&mut self) {
        self.budget = if self.together.is_empty() { 0 } else { self.budget.saturating_sub(1) };
        // Bad ids often come in runs, so the next one to be tried is far from this one.
        self.together.rotate_left(self.together.len() * 2 / 5);
    }

    /// A request about this many jobs was answered. `were_suspects` says whether they were these.
    pub(super) fn note_answer(&mut self, jobs: usize, were_suspects: bool) {
        let budget = LARGEST_BUDGET.min(self.budget + 2 * jobs);
        self.budget = if self.together.is_empty() { 0 } else { budget };
        if were_suspects {
            self.size = self.size.saturating_mul(4);
        }
    }
}
