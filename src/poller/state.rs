//! What a poller shares with its handles. The lock is never held across a request.

use std::{
    sync::{Arc, Mutex},
    task::Waker,
    time::Duration,
};

use tokio::time::Instant;

use super::timing::Timing;
use crate::{
    Error, Operation, PollOptions, Result, Status, Token,
    operation::Hooks,
    sync::lock,
    token::{Format, Saved},
};

pub(super) struct State<O> {
    pub(super) operation: Arc<O>,
    pub(super) options: PollOptions,
    pub(super) timing: Timing,
    pub(super) status: Status,
    pub(super) woken: bool,
    pub(super) stopped: bool,
    /// The task that is waiting, if any.
    pub(super) waker: Option<Waker>,
}

impl<O: Operation> State<O> {
    pub(super) fn new(operation: O, status: Status, timing: Timing, options: PollOptions) -> Self {
        let operation = Arc::new(operation);
        Self { operation, options, timing, status, woken: false, stopped: false, waker: None }
    }

    pub(super) fn due(&self) -> Instant {
        let due = self.timing.due(self.woken, &self.options.0);
        if self.has_news_of_its_end() { due.min(Instant::now()) } else { due }
    }

    /// Whether the operation has learned of its end outside a poll, as from a cancel.
    pub(super) fn has_news_of_its_end(&self) -> bool {
        !self.status.is_final() && self.operation.hooks().is_some_and(Hooks::has_ended)
    }

    pub(super) fn is_work_over(&self) -> bool {
        self.operation.hooks().is_some_and(Hooks::is_work_over)
    }

    pub(super) fn log_tolerated(&self, fault: &Error) {
        let retry_in = self.due_in();
        tracing::warn!(error = format_args!("{fault:#}"), ?retry_in, "tolerating a fault");
    }

    fn due_in(&self) -> Duration {
        self.due().saturating_duration_since(Instant::now())
    }

    /// Notes that a poll leaves now. A wake from here on asks for another.
    pub(super) fn begin_poll(&mut self) -> Arc<O> {
        self.timing.asked(std::mem::take(&mut self.woken), &self.options.0);
        Arc::clone(&self.operation)
    }
}

pub(super) fn token<O: Operation>(state: &Mutex<State<O>>) -> Result<Token> {
    let state = lock(state);
    let (operation, status) = (Arc::clone(&state.operation), state.status);
    let (time, max_len) =
        (state.timing.save(state.woken, &state.options.0), state.options.0.max_token_len);
    drop(state);
    let format = operation.hooks().map_or(Format::V1, |hooks| hooks.token_format());
    let saved = Saved { kind: O::KIND.into(), status, time, state: operation.serialize()? };
    let token = Token::write(saved, format)?;
    match operation.hooks() {
        Some(hooks) => hooks.seal(token)?.within(max_len),
        None => token.within(max_len),
    }
}

/// An error that is not final carries the means to go on.
pub(super) fn add_token<O: Operation>(error: Error, state: &Mutex<State<O>>) -> Error {
    if error.is_final() { error } else { error.with_token(token(state).ok()) }
}

/// The callback runs without the lock, because it may well ask a handle for a token.
pub(super) fn report_fault<O: Operation>(fault: &Error, state: &Mutex<State<O>>) {
    let state = lock(state);
    let (options, retry_in) = (state.options.clone(), state.due_in());
    drop(state);
    options.0.report(fault, retry_in);
}
