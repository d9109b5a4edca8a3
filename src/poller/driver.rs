//! The polling loop: sleep until due, update, record, and again.

use std::{
    future::poll_fn,
    pin::{Pin, pin},
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll, ready},
};

use tokio::time::{Instant, Sleep, sleep_until};

use super::{
    callbacks::Callbacks,
    state::{self, State},
    wait::Limits,
};
use crate::{
    Error, ErrorKind, Operation, Progress, Result, Status, Update,
    operation::{Hooks, unsuccessful},
    sync::lock,
};

/// Turns an operation's output into the caller's result.
pub(super) type Read<O, T> = dyn Fn(<O as Operation>::Output) -> Result<T> + Send + Sync;

/// Who waits, which decides when the wait is over and whether the last reply is still needed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Waiter {
    /// It has borrowed the poller, and may look at the last reply afterwards.
    Caller,
    /// It is a caller who waits only for the next report.
    Stream,
    /// It has consumed the poller.
    Future,
    SharedPoller,
}

pub(super) struct Driver<O: Operation> {
    pub(super) state: Arc<Mutex<State<O>>>,
    pub(super) progress: Option<Box<Progress<O::Metadata>>>,
    pub(super) ending: Option<Box<Result<O::Output>>>,
    pub(super) limits: Option<Box<Limits>>,
    /// The mutex only makes the poller `Sync`.
    callbacks: Option<Box<Mutex<Callbacks<O::Metadata>>>>,
    /// Whether `progress` has yet to be shown.
    unseen: bool,
    end_reported: bool,
}

impl<O: Operation> Driver<O> {
    pub(super) fn new(state: State<O>) -> Self {
        Self {
            state: Arc::new(Mutex::new(state)),
            progress: None,
            ending: None,
            limits: None,
            callbacks: None,
            unseen: false,
            end_reported: false,
        }
    }

    pub(super) fn status(&self) -> Status {
        lock(&self.state).status
    }

