//! Many jobs that one request asks about.

use std::{
    collections::{BTreeMap, HashMap, HashSet, VecDeque},
    fmt,
    future::poll_fn,
    hash::Hash,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures_util::{
    FutureExt, Stream, TryFutureExt,
    future::{BoxFuture, OptionFuture},
};
use serde::Serialize;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::{FnOperation, timing::Timing};
use crate::{Error, ErrorKind, PollOptions, Result, Update, schedule::FOREVER};

/// A job that is missing may only be "not visible yet", so it is asked for again this often.
const MOST_MISSES: u8 = 5;

/// Waits on many jobs with few requests, for a service that reports on several ids at once.
///
/// You give the ids and one function that asks about some of them. The batch is a [`Stream`] of each
/// job's id and ending, in the order that they end. It has no task of its own, and makes one request
/// at a time while you read it.
///
/// ```
/// use lro::{Batch, Update};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let ask = async |ids: Vec<u32>| {
///     // One request to the service goes here.
///     Ok(ids.into_iter().map(|id| (id, Update::succeeded(id * 2, ()))))
/// };
/// let mut endings = Batch::new(0..1000, ask).max_size(100);
/// while let Some((id, ending)) = endings.next().await {
///     assert_eq!(ending.unwrap(), id * 2);
/// }
/// # }
/// ```
///
/// One job's failure does not disturb the others. A job that is missing from six answers in a row
/// ends in an error that is not [final](Error::is_final). If the function gives a
/// [transient](Error::transient) error, the batch backs off and asks again, for as long as its
/// [tolerance](PollOptions::tolerance). Any other error goes to the jobs of that one request.
#[must_use = "a stream does nothing until it is polled"]
pub struct Batch<K, T> {
    /// Exactly one of these two is present, unless the function has panicked.
    idle: Option<Box<Fleet<K, T>>>,
    busy: Option<BoxFuture<'static, Box<Fleet<K, T>>>>,
}

/// What an answer says of one job: its ending, or the wait that the service asked for.
type Report<T> = (Option<Result<T>>, Option<Duration>);

type Ask<K, T> = Box<dyn Fn(Vec<K>) -> BoxFuture<'static, Result<HashMap<K, Report<T>>>> + Send>;

struct Fleet<K, T> {
    ask: Ask<K, T>,
    /// By when each is due, and then by its place among the ids.
    waiting: BTreeMap<(Instant, usize), Job<K>>,
    ended: VecDeque<(K, Result<T>)>,
    max_size: usize,
    options: PollOptions,
    timeout: Duration,
    /// When the first request was made.
    began: Option<Instant>,
    /// The back-off after faults, which all jobs share.
    faults: Timing,
}

struct Job<K> {
    id: K,
    place: usize,
    /// From this time on it may go along in a request that has room, although it is not due.
    earliest: Instant,
    hint: Option<Duration>,
    polls: u32,
    misses: u8,
}

impl<K, T> Batch<K, T>
where
    K: Serialize + Clone + Eq + Hash + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    /// A batch of these jobs. `ask` gets some of the ids, and gives an [`Update`] for each that the
    /// service reported on. An id that is given twice counts once.
    pub fn new<F, R, U>(ids: impl IntoIterator<Item = K>, ask: F) -> Self
    where
        F: FnOnce(Vec<K>) -> R + Clone + Send + 'static,
        R: Future<Output = Result<U>> + Send + 'static,
        U: IntoIterator<Item = (K, Update<FnOperation<K, T>>)>,
    {
        let report = |(id, update): (K, Update<FnOperation<K, T>>)| {
            (id, (update.ending, update.retry_after))
        };
        let ask = move |ids| {
            ask.clone()(ids).map_ok(move |all| all.into_iter().map(report).collect()).boxed()
        };
        let (now, mut known) = (Instant::now(), HashSet::new());
        let ids = ids.into_iter().filter(|id| known.insert(id.clone())).enumerate();
        let job = |(place, id)| {
            ((now, place), Job { id, place, earliest: now, hint: None, polls: 0, misses: 0 })
        };
        let fleet = Fleet {
            ask: Box::new(ask),
            waiting: ids.map(job).collect(),
            ended: VecDeque::new(),
            max_size: 100,
            options: PollOptions::new(),
            timeout: FOREVER,
            began: None,
            faults: Timing::new(),
        };
        Self { idle: Some(Box::new(fleet)), busy: None }
    }

    /// The most ids that one request asks about. Default: 100.
    pub fn max_size(self, ids: usize) -> Self {
        self.edit(|fleet| fleet.max_size = ids.max(1))
    }

    /// Sets when each job is asked about, and how long faults may go on. A batch teaches a learning
    /// schedule nothing.
    pub fn with_options(self, options: PollOptions) -> Self {
        self.edit(|fleet| fleet.options = options)
    }

    /// Limits the whole wait. The jobs that are left then end with [`ErrorKind::TimedOut`].
    pub fn with_timeout(self, timeout: Duration) -> Self {
        self.edit(|fleet| fleet.timeout = timeout.min(FOREVER))
    }

    /// The next job to end, or `None` after the last. This needs no stream trait to be imported.
    ///
    /// # Cancel safety
    /// Dropping the future loses no ending. A request in flight stays in the batch.
    pub async fn next(&mut self) -> Option<(K, Result<T>)> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }

    fn edit(mut self, change: impl FnOnce(&mut Fleet<K, T>)) -> Self {
        if let Some(fleet) = &mut self.idle {
            change(fleet);
        }
        self
    }
}

