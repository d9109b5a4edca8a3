//! The batch as its caller sees it.

use std::{
    fmt,
    future::poll_fn,
    hash::Hash,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures_util::{FutureExt, Stream, TryFutureExt, future::BoxFuture};
use serde::Serialize;
use tokio::time::{Instant, Sleep, sleep_until};

use super::jobs::{Jobs, Reports};
use crate::{Error, ErrorKind, FnOperation, PollOptions, Result, Update, schedule::FOREVER};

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
/// One job's trouble does not disturb the others:
///
/// - A job that is missing from an answer may not be visible yet. It is asked for five more times,
///   with the back-off of a fault, and then ends in an error that is not [final](Error::is_final).
/// - After a [transient](Error::transient) error, the batch backs off and asks again, for as long
///   as its [tolerance](PollOptions::tolerance). Asking is always safe to repeat, so a POST's 502
///   from [`Client::send`](crate::Client::send) counts as transient here.
/// - One id can make a whole request fail. So after any error, its jobs are asked about in smaller
///   requests, and the error goes to a job that fails alone. It goes to all of them if it is a 401,
///   a credential's or a final error, or if job after job fails alone and nothing is answered.
///   So good jobs can be lost if most ids are bad, or if a hundred or more in a row meet a
///   403 or a 5xx.
/// - An outage costs about as many requests as it costs one poller. If it begins while the batch
///   is looking for a bad id, it costs up to 200 more. A service that at that point begins to
///   refuse every request with another 4xx, such as 400, is asked about each job alone.
///
/// No job is asked about before its hint. It may be asked a tenth later, and at most 3 s, so that
/// it can share a request, or after the back-off if a request has just failed.
#[must_use = "a stream does nothing until it is polled"]
pub struct Batch<K, T> {
    ask: Box<dyn Fn(Vec<K>) -> Answer<K, T> + Send>,
    jobs: Box<Jobs<K, T>>,
    timeout: Duration,
    in_flight: Option<Answer<K, T>>,
    timer: Option<Pin<Box<Sleep>>>,
}

type Answer<K, T> = BoxFuture<'static, Result<Reports<K, T>>>;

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
        let jobs = Box::new(Jobs::new(ids));
        Self { ask: Box::new(ask), jobs, timeout: FOREVER, in_flight: None, timer: None }
    }

    /// The most ids that one request asks about. Default: 100.
    pub fn max_size(mut self, ids: usize) -> Self {
        self.jobs.max_size = ids.max(1);
        self
    }

    /// Sets when each job is asked about, and how long faults may go on. A batch teaches a learning
    /// schedule nothing.
    pub fn with_options(mut self, options: PollOptions) -> Self {
        self.jobs.set_options(options);
        self
    }

    /// Limits the whole wait, from the first time that the batch is read. The jobs that are left
    /// then end with [`ErrorKind::TimedOut`].
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(FOREVER), ..self }
    }

    /// The next job to end, or `None` after the last. This needs no stream trait to be imported.
    ///
    /// # Cancel safety
    /// Dropping the future loses no ending. A request in flight stays in the batch.
    pub async fn next(&mut self) -> Option<(K, Result<T>)> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl<K: Clone + Eq + Hash, T> Batch<K, T> {
    /// Records the answer to the request in flight, if there is one and it has come.
    fn poll_answer(&mut self, cx: &mut Context<'_>) {
        // It is out of the batch while it runs, so one that panics is not polled again.
        let Some(mut answer) = self.in_flight.take() else { return };
        match answer.poll_unpin(cx) {
            Poll::Ready(Ok(reports)) => self.jobs.record(reports),
            Poll::Ready(Err(error)) => self.jobs.record_error(error),
            Poll::Pending => self.in_flight = Some(answer),
        }
    }

    /// This also yields to other tasks now and then, if the caller's function is always ready.
    fn poll_timer(&mut self, cx: &mut Context<'_>, alarm: Instant) -> Poll<()> {
        let timer = self.timer.get_or_insert_with(|| Box::pin(sleep_until(alarm)));
        timer.as_mut().reset(alarm);
        timer.poll_unpin(cx)
    }
}

impl<K: Clone + Eq + Hash + Send + 'static, T: Send + 'static> Stream for Batch<K, T> {
    type Item = (K, Result<T>);

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let deadline = self.jobs.began() + self.timeout;
        loop {
            self.poll_answer(cx);
            if let Some(ending) = self.jobs.ended.pop_front() {
                // A timer belongs to one runtime, and the next ending may be read on another.
                self.timer = None;
                return Poll::Ready(Some(ending));
            }
            let due = if self.in_flight.is_some() { Some(deadline) } else { self.jobs.due() };
            let Some(due) = due else { return Poll::Ready(None) };
            ready!(self.poll_timer(cx, due.min(deadline)));
            self.in_flight = if Instant::now() < deadline {
                let ids = self.jobs.ask();
                Some((self.ask)(ids))
            } else {
                let message = format!("timed out after {:.1?}", self.timeout);
                self.jobs.end_all(&Error::new(ErrorKind::TimedOut, message));
                None
            };
        }
    }
}

impl<K, T> fmt::Debug for Batch<K, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").finish_non_exhaustive()
    }
}