    pub(super) fn callbacks(&mut self) -> &mut Callbacks<O::Metadata> {
        self.callbacks.get_or_insert_default().get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn has_unseen_progress(&self) -> bool {
        self.unseen
    }

    /// Whether progress will tell nothing more.
    pub(super) fn is_silent(&self) -> bool {
        !self.unseen && (self.end_reported || self.ending.is_some())
    }

    /// Polls on schedule until there is an ending, or an error that is not transient.
    pub(super) async fn wait(&mut self, waiter: Waiter) -> Result<()> {
        loop {
            if self.callbacks.as_ref().is_some_and(|it| lock(it).wants_tokens()) {
                Box::pin(self.save_token()).await?;
            }
            if self.unseen {
                self.show_progress();
                match waiter {
                    Waiter::Stream => return Ok(()),
                    // A task that only came for this report leaves before another poll is sent.
                    Waiter::SharedPoller => tokio::task::yield_now().await,
                    Waiter::Caller | Waiter::Future => {}
                }
            }
            if self.ending.is_some() {
                return Ok(());
            }
            if matches!(waiter, Waiter::Future | Waiter::SharedPoller) {
                self.free_last_reply();
            }
            let due = {
                let mut timer = pin!(sleep_until(Instant::now()));
                poll_fn(|cx| self.poll_due(timer.as_mut(), cx)).await
            };
            let polled = match due {
                // Boxed, so that a sleeping poller does not carry a request's future around.
                Ok(()) => Box::pin(self.poll()).await,
                interrupted => interrupted,
            };
            match polled {
                Err(error) if !error.is_transient() => {
                    self.end_wait();
                    return Err(error);
                }
                Err(fault) if !fault.is_deferred() => state::report_fault(&fault, &self.state),
                _ => {}
            }
        }
    }

    /// What the ending that a wait has reached means to the caller.
    pub(super) fn result<T>(&mut self, read: &Read<O, T>) -> Result<T> {
        let ending = self.ending.as_deref().cloned();
        let output = ending.ok_or_else(|| Error::protocol("the operation has not ended"))??;
        read(output).map_err(|error| {
            // The next wait asks for the result again.
            self.ending = None;
            self.end_wait();
            result_unread(error)
        })
    }

    /// One update, at once. It is a wait of its own unless one is under way.
    pub(super) async fn poll_now(&mut self) -> Result<()> {
        let within_wait = self.limits.as_ref().is_some_and(|limits| limits.is_waiting());
        let polled = self.poll_between_saves().await;
        if !within_wait || polled.as_ref().is_err_and(|error| !error.is_transient()) {
            self.end_wait();
        }
        self.show_progress();
        polled.or_else(|error| if error.is_deferred() { Ok(()) } else { Err(error) })
    }

    async fn poll_between_saves(&mut self) -> Result<()> {
        self.save_token().await?;
        self.show_progress();
        if self.ending.is_some() {
            return Ok(());
        }
        let polled = self.poll().await;
        self.save_token().await.and(polled)
    }

    /// Ready when the next poll is due, or with the error of a stop or of the deadline.
    fn poll_due(&mut self, mut timer: Pin<&mut Sleep>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        // An operation that is always ready must not starve the rest of the runtime.
        let budget = ready!(tokio::task::coop::poll_proceed(cx));
        self.check_stop(cx)?;
        let deadline = self.deadline();
        let due = lock(&self.state).due();
        let alarm = deadline.map_or(due, |deadline| deadline.min(due));
        if alarm > Instant::now() {
            timer.as_mut().reset(alarm);
            ready!(timer.poll(cx));
        }
        budget.made_progress();
        let expired = deadline.is_some_and(|deadline| deadline <= Instant::now());
        Poll::Ready(if expired { Err(self.timed_out()) } else { Ok(()) })
    }

    /// Makes one update and records it, unless a stop or the deadline cuts it short.
    async fn poll(&mut self) -> Result<()> {
        poll_fn(|cx| Poll::Ready(self.check_stop(cx))).await?;
        let operation = lock(&self.state).begin_poll();
        if let Some(limits) = &mut self.limits {
            limits.count_poll();
        }
        let mut update = pin!(operation.update());
        let mut deadline = pin!(self.deadline().map(sleep_until));
        let update = poll_fn(|cx| {
            if let Poll::Ready(update) = update.as_mut().poll(cx) {
                return Poll::Ready(Ok(update));
            }
            self.check_stop(cx)?;
            if lock(&self.state).has_news_of_its_end() {
                // The reply no longer matters, and a fresh update needs none.
                update.set(operation.update());
                return update.as_mut().poll(cx).map(Ok);
            }
            self.poll_deadline(deadline.as_mut(), cx).map(Err)
        })
        .await?;
        if let Some(limits) = &mut self.limits {
            limits.note_fault(update.as_ref().err());
        }
        update.and_then(|update| self.record(update)).or_else(|error| self.record_error(error))
    }

    pub(super) fn record(&mut self, update: Update<O>) -> Result<()> {
        let Update { mut progress, ending, retry_after, held, successor } = update;
        let state = &mut *lock(&self.state);
        // An ending that is known stands, although its result has to be fetched once more.
        let is_fetch_next = successor.as_ref().and_then(O::hooks).is_some_and(Hooks::is_work_over);
        if state.status.is_final() && !progress.status.is_final() && is_fetch_next {
            progress.status = state.status;
        }
        let (before, now) = (state.status, progress.status);
        if before.is_final() && now != before {
            let error = Error::protocol(format_args!("the service now says {now}"));
            return Err(ending.and_then(Result::err).into_iter().fold(error, Error::with_source));
        }
        state.status = now;
        if let Some(successor) = successor {
            state.operation = Arc::new(successor);
        }
        let is_work_over = state.is_work_over();
        if (is_work_over || matches!(now, Status::Succeeded | Status::Failed)) && !before.is_final()
        {
            state.timing.teach(&state.options.0);
        }
        if is_work_over || (now.is_final() && !self.end_reported) {
            state.timing.ended();
        } else {
            state.timing.answered(retry_after, held, &state.options.0);
        }
        // Fetching the result is not progress.
        if !self.end_reported {
            tracing::debug!(status = %now, word = progress.word(), percent = progress.percent(), "progress");
            (self.progress, self.unseen, self.end_reported) =
                (Some(Box::new(progress)), true, now.is_final());
        }
        self.ending = ending.map(Box::new);
        Ok(())
    }

    /// An error either is an ending, which is recorded, or leaves the operation as it was.
    fn record_error(&mut self, error: Error) -> Result<()> {
        let state = &mut *lock(&self.state);
        if error.is_deferred() {
            state.timing.deferred(error.retry_after(), &state.options.0);
            return Err(error);
        }
        let status = match (state.status, error.kind()) {
            (ended, _) if ended.is_final() => ended,
            (_, ErrorKind::Failed) => Status::Failed,
            (_, ErrorKind::Canceled) => Status::Canceled,
            (unchanged, _) => unchanged,
        };
        if matches!(status, Status::Failed | Status::Canceled) {
            // A token can hold an ending whose reasons the service no longer gives.
            let ending = unsuccessful(status);
            let ending =
                if ending.kind() == error.kind() { error } else { ending.with_source(error) };
            state.status = status;
            state.timing.ended();
            self.ending = Some(Box::new(Err(ending)));
            return Ok(());
        }
        let error = error.of_a_poll();
        let error = match status {
            Status::Succeeded => result_unread(error),
            _ if state.is_work_over() => {
                error.context("the operation has ended, but its result could not be read")
            }
            _ => error,
        };
        let outage = state.timing.faulted(error.retry_after(), &state.options.0);
        if !error.is_transient() {
            state.timing.gave_up();
            return Err(error);
        }
        if outage >= state.options.0.tolerance {
            state.timing.gave_up();
            return Err(error.given_up_after(outage));
        }
        state.log_tolerated(&error);
        Err(error)
    }

    /// Frees the last reply of a poller that nobody can look at any more.
    fn free_last_reply(&mut self) {
        if let Some(progress) = self.progress.take()
            && let Some(limits) = &mut self.limits
        {
            limits.note_word(progress.word);
        }
    }

    fn show_progress(&mut self) {
        if std::mem::take(&mut self.unseen)
            && let (Some(callbacks), Some(progress)) = (&self.callbacks, &self.progress)
        {
            lock(callbacks).show(progress);
        }
    }

    /// Has the caller save a token that has changed, unless a stop or the deadline cuts that short.
    async fn save_token(&mut self) -> Result<()> {
        let begun = self.callbacks.as_ref().and_then(|it| lock(it).save(&self.state));
        let Some((mut save, content)) = begun else { return Ok(()) };
        let mut deadline = pin!(self.deadline().map(sleep_until));
        let saved = poll_fn(|cx| match save.as_mut().poll(cx) {
            Poll::Ready(saved) => Poll::Ready(saved.map_err(|error| {
                error.not_an_ending().lasting().context("the token could not be saved")
            })),
            Poll::Pending => {
                self.check_stop(cx)?;
                self.poll_deadline(deadline.as_mut(), cx).map(Err)
            }
        });
        saved.await.inspect_err(|_| self.end_wait())?;
        self.callbacks().note_saved(content);
        Ok(())
    }

    fn poll_deadline(
        &mut self,
        timer: Pin<&mut Option<Sleep>>,
        cx: &mut Context<'_>,
    ) -> Poll<Error> {
        timer.as_pin_mut().map_or(Poll::Pending, |timer| timer.poll(cx)).map(|()| self.timed_out())
    }

    /// Fails if the wait has been stopped; otherwise a stop or a wake will rouse this task.
    pub(super) fn check_stop(&mut self, cx: &mut Context<'_>) -> Result<()> {
        let signaled = self.limits.as_mut().is_some_and(|it| it.poll_stop_signals(cx).is_ready());
        let mut state = lock(&self.state);
        if std::mem::take(&mut state.stopped) || signaled {
            let stopped = |message| Error::new(ErrorKind::Stopped, message);
            return Err(match state.status {
                Status::Succeeded => result_unread(stopped("the wait was stopped")),
                _ => stopped("the wait was stopped, but the operation goes on"),
            });
        }
        if !state.waker.as_ref().is_some_and(|waker| waker.will_wake(cx.waker())) {
            state.waker = Some(cx.waker().clone());
        }
        Ok(())
    }

    pub(super) fn deadline(&mut self) -> Option<Instant> {
        self.limits.as_mut()?.deadline()
    }

    pub(super) fn timed_out(&mut self) -> Error {
        let status = self.status();
        let limits = self.limits.get_or_insert_default();
        if let Some(progress) = &self.progress {
            limits.note_word(progress.word.clone());
        }
        let error = limits.timed_out();
        match status {
            Status::Succeeded => result_unread(error),
            // Only the reason is still missing.
            Status::Failed | Status::Canceled => unsuccessful(status).with_source(error),
            _ => error,
        }
    }

    fn end_wait(&mut self) {
        if let Some(limits) = &mut self.limits {
            limits.end_wait();
        }
    }
}

pub(crate) fn result_unread(error: Error) -> Error {
    error.not_an_ending().context("the operation succeeded, but its result could not be read")
}
