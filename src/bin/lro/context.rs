//! What the stages of one run share.

use std::{
    cell::{Cell, RefCell},
    sync::Arc,
};

use lro::{Error, ErrorKind, Handle};

use super::{args::Args, job::Job, report::Reporter, signals::Signals, token_file::TokenFile};

pub struct Context<'a> {
    pub args: &'a Args,
    pub job: &'a Job<'a>,
    pub reporter: Reporter,
    pub signals: Signals,
    pub token_file: Option<Arc<TokenFile>>,
    /// Of the operation, as soon as there is one.
    pub handle: RefCell<Option<Handle>>,
    /// Whether the requests that come before the wait have been answered.
    pub is_waiting: Cell<bool>,
}

impl Context<'_> {
    /// Gives a timeout its cause. A poller knows of a fault only once the request's retries are spent.
    pub fn explained(&self, error: Error) -> Error {
        let lacks_a_cause =
            error.kind() == ErrorKind::TimedOut && std::error::Error::source(&error).is_none();
        match self.reporter.last_fault() {
            Some(fault) if lacks_a_cause => error.with_source(fault),
            _ => error,
        }
    }
}
