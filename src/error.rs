use std::{error::Error as StdError, fmt, sync::Arc, time::Duration};

use http::HeaderMap;

use crate::{Response, ServiceError, Token, redact::printable, reply::Excerpt, secrets::Secrets};

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

pub(crate) type BoxError = Box<dyn StdError + Send + Sync>;

/// What went wrong, in broad terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The service reported that the operation failed.
    Failed,
    /// The service reported that the operation was canceled.
    Canceled,
    /// The wait ran out of time. The operation goes on.
    TimedOut,
    /// The wait was stopped locally. The operation goes on.
    Stopped,
    /// A request was answered with an HTTP error status.
    Http,
    /// A request got no complete reply.
    Transport,
    /// A reply broke the protocol, so no status could be read from it.
    Protocol,
    /// A body does not fit the type that was asked for.
    Decode,
    /// A reply went past a limit on size or nesting.
    Limit,
    /// A resume token is damaged, too large, of another kind of operation or of a newer format.
    Token,
    /// A credential gave no usable access token.
    Credential,
    /// The operation cannot do this, such as cancelling.
    Unsupported,
    /// A setting or an argument is wrong.
    InvalidInput,
    /// Anything else.
    Other,
}

/// The one error of this crate: pointer-sized and cheap to clone.
///
/// "The operation failed" and "its status could not be read" are different errors, and only the
/// first [is final](Self::is_final). `{:#}` prints the causes too.
///
/// ```
/// use lro::{Error, ErrorKind};
///
/// let cause = std::io::Error::other("broker is down");
/// let error = Error::new(ErrorKind::Transport, "no reply").with_source(cause).transient();
/// assert!(error.is_transient() && !error.is_final());
/// assert_eq!(format!("{error:#}"), "no reply: broker is down");
/// ```
#[derive(Clone)]
pub struct Error(Arc<Inner>);

#[derive(Clone)]
struct Inner {
    kind: ErrorKind,
    message: String,
    outlook: Outlook,
    may_have_started: bool,
    retry_after: Option<Duration>,
    source: Option<Arc<dyn StdError + Send + Sync>>,
    /// Whether the message already says what `source` does.
    wraps: bool,
    service_error: Option<ServiceError>,
    excerpt: Option<Excerpt>,
    response: Option<Response>,
    token: Option<Token>,
    repeat_headers: Option<HeaderMap>,
}

/// Whether another try is worth making.
#[derive(Clone, Copy, PartialEq)]
enum Outlook {
    Lasting,
    Transient,
    /// The fault may pass, but a repeat is safe only if the call changes nothing.
    TransientIfOnlyAsking,
    /// It is no fault: the poll has only been put off. The operation sees to it that this ends.
    Deferred,
}

