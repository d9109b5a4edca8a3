//! What a poller shares with its handles. The lock is never held across a request.

use std::{
    sync::{Arc, Mutex},
    task::Waker,
};

use tokio::time::Instant;

use super::timing::Timing;
use crate::{Operation, PollOptions, Result, Status, Token, sync::lock, token::Saved};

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

impl<O> State<O> {
    pub(super) fn new(operation: O, status: Status, timing: Timing, options: PollOptions) -> Self {
        let operation = Arc::new(operation);
        Self { operation, options, timing, status, woken: false, stopped: false, waker: None }
    }

    pub(super) fn due(&self) -> Instant {
        self.timing.due(self.woken, &self.options.0)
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
    let (time, max_len) = (state.timing.save(), state.options.0.max_token_len);
    drop(state);
    Token::write(
        Saved { kind: O::KIND.into(), status, time, state: operation.serialize()? },
        max_len,
    )
}
