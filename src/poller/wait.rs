//! The local side of a wait: its deadline, and whatever stops it.

use std::{
    sync::Mutex,
    task::{Context, Poll},
    time::Duration,
};

use futures_util::future::BoxFuture;
use tokio::time::Instant;

use crate::{Error, ErrorKind, schedule::FOREVER, sync::lock};

/// Only a poller with a timeout or a stop signal has one, which keeps the others small.
#[derive(Default)]
pub(super) struct Limits {
    timeout: Option<Duration>,
    /// When the wait under way began.
    began: Option<Instant>,
    polls: u32,
    last_fault: Option<Error>,
    last_word: Option<Box<str>>,
    /// The mutex only makes the poller `Sync`.
    stop_signals: Mutex<Vec<BoxFuture<'static, ()>>>,
}

impl Limits {
    pub(super) fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = Some(timeout.min(FOREVER));
    }

    pub(super) fn add_stop_signal(&mut self, signal: BoxFuture<'static, ()>) {
        lock(&self.stop_signals).push(signal);
    }

    /// The deadline of the wait under way, which begins now if none is.
    pub(super) fn deadline(&mut self) -> Option<Instant> {
        let timeout = self.timeout?;
        Some(*self.began.get_or_insert_with(Instant::now) + timeout)
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.began.is_some()
    }

    pub(super) fn count_poll(&mut self) {
        self.polls = self.polls.saturating_add(1);
    }

    pub(super) fn note_fault(&mut self, fault: Option<&Error>) {
        self.last_fault = fault.cloned();
    }

    pub(super) fn note_word(&mut self, word: Option<Box<str>>) {
        self.last_word = word;
    }

    /// The next wait gets the whole timeout again.
    pub(super) fn end_wait(&mut self) {
        (self.began, self.polls, self.last_fault) = (None, 0, None);
    }

    /// Ready if a stop signal has fired. Each fires once.
    pub(super) fn poll_stop_signals(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut signals = lock(&self.stop_signals);
        let before = signals.len();
        signals.retain_mut(|signal| signal.as_mut().poll(cx).is_pending());
        if signals.len() < before { Poll::Ready(()) } else { Poll::Pending }
    }

    pub(super) fn timed_out(&self) -> Error {
        let spent = self.began.map(|began| began.elapsed()).unwrap_or_default();
        let (polls, plural) = (self.polls, if self.polls == 1 { "" } else { "s" });
        let mut message = format!("timed out after {spent:.1?} and {polls} poll{plural}");
        if let Some(word) = &self.last_word {
            message += &format!("; the service's last word was `{word}`");
        }
        let error = Error::new(ErrorKind::TimedOut, message);
        match &self.last_fault {
            Some(fault) => error.with_source(fault.clone()),
            None => error,
        }
    }
}
