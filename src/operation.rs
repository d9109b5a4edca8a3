use std::{any::Any, fmt, time::Duration};

use crate::{Error, ErrorKind, Progress, Result, Status, Token, redact::printable, token::Format};

/// Work that goes on elsewhere and can be asked how it stands.
///
/// [`Client`](crate::Client) provides this for HTTP. Implement it to poll anything else; the
/// [`Poller`](crate::Poller) adds schedules, timeouts, fault tolerance, handles and tokens.
///
/// ```
/// use lro::{Operation, Poller, Result, Update};
///
/// /// Waits until a file appears.
/// struct Appears(std::path::PathBuf);
///
/// impl Operation for Appears {
///     const KIND: &str = "file-appears";
///     type Output = String;
///     type Metadata = ();
///
///     async fn update(&self) -> Result<Update<Self>> {
///         match std::fs::read_to_string(&self.0) {
///             Ok(text) => Ok(Update::succeeded(text, ())),
///             Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Update::running(())),
///             Err(error) => Err(lro::Error::other(error)),
///         }
///     }
///
///     fn serialize(&self) -> Result<lro::serde_json::Value> {
///         lro::serde_json::to_value(&self.0).map_err(lro::Error::other)
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<()> {
/// let token = Poller::new(Appears("Cargo.toml".into())).token()?;
/// let text = Poller::resume(&token, |path| Ok(Appears(path)))?.await?;
/// assert!(text.contains("[package]"));
/// # Ok(()) }
/// ```
pub trait Operation: Send + Sync + Sized + 'static {
    /// Names this kind of operation in tokens and spans. Stored tokens need it to stay the same.
    const KIND: &'static str;

    /// The result. It is `Clone` so that a finished poller gives the same ending every time;
    /// put anything else in an `Arc`.
    type Output: Clone + Send + Sync + 'static;

    /// Typed progress, or `()`.
    type Metadata: Clone + Send + Sync + 'static;

    /// Asks the service once.
    ///
    /// # Errors
    /// An error means that the status could not be read; mark it [transient](Error::transient) to
    /// have it retried. Only the kinds `Failed` and `Canceled` end the operation.
    ///
    /// # Cancel safety
    /// The poller may drop this future at any point and call the method again. So return new state
    /// as the update's [successor](Update::with_successor), and do not change `self`.
    fn update(&self) -> impl Future<Output = Result<Update<Self>>> + Send;

    /// Asks the service to cancel. It may run while an update is in flight.
    ///
    /// # Errors
    /// [`ErrorKind::Unsupported`] by default.
    ///
    /// # Cancel safety
    /// A caller may drop this future and ask again, so asking twice must do no harm.
    fn cancel(&self) -> impl Future<Output = Result<()>> + Send {
        async { Err(cannot_cancel()) }
    }

    /// The state that [`Poller::resume`](crate::Poller::resume) will hand back. Leave secrets out.
    ///
    /// # Errors
    /// [`ErrorKind::Unsupported`] by default.
    fn serialize(&self) -> Result<serde_json::Value> {
        Err(Error::new(ErrorKind::Unsupported, "this operation cannot be saved in a token"))
    }

    /// Not public API: it lets the operations of this crate tell the poller more.
    #[doc(hidden)]
    fn hooks(&self) -> Option<&dyn Hooks> {
        None
    }
}

/// No other crate can name this trait, so it is free to change.
pub trait Hooks {
    /// What the wait's span calls the protocol.
    fn protocol_name(&self) -> &str;

    /// The operation's id for that span, with no secret. The last report's metadata may have it.
    fn id(&self, _report: Option<&dyn Any>) -> Option<String> {
        None
    }

    /// Whether `update` would give the ending without asking the service.
    fn has_ended(&self) -> bool {
        false
    }

    /// Whether only the result is left to fetch. The status may wait for that.
    fn is_work_over(&self) -> bool {
        false
    }

    /// The oldest format that can hold the serialized state.
    fn token_format(&self) -> Format {
        Format::V1
    }