impl<K: Clone + Eq + Hash + Send + 'static, T: Send + 'static> Stream for Batch<K, T> {
    type Item = (K, Result<T>);

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(busy) = &mut self.busy {
                let fleet = ready!(busy.poll_unpin(cx));
                (self.idle, self.busy) = (Some(fleet), None);
            }
            let is_ready =
                |fleet: &mut Box<Fleet<K, T>>| fleet.ended.is_empty() && !fleet.waiting.is_empty();
            match self.idle.take_if(is_ready) {
                Some(fleet) => self.busy = Some(fleet.poll_once().boxed()),
                None => {
                    return Poll::Ready(
                        self.idle.as_mut().and_then(|fleet| fleet.ended.pop_front()),
                    );
                }
            }
        }
    }
}

impl<K: Clone + Eq + Hash, T> Fleet<K, T> {
    /// Sleeps until a job is due, and makes one request.
    async fn poll_once(mut self: Box<Self>) -> Box<Self> {
        let deadline = *self.began.get_or_insert_with(Instant::now) + self.timeout;
        let first_due = self.waiting.keys().next().map_or(deadline, |(due, _)| *due);
        // This also yields to other tasks now and then, if the function is always ready.
        sleep_until(first_due.max(self.faults.due(false, &self.options.0)).min(deadline)).await;
        let jobs = self.take_jobs();
        let ids = jobs.iter().map(|job| job.id.clone()).collect();
        let answer = (Instant::now() < deadline).then(|| timeout_at(deadline, (self.ask)(ids)));
        match OptionFuture::from(answer).await {
            Some(Ok(Ok(reports))) => self.record(jobs, reports),
            Some(Ok(Err(error))) => self.record_error(jobs, error.not_an_ending()),
            _ => {
                let message = format!("timed out after {:.1?}", self.timeout);
                self.end_all(jobs, &Error::new(ErrorKind::TimedOut, message));
            }
        }
        self
    }

    /// The jobs that are due, and as many of the next ones as may go along and fit.
    fn take_jobs(&mut self) -> Vec<Job<K>> {
        let now = Instant::now();
        let nearest = self.waiting.iter().take(self.max_size.saturating_mul(4));
        let keys: Vec<_> = nearest
            .filter(|(_, job)| job.earliest <= now)
            .map(|(key, _)| *key)
            .take(self.max_size)
            .collect();
        keys.iter().filter_map(|key| self.waiting.remove(key)).collect()
    }

    fn record(&mut self, jobs: Vec<Job<K>>, mut reports: HashMap<K, Report<T>>) {
        self.faults = Timing::new();
        let (now, settings) = (Instant::now(), &self.options.0);
        let age = now - self.began.unwrap_or(now);
        for mut job in jobs {
            job.polls = job.polls.saturating_add(1);
            match reports.remove(&job.id) {
                Some((Some(ending), _)) => {
                    self.ended.push_back((job.id, ending));
                    continue;
                }
                Some((None, hint)) => (job.hint, job.misses) = (hint.or(job.hint), 0),
                None if job.misses == MOST_MISSES => {
                    let message =
                        format!("the job was missing from {} answers in a row", MOST_MISSES + 1);
                    self.ended.push_back((job.id, Err(Error::protocol(message))));
                    continue;
                }
                None => job.misses += 1,
            }
            let after = |wait: Duration| now + wait.max(settings.min_interval).min(FOREVER);
            let hint = job.hint.map(|hint| hint.min(settings.max_hint));
            let due = after(hint.unwrap_or_else(|| settings.schedule.wait(age, job.polls)));
            job.earliest = after(hint.unwrap_or_default());
            self.waiting.insert((due, job.place), job);
        }
    }

    fn record_error(&mut self, jobs: Vec<Job<K>>, error: Error) {
        if !error.is_transient() {
            return self.ended.extend(jobs.into_iter().map(|job| (job.id, Err(error.clone()))));
        }
        let outage = self.faults.faulted(error.retry_after(), &self.options.0);
        if outage >= self.options.0.tolerance {
            return self.end_all(jobs, &error.given_up_after(outage));
        }
        tracing::warn!(error = format_args!("{error:#}"), "tolerating a fault");
        // They go to the back, so that a fault which only they cause holds up no others.
        let now = Instant::now();
        self.waiting.extend(jobs.into_iter().map(|job| ((now, job.place), job)));
    }

    fn end_all(&mut self, jobs: Vec<Job<K>>, error: &Error) {
        let all = jobs.into_iter().chain(std::mem::take(&mut self.waiting).into_values());
        self.ended.extend(all.map(|job| (job.id, Err(error.clone()))));
    }
}

impl<K, T> fmt::Debug for Batch<K, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").finish_non_exhaustive()
    }
}
