//! Which jobs a batch asks about next, and what each answer or error means for them.

use std::{
    collections::{BTreeMap, HashMap, HashSet, VecDeque},
    hash::Hash,
    mem::take,
    time::Duration,
};

use tokio::time::Instant;

use super::{job::Job, suspects::Suspects};
use crate::{Error, ErrorKind, PollOptions, Result, options::MOST_MISSES, poller::timing::Timing};

/// What an answer says of each job: its ending, or the wait that the service asked for.
pub(super) type Reports<K, T> = HashMap<K, (Option<Result<T>>, Option<Duration>)>;

pub(super) struct Jobs<K, T> {
    /// By when each is due, and then by its place among the ids.
    waiting: BTreeMap<(Instant, usize), Job<K>>,
    suspects: Suspects<K>,
    /// Those of the request in flight.
    asked: Vec<Job<K>>,
    pub(super) ended: VecDeque<(K, Result<T>)>,
    pub(super) max_size: usize,
    options: PollOptions,
    began: Option<Instant>,
    /// The back-off after faults, which all jobs share.
    faults: Timing,
}

impl<K: Clone + Eq + Hash, T> Jobs<K, T> {
    pub(super) fn new(ids: impl IntoIterator<Item = K>) -> Self {
        let (now, mut known) = (Instant::now(), HashSet::new());
        let ids = ids.into_iter().filter(|id| known.insert(id.clone())).enumerate();
        Self {
            waiting: ids.map(|(place, id)| ((now, place), Job::new(id, place, now))).collect(),
            suspects: Suspects::new(),
            asked: Vec::new(),
            ended: VecDeque::new(),
            max_size: 100,
            options: PollOptions::new(),
            began: None,
            faults: Timing::new(),
        }
    }

    /// When the batch was first read, which is now if it has not been.
    pub(super) fn began(&mut self) -> Instant {
        *self.began.get_or_insert_with(Instant::now)
    }

    pub(super) fn set_options(&mut self, options: PollOptions) {
        self.options = options;
        if self.began.is_some() {
            take(&mut self.waiting).into_values().for_each(|job| self.plan(job));
        }
    }

    /// When the next request is due, or `None` if every job has ended.
    pub(super) fn due(&self) -> Option<Instant> {
        let due = match self.suspects.due() {
            // A request whose function has panicked is made again at once.
            _ if !self.asked.is_empty() => self.began?,
            Some(due) if self.are_suspects_next() => due,
            _ => {
                // A hint keeps a job from going early, so the first one waits a little for the others.
                let first = self.waiting.values().next()?;
                self.askable_at(first.latest())
                    .map(|job| job.earliest)
                    .fold(first.due, Instant::max)
            }
        };
        Some(due.max(self.faults.due(false, &self.options.0)))
    }

    /// The ids for the next request.
    pub(super) fn ask(&mut self) -> Vec<K> {
        if self.asked.is_empty() {
            self.asked = if self.are_suspects_next() {
                self.suspects.take_some(self.max_size)
            } else {
                let keys: Vec<_> =
                    self.askable_at(Instant::now()).map(|job| (job.due, job.place)).collect();
                keys.iter().filter_map(|key| self.waiting.remove(key)).collect()
            };
        }
        self.asked.iter().map(|job| job.id.clone()).collect()
    }

    pub(super) fn record(&mut self, mut reports: Reports<K, T>) {
        self.faults = Timing::new();
        self.suspects.note_answer(self.were_suspects_asked());
        for mut job in take(&mut self.asked) {
            match reports.remove(&job.id) {
                Some((Some(ending), _)) => {
                    self.ended.push_back((job.id, ending));
                    continue;
                }
                Some((None, hint)) => job.answered(hint, 0),
                None if job.misses == MOST_MISSES => {
                    let message =
                        format!("the job was missing from {} answers in a row", MOST_MISSES + 1);
                    self.end([job], &Error::protocol(message));
                    continue;
                }
                None => job.answered(None, job.misses + 1),
            }
            self.plan(job);
        }
    }

