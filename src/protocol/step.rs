use std::{fmt, time::Duration};

use url::Url;

use super::{
    cancel::{Cancel, CancelRequest},
    words,
};
use crate::{Error, Response, Result, ServiceError, Status};

/// What a [`Dialect`](super::Dialect) read from one reply. URLs in it may be relative.
#[derive(Clone)]
#[must_use]
pub struct Step {
    // The rare parts are boxed, because a step is moved several times on every poll.
    pub(crate) status: Status,
    pub(crate) word: Option<String>,
    /// Whether the word is taken for "running" only because nobody knows it.
    pub(crate) is_unknown_word: bool,
    pub(crate) percent: Option<f64>,
    /// The wait until the next poll, if the body gives it.
    pub(crate) hint: Option<Duration>,
    pub(crate) result: ResultLocation,
    pub(crate) error: Option<Box<ServiceError>>,
    /// Where to ask for a better reason than `error`.
    pub(crate) reason_at: Option<Box<Url>>,
    /// `poll_at`, resolved.
    pub(crate) next: Option<Url>,
    pub(super) poll_at: Option<String>,
    pub(super) memo: Option<String>,
    pub(super) cancel: Option<Box<CancelRequest>>,
}

/// Where the result is.
#[derive(Clone)]
pub(crate) enum ResultLocation {
    /// It is this reply, which holds no status.
    Reply,
    /// It was in this reply.
    Here(Response),
    /// At a link that is not resolved yet.
    Link(String),
    Url(Box<Url>),
    /// The operation succeeded, but this keeps the result out of reach.
    Unreadable(String),
}

impl Step {
    /// A step to this status. On success the reply is the result, unless [`fetch`](Self::fetch)
    /// names another.
    pub fn new(status: Status) -> Self {
        Self {
            status,
            word: None,
            is_unknown_word: false,
            percent: None,
            result: ResultLocation::Reply,
            error: None,
            hint: None,
            reason_at: None,
            next: None,
            poll_at: None,
            memo: None,
            cancel: None,
        }
    }

    /// Adds the service's own word for the status.
    pub fn with_word(self, word: impl Into<String>) -> Self {
        Self { word: Some(word.into()), ..self }
    }

    /// Adds how much is done, from 0 to 100.
    pub fn with_percent(self, percent: f64) -> Self {
        Self { percent: Some(percent), ..self }
    }

    /// Gives the reason for a failure or a cancellation, in place of the one found in the body.
    pub fn with_error(self, error: ServiceError) -> Self {
        Self { error: Some(error.into()), ..self }
    }

    /// Keeps a note for later polls. It travels in tokens, so it is no place for a secret.
    pub fn with_memo(self, memo: impl Into<String>) -> Self {
        Self { memo: Some(memo.into()), ..self }
    }

    /// Polls this URL from now on.
    pub fn poll_at(self, url: impl Into<String>) -> Self {
        Self { poll_at: Some(url.into()), ..self }
    }

    /// On success, gets the result from this URL.
    pub fn fetch(self, url: impl Into<String>) -> Self {
        Self { result: ResultLocation::Link(url.into()), ..self }
    }

    /// Cancels with this request from now on.
    pub fn cancel_by(self, cancel: Cancel) -> Self {
        Self { cancel: Some(cancel.0.into()), ..self }
    }

    /// The step that begins to poll a URL that the caller gave.
    pub(super) fn attached_to(url: Option<Url>, protocol: &str) -> Result<Self> {
        let url = url.ok_or_else(|| {
            Error::invalid_input(format_args!("the {protocol} protocol needs the URL to poll"))
        })?;
        Ok(Self { next: Some(url), ..Self::new(Status::NotStarted) })
    }

    /// A start without its protocol's usual header is taken for the result. That is no report of an ending.
    pub(super) fn is_bare_success(&self) -> bool {
        self.status == Status::Succeeded && matches!(self.result, ResultLocation::Reply)
    }

    /// The word for an ending, if it says more than the status does, as `expired` does.
    pub(crate) fn telling_word(&self) -> Option<&str> {
        let word = self.word.as_deref().filter(|word| words::status(word, &[]).is_none())?;
        (self.error.is_none() || words::monitor_ending(word).is_some()).then_some(word)
    }

    /// Follows the URL in a header, if the reply has one.
    pub(super) fn follow(self, reply: &Response, header: &str) -> Self {
        Self { poll_at: reply.link(header).map(Into::into), ..self }
    }
}

impl fmt::Debug for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Step")
            .field("status", &self.status)
            .field("word", &self.word)
            .field("percent", &self.percent)
            .finish_non_exhaustive()
    }
}