impl Error {
    /// An error of any kind. Control characters in the message are escaped.
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self(Arc::new(Inner {
            kind,
            message: printable(&message.to_string()).into_owned(),
            outlook: Outlook::Lasting,
            may_have_started: false,
            retry_after: None,
            source: None,
            wraps: false,
            service_error: None,
            excerpt: None,
            response: None,
            token: None,
            repeat_headers: None,
        }))
    }

    /// Wraps an error of your own, as in `.map_err(Error::other)`. It displays as that error, and
    /// [`downcast_ref`](Self::downcast_ref) gives it back.
    pub fn other(source: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        let source = source.into();
        Self::new(ErrorKind::Other, &source).with_source(source).edit(|inner| inner.wraps = true)
    }

    /// Adds the cause.
    #[must_use]
    pub fn with_source(self, source: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        self.edit(|inner| (inner.source, inner.wraps) = (Some(source.into().into()), false))
    }

    /// Adds the service's own account of the error.
    #[must_use]
    pub fn with_service_error(self, error: ServiceError) -> Self {
        self.edit(|inner| inner.service_error = Some(error))
    }

    /// Asks that the next try waits this long. A wake does not shorten it.
    #[must_use]
    pub fn with_retry_after(self, wait: Duration) -> Self {
        self.edit(|inner| inner.retry_after = Some(wait))
    }

    /// Marks a fault that may pass by itself, so that a poller tries again. It has no effect on an ending.
    #[must_use]
    pub fn transient(self) -> Self {
        self.edit(|inner| inner.outlook = Outlook::Transient)
    }

    /// What went wrong, in broad terms.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Whether the service reported that the operation failed or was canceled.
    pub fn is_final(&self) -> bool {
        matches!(self.0.kind, ErrorKind::Failed | ErrorKind::Canceled)
    }

    /// Whether the same call is safe to repeat and may soon succeed.
    ///
    /// A fault that has outlasted the poller's tolerance is no longer transient.
    pub fn is_transient(&self) -> bool {
        matches!(self.0.outlook, Outlook::Transient | Outlook::Deferred) && !self.is_final()
    }

    /// Whether a start or a call failed at a point where the service may have acted on it.
    pub fn may_have_started(&self) -> bool {
        self.0.may_have_started
    }

    /// The headers that make it safe to send a start again, although it may have started.
    ///
    /// They hold the id that [`repeatable_starts`](crate::ClientBuilder::repeatable_starts) made up.
    /// Without them, the next `begin` would get a new id and start a second operation.
    ///
    /// ```
    /// # async fn start(client: lro::Client) -> lro::Result<lro::HttpPoller<()>> {
    /// match client.begin(client.post("/jobs")).await {
    ///     Err(error) => match error.repeat_headers() {
    ///         Some(same_id) => client.begin(client.post("/jobs").headers(same_id.clone())).await,
    ///         None => Err(error),
    ///     },
    ///     started => started,
    /// }
    /// # }
    /// ```
    pub fn repeat_headers(&self) -> Option<&HeaderMap> {
        self.0.repeat_headers.as_ref()
    }

    /// How long the service asked you to wait before you try again.
    pub fn retry_after(&self) -> Option<Duration> {
        self.0.retry_after
    }

    /// The service's own account of the error.
    pub fn service_error(&self) -> Option<&ServiceError> {
        self.0.service_error.as_ref()
    }

    /// The whole reply, with any partial results.
    pub fn response(&self) -> Option<&Response> {
        self.0.response.as_ref()
    }

    /// The token to resume with. An error has one if it is not final and `.await` consumed the poller.
    pub fn token(&self) -> Option<&Token> {
        self.0.token.as_ref()
    }

    /// Finds an error of this type in the one that this error wraps, or among its causes.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        causes(self.0.source.as_deref()?).find_map(|cause| {
            cause.downcast_ref().or_else(|| {
                // Only a wrapped error is missing from the chain of sources.
                let wrapper = cause.downcast_ref::<Self>().filter(|it| it.0.wraps)?;
                wrapper.downcast_ref()
            })
        })
    }

    pub(crate) fn protocol(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Protocol, message)
    }

    pub(crate) fn invalid_input(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    /// The status that a request was refused with, [as it is meant](Response::meant_status).
    pub(crate) fn http_status(&self) -> Option<u16> {
        let refusal = self.response().filter(|_| self.kind() == ErrorKind::Http)?;
        Some(refusal.meant_status().as_u16())
    }

    pub(crate) fn is_throttle(&self) -> bool {
        self.kind() == ErrorKind::Http && self.response().is_some_and(Response::is_throttle)
    }

    /// A 404 may only mean "not visible yet", and a 409 "busy".
    pub(crate) fn is_missing_or_busy(&self) -> bool {
        matches!(self.http_status(), Some(404 | 409))
    }

    pub(crate) fn with_response(self, response: &Response) -> Self {
        self.edit(|inner| inner.response = Some(response.clone())).without(response.secrets())
    }

    pub(crate) fn with_hint_of(self, reply: &Response) -> Self {
        self.edit(|inner| inner.retry_after = reply.retry_after().or(inner.retry_after))
    }

    /// Adds the reply that this error is about, and [shows](Self::showing) it. Adds its hint too.
    pub(crate) fn about(self, reply: &Response) -> Self {
        self.with_hint_of(reply).showing(reply)
    }

    /// Adds a reply, and puts its reason in the message, or else the beginning of its body.
    pub(crate) fn showing(self, reply: &Response) -> Self {
        if self.0.service_error.is_some() || self.0.excerpt.is_some() {
            return self.with_response(reply);
        }
        let reason = ServiceError::in_reply(reply);
        let error = match reason {
            Some(reason) if reply.is_error() => self.with_service_error(reason),
            _ => self.edit(|inner| inner.excerpt = Excerpt::of(reply, reason.as_ref())),
        };
        error.with_response(reply)
    }

    pub(crate) fn with_token(self, token: Option<Token>) -> Self {
        self.edit(|inner| inner.token = token)
    }

    pub(crate) fn with_kind(self, kind: ErrorKind) -> Self {
        self.edit(|inner| inner.kind = kind)
    }

    pub(crate) fn lasting(self) -> Self {
        self.edit(|inner| inner.outlook = Outlook::Lasting)
    }

    /// Keeps a caller from repeating a call that may have done its work.
    pub(crate) fn unsafe_to_repeat(self) -> Self {
        self.replace_outlook(Outlook::Transient, Outlook::TransientIfOnlyAsking)
    }

    /// Undoes [`unsafe_to_repeat`](Self::unsafe_to_repeat), for a call that only asked for a status.
    pub(crate) fn of_a_poll(self) -> Self {
        self.replace_outlook(Outlook::TransientIfOnlyAsking, Outlook::Transient)
    }

    /// Has a poller come back later, without counting a fault.
    pub(crate) fn deferred(self) -> Self {
        self.edit(|inner| inner.outlook = Outlook::Deferred)
    }

    pub(crate) fn is_deferred(&self) -> bool {
        self.0.outlook == Outlook::Deferred
    }

    pub(crate) fn with_repeat_headers(self, headers: HeaderMap) -> Self {
        self.edit(|inner| inner.repeat_headers = Some(headers))
    }

    /// A fault that has outlasted a poller's tolerance.
    pub(crate) fn given_up_after(self, outage: Duration) -> Self {
        self.lasting().context(format_args!("gave up after {outage:.0?} of faults"))
    }

    pub(crate) fn unconfirmed(self) -> Self {
        self.edit(|inner| inner.may_have_started = true)
    }

    /// Keeps the ending of some other operation, passed on by a caller's code, from ending this one.
    pub(crate) fn not_an_ending(self) -> Self {
        if self.is_final() { self.with_kind(ErrorKind::Other).lasting() } else { self }
    }

    pub(crate) fn context(self, context: impl fmt::Display) -> Self {
        self.edit(|inner| inner.message = format!("{context}: {}", inner.message))
    }

    /// Services like to quote the request, key and all, in their messages.
    pub(crate) fn without(self, secrets: &Secrets) -> Self {
        self.edit(|inner| {
            inner.message = secrets.erased(std::mem::take(&mut inner.message));
            if let Some(error) = &mut inner.service_error {
                error.erase(secrets);
            }
            if let Some(excerpt) = &mut inner.excerpt {
                excerpt.erase(secrets);
            }
        })
    }

    fn replace_outlook(self, old: Outlook, new: Outlook) -> Self {
        if self.0.outlook == old { self.edit(|inner| inner.outlook = new) } else { self }
    }

    fn edit(mut self, change: impl FnOnce(&mut Inner)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }
}

/// An error and everything under it.
pub(crate) fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        if let Some(error) = &self.0.service_error {
            write!(f, ": {error}")?;
        }
        if let Some(excerpt) = &self.0.excerpt {
            write!(f, "; the reply was {excerpt}")?;
        }
        if f.alternate() {
            for cause in causes(self).skip(1) {
                write!(f, ": {}", printable(&cause.to_string()))?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.0.kind)
            .field("message", &format_args!("{self:#}"))
            .field("transient", &self.is_transient())
            .finish_non_exhaustive()
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        let source = self.0.source.as_deref()?;
        if self.0.wraps { source.source() } else { Some(source) }
    }
}