    pub(super) fn record_error(&mut self, error: Error) {
        let may_be_an_id = may_be_caused_by_an_id(&error);
        let error = error.not_an_ending().of_a_poll();
        let is_paced = error.is_transient() || error.retry_after().is_some();
        let outage = is_paced.then(|| self.faults.faulted(error.retry_after(), &self.options.0));
        if may_be_an_id {
            self.suspect_the_asked(&error, self.asked.len().div_ceil(2));
        } else if error.is_transient() {
            self.suspect_the_asked(&error, self.max_size);
        } else {
            let asked = take(&mut self.asked);
            self.end(asked, &error);
        }
        let (now, tolerance) = (Instant::now(), self.options.0.tolerance);
        if let Some(outage) = outage.filter(|outage| error.is_transient() && *outage >= tolerance) {
            // A job that has only just become due gets its own tolerance, as under a poller.
            let is_overdue = |job: &Job<K>| job.due <= now && now - job.due >= tolerance;
            self.end_if(is_overdue, &error.given_up_after(outage));
        }
    }

    pub(super) fn end_all(&mut self, error: &Error) {
        let asked = take(&mut self.asked);
        self.end(asked, error);
        self.end_if(|_| true, error);
    }

    fn are_suspects_next(&self) -> bool {
        let first = self.waiting.values().next();
        self.suspects.due().is_some_and(|due| first.is_none_or(|job| due < job.due))
    }

    fn were_suspects_asked(&self) -> bool {
        self.asked.first().is_some_and(Job::is_failing)
    }

    /// The jobs that are due first, of those that may be asked about at this time.
    fn askable_at(&self, time: Instant) -> impl Iterator<Item = &Job<K>> {
        let nearest = self.waiting.values().take(self.max_size.saturating_mul(4));
        nearest.filter(move |job| job.earliest <= time).take(self.max_size)
    }

    fn plan(&mut self, mut job: Job<K>) {
        job.plan(self.began(), &self.options.0);
        self.waiting.insert((job.due, job.place), job);
    }

    /// How long a poller would go on after this error.
    fn patience(&self, error: &Error) -> Duration {
        if error.is_transient() {
            return self.options.0.tolerance;
        }
        let misses = if error.is_missing_or_busy() { MOST_MISSES } else { 0 };
        (0..misses).map(|earlier| self.options.0.back_off(earlier.into())).sum()
    }

    /// The request in flight has failed. The next one about its jobs is to have `size` ids.
    fn suspect_the_asked(&mut self, error: &Error, size: usize) {
        if self.suspects.due().is_none() && !self.were_suspects_asked() {
            self.suspects = Suspects::new();
        }
        self.suspects.note_failure(size, &self.options.0);
        let mut jobs = take(&mut self.asked);
        let failing_for = jobs.iter_mut().map(Job::failed).max().unwrap_or_default();
        let is_alone = jobs.len() == 1;
        if is_alone && failing_for >= self.patience(error) {
            return self.blame(jobs, error, failing_for);
        }
        self.suspects.add(jobs);
        if error.is_transient() || is_alone {
            tracing::warn!(error = format_args!("{error:#}"), "tolerating a fault");
            self.suspects.back_off(error.retry_after(), &self.options.0);
        }
    }

    /// Ends a job that has failed in a request of its own.
    fn blame(&mut self, job: Vec<Job<K>>, error: &Error, failing_for: Duration) {
        if error.is_transient() {
            return self.end(job, &error.clone().given_up_after(failing_for));
        }
        self.end(job, error);
        if self.suspects.note_blamed() {
            let others = self.suspects.take_if(|_| true);
            self.end(others, error);
        }
    }

    fn end_if(&mut self, is_over: impl Fn(&Job<K>) -> bool, error: &Error) {
        let (over, waiting): (BTreeMap<_, _>, _) =
            take(&mut self.waiting).into_iter().partition(|(_, job)| is_over(job));
        self.waiting = waiting;
        let suspects = self.suspects.take_if(is_over);
        self.end(suspects.into_iter().chain(over.into_values()), error);
    }

    fn end(&mut self, jobs: impl IntoIterator<Item = Job<K>>, error: &Error) {
        self.ended.extend(jobs.into_iter().map(|job| (job.id, Err(error.clone()))));
    }
}

/// A final error is the function's own verdict on all the jobs that it was asked about.
fn may_be_caused_by_an_id(error: &Error) -> bool {
    !error.is_final()
        && error.kind() != ErrorKind::Credential
        && !matches!(error.http_status(), Some(401 | 429))
}
