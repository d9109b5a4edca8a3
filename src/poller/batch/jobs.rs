//! Which jobs a batch asks about next, and what each answer or error means for them.

use std::{
    collections::{BTreeMap, HashMap, HashSet, VecDeque},
    hash::Hash,
    mem::take,
    time::Duration,
};

use tokio::time::Instant;

use super::{
    job::Job,
    suspects::{Suspects, far_place, is_first_try_alone},
};
use crate::{
    Error, ErrorKind, PollOptions, Result, options::MOST_MISSES, poller::timing::Timing,
    schedule::FOREVER,
};

/// What an answer says of each job: its ending, or the wait that the service asked for.
pub(super) type Reports<K, T> = HashMap<K, (Option<Result<T>>, Option<Duration>)>;

/// Where the jobs of a request come from. If both are due, they take turns.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    Waiting,
    Suspects,
}

pub(super) struct Jobs<K, T> {
    /// By when each is due, and then by its place among the ids.
    waiting: BTreeMap<(Instant, usize), Job<K>>,
    suspects: Suspects<K>,
    /// Those of the request in flight.
    asked: Vec<Job<K>>,
    /// Where those came from, or those of the last request.
    source: Source,
    /// Which source goes next if both are due.
    turn: Source,
    pub(super) ended: VecDeque<(K, Result<T>)>,
    pub(super) max_size: usize,
    options: PollOptions,
    began: Option<Instant>,
    /// The back-off after the faults since the last answer, which the suspects wait out.
    faults: Timing,
    /// The waiting jobs wait it out too, less what comes from a job that keeps failing alone.
    paused_until: Instant,
    /// How many of those faults may have come from ids, and not from a throttle.
    doubtful_faults: u16,
}

