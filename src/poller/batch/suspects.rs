//! The jobs whose last request failed.
//!
//! One id can make a whole request fail, and its error looks no different from an outage. So these
//! jobs are asked about apart from the others, in requests that shrink with each failure and grow
//! with each answer. There is still only one request for each back-off.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

use super::job::Job;
use crate::{options::Settings, schedule::FOREVER};

/// If this many jobs fail alone while no request is answered, their ids are not the cause.
const MOST_BLAMED: u8 = 8;

pub(super) struct Suspects<K> {
    jobs: VecDeque<Job<K>>,
    /// How many the next request asks about.
    size: usize,
    due: Instant,
    /// Back-offs since the last answer about any of them.
    back_offs: u32,
    /// How many have failed alone, or `None` once the service has been seen to answer.
    blamed: Option<u8>,
}

impl<K> Suspects<K> {
    pub(super) fn new() -> Self {
        Self { jobs: VecDeque::new(), size: 1, due: Instant::now(), back_offs: 0, blamed: Some(0) }
    }

    pub(super) fn due(&self) -> Option<Instant> {
        (!self.jobs.is_empty()).then_some(self.due)
    }

    pub(super) fn take_some(&mut self, max_size: usize) -> Vec<Job<K>> {
        self.jobs.drain(..self.size.min(max_size).min(self.jobs.len())).collect()
    }

    pub(super) fn take_if(&mut self, is_wanted: impl Fn(&Job<K>) -> bool) -> VecDeque<Job<K>> {
        let taken;
        (taken, self.jobs) = std::mem::take(&mut self.jobs).into_iter().partition(is_wanted);
        taken
    }

    pub(super) fn add(&mut self, jobs: Vec<Job<K>>) {
        self.jobs.extend(jobs);
    }

    /// A request has failed, and the next one is to ask about this many.
    pub(super) fn note_failure(&mut self, size: usize, settings: &Settings) {
        (self.size, self.due) = (size, Instant::now() + settings.min_interval.min(FOREVER));
    }

    /// Their own back-off, so that a job which always fails does not set the pace of the others.
    pub(super) fn back_off(&mut self, hint: Option<Duration>, settings: &Settings) {
        if hint.is_none_or(|hint| hint.is_zero()) {
            self.due = self.due.max(Instant::now() + settings.back_off(self.back_offs));
        }
        self.back_offs = self.back_offs.saturating_add(1);
    }

    /// A request was answered, and `were_asked` says whether it was about some of these jobs.
    pub(super) fn note_answer(&mut self, were_asked: bool) {
        self.blamed = None;
        if were_asked {
            (self.size, self.back_offs) = (self.size.saturating_mul(4), 0);
        }
    }

    /// A job has failed alone for good. This tells whether the others would fare no better.
    pub(super) fn note_blamed(&mut self) -> bool {
        // Bad ids often come in runs, so the next one to be tried is far from this one.
        self.jobs.rotate_left(self.jobs.len() * 2 / 5);
        self.blamed = self.blamed.map(|count| count.saturating_add(1));
        self.blamed >= Some(MOST_BLAMED)
    }
}
