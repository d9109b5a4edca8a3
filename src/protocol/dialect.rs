//! A caller's own protocol in code.

use std::sync::Arc;

use http::{HeaderMap, Method};
use url::Url;

use super::{
    Ask, Cancel, CancelBy, Exchange, Given, Outgoing, Reading, Resuming, SavedProtocol,
    SavedTracker, Step, Strategy, settings::Settings,
};
use crate::{Response, Result};

/// A protocol in code, for a service whose replies no description can read.
///
/// A dialect only reads replies. The client sends the requests, resolves URLs, guards
/// credentials, honours `Retry-After`, outlasts faults and makes tokens.
///
/// ```
/// use lro::{Error, ErrorKind, Result, Status};
/// use lro::protocol::{Dialect, Exchange, Step};
///
/// /// A service whose state is in a header of the resource.
/// struct InHeader;
///
/// impl Dialect for InHeader {
///     fn name(&self) -> &str {
///         "in-header"
///     }
///
///     fn read_start(&self, start: &Exchange<'_>) -> Result<Step> {
///         Ok(self.read_poll(start)?.poll_at(start.url().as_str()))
///     }
///
///     fn read_poll(&self, poll: &Exchange<'_>) -> Result<Step> {
///         match poll.reply().header("x-state") {
///             Some("done") => Ok(Step::new(Status::Succeeded)),
///             Some(word) => Ok(Step::new(Status::Running).with_word(word)),
///             None => Err(Error::new(ErrorKind::Protocol, "the reply has no x-state")),
///         }
///     }
/// }
///
/// let protocol = lro::Protocol::custom(InHeader);
/// ```
pub trait Dialect: Send + Sync + 'static {
    /// Names the dialect in tokens. Stored tokens need it to stay the same.
    fn name(&self) -> &str;

    /// Reads the start's 2xx reply. A step that is not final must name a URL to poll.
    ///
    /// # Errors
    /// The reply cannot be understood.
    fn read_start(&self, start: &Exchange<'_>) -> Result<Step>;

    /// Reads a poll's reply.
    ///
    /// # Errors
    /// The reply cannot be understood. That does not end the operation; only a [`Step`] does.
    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Step>;

    /// Adds the headers that a start needs. None by default.
    fn prepare_start(&self, _headers: &mut HeaderMap) {}

    /// The method of a poll. `GET` by default.
    ///
    /// A token names the URL to poll. So whoever changes a plain token can have this method sent to
    /// any path, with the client's credentials. Seal your tokens if the method can change things.
    fn poll_method(&self) -> Method {
        Method::GET
    }

    /// Whether a poll's reply that is not 2xx reports on the operation. If so it goes to
    /// [`read_poll`](Self::read_poll), and is neither followed nor retried. None does by default.
    fn is_report(&self, _reply: &Response) -> bool {
        false
    }

    /// The request that cancels, unless a step [names one](Step::cancel_by). None by default.
    fn cancel(&self) -> Option<Cancel> {
        None
    }
}

/// A dialect, with the memo of one operation.
pub(super) struct Custom {
    dialect: Arc<dyn Dialect>,
    memo: Option<String>,
}

impl Custom {
    pub(super) fn new(dialect: impl Dialect) -> Self {
        Self { dialect: Arc::new(dialect), memo: None }
    }

    fn remembering(&self, memo: String) -> Arc<dyn Strategy> {
        Arc::new(Self { dialect: Arc::clone(&self.dialect), memo: Some(memo) })
    }

    fn take_memo(&self, mut step: Step) -> Reading {
        // After the ending, the only poll that can follow asks for the same reply again.
        let memo = step.memo.take().filter(|_| !step.status.is_final());
        let new = memo.filter(|memo| Some(memo) != self.memo.as_ref());
        Reading { step, successor: new.map(|memo| self.remembering(memo)) }
    }
}

impl Strategy for Custom {
    fn name(&self) -> &str {
        self.dialect.name()
    }

    fn prepare_start(&self, headers: &mut HeaderMap, _: &Given) -> Result<Option<HeaderMap>> {
        self.dialect.prepare_start(headers);
        Ok(None)
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Reading> {
        self.dialect.read_start(start).map(|step| self.take_memo(step))
    }

    fn request(&self, ask: Ask, url: Url) -> Result<Outgoing> {
        let method = if ask == Ask::Poll { self.dialect.poll_method() } else { Method::GET };
        Ok(Outgoing::new(method, url))
    }

    fn cancel(&self) -> Option<CancelBy> {
        self.dialect.cancel().map(CancelBy::Request)
    }

    fn is_report(&self, ask: Ask, reply: &Response, _: &Settings) -> bool {
        ask == Ask::Poll && self.dialect.is_report(reply)
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        let poll = Exchange { memo: self.memo.as_deref(), ..*poll };
        self.dialect.read_poll(&poll).map(|step| self.take_memo(step))
    }

    fn save_protocol(&self, saved: &mut SavedProtocol) {
        saved.custom = true;
    }

    fn save(&self, saved: &mut SavedTracker) {
        saved.notes.memo.clone_from(&self.memo);
    }

    fn restore(&self, saved: SavedTracker, _: Resuming<'_>) -> Result<Option<Arc<dyn Strategy>>> {
        Ok(saved.notes.memo.map(|memo| self.remembering(memo)))
    }
}