impl<K: Clone + Eq + Hash, T> Jobs<K, T> {
    pub(super) fn new(ids: impl IntoIterator<Item = K>) -> Self {
        let (now, mut known) = (Instant::now(), HashSet::new());
        let ids = ids.into_iter().filter(|id| known.insert(id.clone())).enumerate();
        Self {
            waiting: ids.map(|(place, id)| ((now, place), Job::new(id, place, now))).collect(),
            suspects: Suspects::new(),
            asked: Vec::new(),
            source: Source::Waiting,
            turn: Source::Suspects,
            ended: VecDeque::new(),
            max_size: 100,
            options: PollOptions::new(),
            began: None,
            faults: Timing::new(),
            paused_until: now,
            doubtful_faults: 0,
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
        // A request whose function has panicked is made again at once.
        if self.asked.is_empty() { self.next().map(|(due, _)| due) } else { self.began }
    }

    /// The ids for the next request.
    pub(super) fn ask(&mut self) -> Vec<K> {
        if let Some((_, source)) = self.next().filter(|_| self.asked.is_empty()) {
            self.source = source;
            (self.asked, self.turn) = match source {
                Source::Suspects => (self.suspects.take_next(self.max_size), Source::Waiting),
                Source::Waiting => (self.take_waiting(), Source::Suspects),
            };
        }
        self.asked.iter().map(|job| job.id.clone()).collect()
    }

    pub(super) fn record(&mut self, mut reports: Reports<K, T>) {
        self.forget_faults();
        self.paused_until = Instant::now();
        self.suspects.note_answer(self.asked.len(), self.source == Source::Suspects);
        for mut job in take(&mut self.asked) {
            match reports.remove(&job.id) {
                Some((Some(ending), _)) => {
                    self.ended.push_back((job.id, ending));
                    continue;
                }
                Some((None, hint)) => job.answered(hint, 0),
                None if job.misses >= MOST_MISSES => {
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
        // This comes first, because it has to see whether the error was final.
        let may_be_an_id = may_be_caused_by_an_id(&error);
        let error = error.not_an_ending().of_a_poll();
        let outage = self.back_off(&error, may_be_an_id);
        // A throttled source keeps its turn, or a rate limit could hit the same one every time.
        // Only the first hint counts, since an id may cause those too and must not hold up the rest.
        let is_first_hint = error.retry_after().is_some() && outage == Some(Duration::ZERO);
        if error.is_throttle() || is_first_hint {
            self.turn = self.source;
        }
        let jobs = take(&mut self.asked);
        if may_be_an_id {
            self.suspect(jobs, &error);
        } else if error.is_transient() {
            jobs.into_iter().for_each(|job| self.put_back(job));
        } else {
            self.end(jobs, &error);
        }
        let tolerance = self.options.0.tolerance;
        match outage.filter(|_| error.is_transient()) {
            Some(outage) if outage >= tolerance => {
                // A job that has only just become due gets its own tolerance, as under a poller.
                let is_over = |job: &Job<K>| job.overdue().is_some_and(|time| time >= tolerance);
                self.end_if(is_over, &error.given_up_after(outage));
            }
            Some(_) => {
                tracing::warn!(error = format_args!("{error:#}"), "tolerating a fault");
                if let Some((due, _)) = self.next() {
                    self.options.0.report(&error, due.saturating_duration_since(Instant::now()));
                }
            }
            None => {}
        }
    }

    pub(super) fn end_all(&mut self, error: &Error) {
        let asked = take(&mut self.asked);
        self.end(asked, error);
        self.end_if(|_| true, error);
    }

    fn next(&self) -> Option<(Instant, Source)> {
        let (now, back_off) = (Instant::now(), self.faults.due(false, &self.options.0));
        let waiting = self.waiting_due().map(|due| (due.max(self.paused_until), Source::Waiting));
        let suspects = self.suspects.due().map(|due| (due.max(back_off), Source::Suspects));
        let both = waiting.into_iter().chain(suspects);
        both.min_by_key(|&(due, source)| (due.max(now), source != self.turn))
    }

    /// A hint keeps a job from going early, so the first one waits a little for the others.
    fn waiting_due(&self) -> Option<Instant> {
        let first = self.waiting.values().next()?;
        Some(
            self.askable_at(first.latest(), 0)
                .map(|job| job.earliest)
                .fold(first.due, Instant::max),
        )
    }

    /// The jobs that are due first, of those that may be asked about at this time.
    fn askable_at(&self, time: Instant, skipped: usize) -> impl Iterator<Item = &Job<K>> {
        let nearest = self.waiting.values().skip(skipped).take(self.max_size.saturating_mul(4));
        nearest.filter(move |job| job.earliest <= time).take(self.max_size)
    }

    fn take_waiting(&mut self) -> Vec<Job<K>> {
        let now = Instant::now();
        let skipped = match self.doubtful_faults {
            0 => 0,
            faults => {
                let due = self.waiting.range(..(now, usize::MAX)).count();
                far_place(faults, due.saturating_sub(self.max_size))
            }
        };
        let keys: Vec<_> = self.askable_at(now, skipped).map(|job| (job.due, job.place)).collect();
        keys.iter().filter_map(|key| self.waiting.remove(key)).collect()
    }

    fn plan(&mut self, mut job: Job<K>) {
        job.plan(self.began(), &self.options.0);
        self.waiting.insert((job.due, job.place), job);
    }

    /// Backs off if the request in flight failed for a cause that may pass, and that is not put
    /// down to its ids. It then tells how long faults have gone on.
    fn back_off(&mut self, error: &Error, may_be_an_id: bool) -> Option<Duration> {
        let (hint, settings) = (error.retry_after(), &self.options.0);
        if hint.is_none() && !self.may_be_an_outage(error, may_be_an_id) {
            if !error.is_transient() && !error.is_missing_or_busy() {
                // A service that refuses for good is not down.
                self.forget_faults();
            }
            return None;
        }
        let outage = self.faults.faulted(hint, settings);
        if may_be_an_id && hint.is_none() {
            self.doubtful_faults = self.doubtful_faults.saturating_add(1);
        }
        let keeps_failing_alone = may_be_an_id && self.asked.iter().all(Job::has_failed_alone);
        if hint.is_some() || !keeps_failing_alone {
            self.paused_until = self.faults.due(false, settings);
        }
        Some(outage)
    }

    fn forget_faults(&mut self) {
        (self.faults, self.doubtful_faults) = (Timing::new(), 0);
    }

    fn may_be_an_outage(&self, error: &Error, may_be_an_id: bool) -> bool {
        let may_pass =
            error.is_transient() || (error.is_missing_or_busy() && is_first_try_alone(&self.asked));
        let only_suspects = may_be_an_id && self.source == Source::Suspects;
        may_pass && !(only_suspects && self.suspects.explain_failure_of(&self.asked))
    }

    /// Takes in the jobs of a request that one of them may have made fail.
    fn suspect(&mut self, jobs: Vec<Job<K>>, error: &Error) {
        self.suspects.note_failure(&jobs, self.options.0.min_interval.min(FOREVER));
        if !error.is_transient() && self.suspects.note_refusal(&jobs) {
            let others = self.suspects.take_if(|job| !job.has_failed_alone());
            return self.end(jobs.into_iter().chain(others), error);
        }
        match <[_; 1]>::try_from(jobs) {
            Ok([job]) => self.blame(job, error),
            Err(jobs) => self.suspects.split(jobs),
        }
    }

    /// A job that has failed alone goes on for as long as a poller would.
    fn blame(&mut self, mut job: Job<K>, error: &Error) {
        self.suspects.note_failure_alone(error);
        let outage = job.failed_alone(error.retry_after(), &self.options.0);
        job.misses = if error.is_missing_or_busy() { job.misses + 1 } else { 0 };
        if error.is_transient() && outage >= self.options.0.tolerance {
            self.end([job], &error.clone().given_up_after(outage));
        } else if error.is_transient() || (1..=MOST_MISSES).contains(&job.misses) {
            self.suspects.add(job);
        } else {
            self.end([job], error);
        }
    }

    /// Returns a job to where it came from, after a fault that says nothing about it.
    fn put_back(&mut self, job: Job<K>) {
        match self.source {
            Source::Waiting => _ = self.waiting.insert((job.due, job.place), job),
            Source::Suspects => self.suspects.add(job),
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
        && error.http_status() != Some(401)
        && !error.is_throttle()
}
