use http::{HeaderMap, Method};

use super::{Cancel, Exchange, Step};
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
