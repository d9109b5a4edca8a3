//! The poller as its caller sees it.

use std::{fmt, pin::Pin, sync::Arc, time::Duration};

use serde::de::DeserializeOwned;
use tokio::time::Instant;
use tracing::Instrument;

use super::{
    Handle, ProgressStream,
    driver::{Driver, Read, Waiter},
    span::WaitSpan,
    state::{self, State},
    timing::Timing,
};
use crate::{
    Error, ErrorKind, Operation, PollOptions, Progress, Result, Status, Token, Update,
    schedule::Kind,
    sync::lock,
    token::{another_kind, damaged},
};

/// Follows an [`Operation`] to its end, and gives its result as a `T`.
///
/// A poller does nothing until it is awaited, and dropping it sends nothing. Its futures and
/// streams are `Send` and safe to drop at any point. After an error that is not
/// [final](crate::Error::is_final), it can wait again or give a [token](Self::token).
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> lro::Result<()> {
/// # let mut poller = lro::testing::Script::new().running(50.0).succeeds(7)?;
/// let mut progress = poller.progress();
/// while let Some(step) = progress.try_next().await? {
///     println!("{} {:?}", step.status(), step.percent());
/// }
/// drop(progress);
/// assert_eq!(poller.await?, 7);
/// # Ok(()) }
/// ```
#[must_use = "a poller does nothing until it is awaited"]
pub struct Poller<O: Operation, T = <O as Operation>::Output> {
    pub(super) driver: Box<Driver<O>>,
    /// What the start said, for an operation that came with it.
    pub(super) first: Option<O::Metadata>,
    pub(super) read: Box<Read<O, T>>,
}

impl<O: Operation> Poller<O> {
    /// A poller for an operation that has been started. Its first poll is due at once.
    pub fn new(operation: O) -> Self {
        Self::from_state(State::new(
            operation,
            Status::NotStarted,
            Timing::new(),
            PollOptions::new(),
        ))
    }

    /// Goes on from a token. `restore` rebuilds the operation from what
    /// [`serialize`](Operation::serialize) gave, adding what a token cannot hold, such as a
    /// connection. For HTTP, use [`Client::resume`](crate::Client::resume).
    ///
    /// # Errors
    /// [`Token`](crate::ErrorKind::Token) if the token is of another kind of operation or its state is not an `S`.
    pub fn resume<S: DeserializeOwned>(
        token: &Token,
        restore: impl FnOnce(S) -> Result<O>,
    ) -> Result<Self> {
        Self::resume_with(token, PollOptions::new(), restore)
    }

    pub(crate) fn resume_with<S: DeserializeOwned>(
        token: &Token,
        options: PollOptions,
        restore: impl FnOnce(S) -> Result<O>,
    ) -> Result<Self> {
        if token.is_sealed() {
            let message = "the token is sealed, and there is no key to open it with; \
                           see `ClientBuilder::seal` and `Seal::open`";
            return Err(Error::new(ErrorKind::Token, message));
        }
        let saved = token.saved();
        if saved.kind != O::KIND {
            return Err(another_kind(&saved.kind, O::KIND));
        }
        // serde's own message would quote the state, and that can hold a signed URL.
        let state = S::deserialize(&saved.state).map_err(|_| {
            damaged(format_args!("its state is not a {}", std::any::type_name::<S>()))
        })?;
        let timing = Timing::restore(&saved.time);
        let state = State::new(restore(state)?, saved.status, timing, options);
        Ok(Self::from_state(State { woken: saved.time.woken, ..state }))
    }

    /// A poller for an operation whose start has already reported once.
    pub(crate) fn started(
        operation: O,
        kind: Kind,
        start: Update<O>,
        options: PollOptions,
    ) -> Result<Self> {
        let mut poller =
            Self::from_state(State::new(operation, Status::NotStarted, Timing::started(), options))
                .of_kind(Some(kind));
        poller.first = Some(start.progress.metadata.clone());
        poller.driver.record(start)?;
        Ok(poller)
    }

    /// Like [`try_map`](Self::try_map), without keeping the identity that it would wrap.
    pub(crate) fn reading<T>(
        self,
        read: impl Fn(O::Output) -> Result<T> + Send + Sync + 'static,
    ) -> Poller<O, T> {
        Poller { driver: self.driver, first: self.first, read: Box::new(read) }
    }

    fn from_state(state: State<O>) -> Self {
        Self { driver: Box::new(Driver::new(state)), first: None, read: Box::new(Ok) }
            .of_kind(Some(Kind::named(O::KIND)))
    }
}

impl<O: Operation, T: 'static> Poller<O, T> {
    /// Polls on schedule until the operation ends. Called again, it gives the same ending.
    ///
    /// # Errors
    /// The error is final if the operation failed or was canceled. After any other error, the
    /// poller can wait again or give a token.
    ///
    /// # Cancel safety
    /// Dropping the future loses nothing. A poll in flight is abandoned, and the next wait sends it again.
    pub async fn poll_until_done(&mut self) -> Result<T> {
        let Some(span) = WaitSpan::new(&self.driver).if_recorded() else {
            self.driver.wait(Waiter::Caller).await?;
            return self.driver.result(&*self.read);
        };
        Box::pin(span.around_wait(&mut self.driver, Waiter::Caller, &*self.read)).await
    }

    /// Polls once, right now. This is for callers that have a scheduler of their own.
    ///
    /// [`next_poll_at`](Self::next_poll_at) says when to call it again. Once the status is final,
    /// await the poller for the result. If the service redirects the poll and asks for a wait
    /// first, this gives the old status, and the next call follows the redirect.
    ///
    /// # Errors
    /// The status could not be read. If the error is transient, come back at the next poll's time.
    ///
    /// # Cancel safety
    /// Dropping the future abandons this one poll, and loses nothing else.
    pub async fn poll(&mut self) -> Result<Status> {
        let span = WaitSpan::new(&self.driver);
        let polled = self.driver.poll_now().instrument(span.span()).await;
        span.end(&self.driver, polled.as_ref().err());
        polled.map(|()| self.status())
    }

    /// A stream that drives the polling and yields each report as soon as it is read.
    ///
    /// It ends after a final status, whichever it is, or after an error. The result, or the
    /// reason for a failure, then comes from awaiting the poller.
    pub fn progress(&mut self) -> ProgressStream<'_, O::Metadata> {
        ProgressStream::driving(&mut self.driver)
    }

    /// The status that the service last reported.
    pub fn status(&self) -> Status {
        self.driver.status()
    }

    /// The service's last report. There is none before the first poll of a new or resumed poller.
    pub fn last_progress(&self) -> Option<&Progress<O::Metadata>> {
        self.driver.progress.as_deref()
    }

    /// The time since the operation was started, in this process or before its token.
    ///
    /// If something else started it, this counts from the first poller that was made for it. Between
    /// machines it is as exact as their clocks. Use it for a deadline that a resume does not renew:
    ///
    /// ```
    /// # use std::time::Duration;
    /// # async fn finish(client: lro::Client, token: lro::Token) -> lro::Result<()> {
    /// let poller = client.resume(&token)?;
    /// let left = Duration::from_secs(3600).saturating_sub(poller.age());
    /// // A late worker still gets the time to see whether the operation has ended.
    /// poller.with_timeout(left.max(Duration::from_secs(60))).await
    /// # }
    /// ```
    pub fn age(&self) -> Duration {
        lock(&self.driver.state).timing.age()
    }

    /// When the next poll is due, or `None` if there is nothing left to ask.
    pub fn next_poll_at(&self) -> Option<Instant> {
        self.driver.ending.is_none().then(|| lock(&self.driver.state).due())
    }

    /// A token for the operation as it stands, before or after its end.
    ///
    /// # Errors
    /// [`Unsupported`](crate::ErrorKind::Unsupported) if the operation cannot be serialized, and [`Token`](crate::ErrorKind::Token)
    /// if the token would be past [its size limit](PollOptions::max_token_len).
    pub fn token(&self) -> Result<Token> {
        state::token(&self.driver.state)
    }

    /// A handle for other tasks to cancel, stop, wake or save this poller with.
    pub fn handle(&self) -> Handle {
        Handle::new(Arc::clone(&self.driver.state))
    }

    /// Replaces the options, and plans the next poll by them.
    pub fn with_options(self, options: PollOptions) -> Self {
        let mut state = lock(&self.driver.state);
        state.timing.replan(&options.0);
        state.options = options;
        drop(state);
        self
    }

    /// Limits the whole wait, cutting a stalled request short if need be.
    ///
    /// The time runs from the first await, across progress streams and dropped futures. After
    /// an error or a resume, the next wait gets the whole time again; see [`age`](Self::age).
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.driver.limits.get_or_insert_default().set_timeout(timeout);
        self
    }

    /// Stops the wait, as [`Handle::stop_waiting`] does, when `signal` completes: for example
    /// tokio-util's `CancellationToken::cancelled_owned()` or `tokio::signal::ctrl_c()`.
    pub fn stop_when(mut self, signal: impl Future + Send + 'static) -> Self {
        let signal = Box::pin(async move { _ = signal.await });
        self.driver.limits.get_or_insert_default().add_stop_signal(signal);
        self
    }

    /// Calls `callback` with each report, after any callback added before it.
    pub fn on_progress(
        mut self,
        callback: impl FnMut(&Progress<O::Metadata>) + Send + 'static,
    ) -> Self {
        self.driver.callbacks().on_progress.push(Box::new(callback));
        self
    }

    /// Has `save` keep the token up to date, in place of any such function that was set before.
    ///
    /// It is called when the wait begins, and then whenever the token has changed in more than its
    /// times, as when the polling URL moves. No further poll is sent until it has finished. If
    /// there is [no token to give](Self::token), it gets that error. An error that it returns ends
    /// the wait, and is not final.
    ///
    /// ```
    /// # async fn store(_: String) -> lro::Result<()> { Ok(()) }
    /// # async fn wait(poller: lro::HttpPoller<u32>) -> lro::Result<u32> {
    /// poller.on_token(async |token| store(token?.to_string()).await).await
    /// # }
    /// ```
    pub fn on_token<R>(mut self, mut save: impl FnMut(Result<Token>) -> R + Send + 'static) -> Self
    where
        R: Future<Output = Result<()>> + Send + 'static,
    {
        self.driver.callbacks().set_on_token(Box::new(move |token| Box::pin(save(token))));
        self
    }

    /// Changes the result.
    pub fn map<U>(self, change: impl Fn(T) -> U + Send + Sync + 'static) -> Poller<O, U> {
        self.try_map(move |result| Ok(change(result)))
    }

    /// Changes the result with a function that can fail. Its error is not final, because the
    /// operation did succeed.
    pub fn try_map<U>(
        self,
        change: impl Fn(T) -> Result<U> + Send + Sync + 'static,
    ) -> Poller<O, U> {
        let Self { driver, first, read } = self;
        Poller { driver, first, read: Box::new(move |output| change(read(output)?)) }
    }

    pub(crate) fn operation(&self) -> Arc<O> {
        Arc::clone(&lock(&self.driver.state).operation)
    }

    /// Sets which operations a learning schedule takes this one to be like.
    pub(crate) fn of_kind(self, kind: Option<Kind>) -> Self {
        lock(&self.driver.state).timing.kind = kind;
        self
    }

    /// The wait between polls as things stand.
    pub(crate) fn usual_wait(&self) -> Duration {
        let state = lock(&self.driver.state);
        state.timing.usual_wait(&state.options.0)
    }

    /// How many polls have been made, in this process and before its token.
    pub(crate) fn polls(&self) -> u32 {
        lock(&self.driver.state).timing.polls
    }

    /// Keeps the next poll from coming before this time.
    pub(crate) fn postpone(&self, until: Instant) {
        let mut state = lock(&self.driver.state);
        state.woken = false;
        state.timing.postpone(until);
    }

    pub(crate) fn add_token(&self, error: Error) -> Error {
        state::add_token(error, &self.driver.state)
    }

    pub(crate) fn first_metadata(&self) -> Option<&O::Metadata> {
        self.first.as_ref()
    }
}

/// Like [`Poller::poll_until_done`], but an error that is not final carries the [token](crate::Error::token).
impl<O: Operation, T: 'static> IntoFuture for Poller<O, T> {
    type Output = Result<T>;
    type IntoFuture = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let (mut driver, read) = (*self.driver, self.read);
        match WaitSpan::new(&driver).if_recorded() {
            None => Box::pin(async move {
                let outcome =
                    driver.wait(Waiter::Future).await.and_then(|()| driver.result(&*read));
                outcome.map_err(|error| state::add_token(error, &driver.state))
            }),
            Some(span) => Box::pin(async move {
                let outcome = span.around_wait(&mut driver, Waiter::Future, &*read).await;
                outcome.map_err(|error| state::add_token(error, &driver.state))
            }),
        }
    }
}

impl<O: Operation, T> fmt::Debug for Poller<O, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Poller")
            .field("kind", &O::KIND)
            .field("status", &self.driver.status())
            .finish_non_exhaustive()
    }
}