    /// The token to give in place of this plain one.
    fn seal(&self, token: Token) -> Result<Token> {
        Ok(token)
    }
}

/// What one [`Operation::update`] learned.
///
/// ```
/// use lro::{Operation, Update};
///
/// fn half_done<O: Operation<Metadata = ()>>() -> Update<O> {
///     Update::running(()).with_word("Encoding").with_percent(50.0)
/// }
/// ```
#[must_use]
pub struct Update<O: Operation> {
    pub(crate) progress: Progress<O::Metadata>,
    pub(crate) ending: Option<Result<O::Output>>,
    pub(crate) retry_after: Option<Duration>,
    /// How long the service held the poll open, which counts towards the next wait.
    pub(crate) held: Duration,
    pub(crate) successor: Option<O>,
}

impl<O: Operation> Update<O> {
    /// The operation waits for its turn.
    pub fn not_started(metadata: O::Metadata) -> Self {
        Self::new(Status::NotStarted, metadata)
    }

    /// The operation is at work.
    pub fn running(metadata: O::Metadata) -> Self {
        Self::new(Status::Running, metadata)
    }

    /// The operation is winding down.
    pub fn canceling(metadata: O::Metadata) -> Self {
        Self::new(Status::Canceling, metadata)
    }

    /// The operation succeeded with this result.
    pub fn succeeded(output: O::Output, metadata: O::Metadata) -> Self {
        Self::new(Status::Succeeded, metadata).ending(Ok(output))
    }

    /// The operation succeeded, but its result has yet to be fetched.
    ///
    /// The poller calls `update` on `fetch` at once, and expects the result from that.
    pub fn succeeded_then(fetch: O, metadata: O::Metadata) -> Self {
        Self::new(Status::Succeeded, metadata).with_successor(fetch)
    }

    /// The operation failed. The error's kind becomes [`ErrorKind::Failed`].
    pub fn failed(error: Error, metadata: O::Metadata) -> Self {
        Self::new(Status::Failed, metadata).ending(Err(error.with_kind(ErrorKind::Failed)))
    }

    /// The operation was canceled.
    pub fn canceled(metadata: O::Metadata) -> Self {
        Self::new(Status::Canceled, metadata).ending(Err(unsuccessful(Status::Canceled)))
    }

    /// Adds the service's own word for the status.
    pub fn with_word(mut self, word: &str) -> Self {
        self.progress.word = Some(printable(word).into());
        self
    }

    /// Adds how much is done. It is clamped to the range from 0 to 100, and NaN is ignored.
    pub fn with_percent(mut self, percent: f64) -> Self {
        self.progress.percent = (!percent.is_nan()).then(|| percent.clamp(0.0, 100.0));
        self
    }

    /// Sets the wait between polls, from now until an update sets another.
    pub fn with_retry_after(mut self, wait: Duration) -> Self {
        self.retry_after = Some(wait);
        self
    }

    /// Replaces the operation for later polls and tokens. Use it when the state has changed.
    pub fn with_successor(mut self, successor: O) -> Self {
        self.successor = Some(successor);
        self
    }

    pub(crate) fn new(status: Status, metadata: O::Metadata) -> Self {
        let progress = Progress { status, word: None, percent: None, metadata };
        Self { progress, ending: None, retry_after: None, held: Duration::ZERO, successor: None }
    }

    pub(crate) fn ending(mut self, ending: Result<O::Output>) -> Self {
        self.ending = Some(ending);
        self
    }
}

pub(crate) fn cannot_cancel() -> Error {
    Error::new(ErrorKind::Unsupported, "this operation cannot be canceled")
}

/// The final error of an operation that failed or was canceled.
pub(crate) fn unsuccessful(status: Status) -> Error {
    match status {
        Status::Canceled => Error::new(ErrorKind::Canceled, "the operation was canceled"),
        _ => Error::new(ErrorKind::Failed, "the operation failed"),
    }
}

impl<O: Operation> fmt::Debug for Update<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Update").field("status", &self.progress.status).finish_non_exhaustive()
    }
}
