//! What a download and the pages of a result need of their poller, once it has given its output.

use std::{future::poll_fn, pin::pin, sync::Arc, task::Poll};

use tokio::time::{Instant, sleep_until};

use super::{Poller, state::report_fault};
use crate::{Error, Operation, PollOptions, Result, Status, sync::lock};

impl<O: Operation, T: 'static> Poller<O, T> {
    /// Goes on with this operation in place of the present one. `asks_again` drops an output that is there.
    pub(crate) fn continued_by(mut self, operation: O, asks_again: bool) -> Poller<O> {
        let mut state = lock(&self.driver.state);
        state.operation = Arc::new(operation);
        if asks_again && state.status == Status::Succeeded && self.driver.ending.take().is_some() {
            state.timing.ended();
        }
        drop(state);
        Poller { driver: self.driver, first: None, read: Box::new(Ok) }
    }

    /// Has the next wait ask for the output again, after the back-off for this fault.
    pub(crate) fn ask_again_after(&mut self, fault: &Error) {
        self.driver.ending = None;
        let mut guard = lock(&self.driver.state);
        let state = &mut *guard;
        state.timing.ended();
        state.timing.faulted(None, &state.options.0);
        state.log_tolerated(fault);
        drop(guard);
        report_fault(fault, &self.driver.state);
    }

    /// Runs `work` unless the wait is stopped.
    pub(crate) async fn unless_stopped<U>(&mut self, work: impl Future<Output = U>) -> Result<U> {
        let mut work = pin!(work);
        poll_fn(|cx| {
            self.driver.check_stop(cx)?;
            work.as_mut().poll(cx).map(Ok)
        })
        .await
    }

    /// Runs `work` unless the wait is stopped or its time runs out.
    pub(crate) async fn within_limits<U>(&mut self, work: impl Future<Output = U>) -> Result<U> {
        let deadline = self.driver.deadline();
        let (mut work, mut timer) = (pin!(work), pin!(deadline.map(sleep_until)));
        let in_time = poll_fn(|cx| {
            // Work that is always ready would never let the timer fire.
            let is_late = deadline.is_some_and(|deadline| deadline <= Instant::now())
                || timer.as_mut().as_pin_mut().is_some_and(|timer| timer.poll(cx).is_ready());
            if is_late { Poll::Ready(None) } else { work.as_mut().poll(cx).map(Some) }
        });
        self.unless_stopped(in_time).await?.ok_or_else(|| self.driver.timed_out())
    }

    pub(crate) fn options(&self) -> PollOptions {
        lock(&self.driver.state).options.clone()
    }
}
