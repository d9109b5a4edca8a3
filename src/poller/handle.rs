use std::{
    fmt,
    sync::{Arc, Mutex},
};

use futures_util::future::BoxFuture;

use super::state::{self, State};
use crate::{Operation, Result, Status, Token, sync::lock};

/// Lets any task cancel an operation, stop or wake its poller, or take a token.
///
/// None of these waits for a poll in flight, and a handle outlives its poller.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> lro::Result<()> {
/// # let poller = lro::testing::Script::new().running(10.0).succeeds(7)?;
/// let handle = poller.handle();
/// handle.cancel().await?;
/// assert_eq!(poller.await.unwrap_err().kind(), lro::ErrorKind::Canceled);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Handle(Arc<dyn Control>);

impl Handle {
    pub(super) fn new<O: Operation>(state: Arc<Mutex<State<O>>>) -> Self {
        Self(state)
    }

    /// Asks the service to cancel.
    ///
    /// This changes no status: polling goes on until the service reports an end, which may still
    /// be success. Once the operation has ended, nothing is sent.
    ///
    /// # Errors
    /// The service's refusal, even one inside a 2xx, or
    /// [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported).
    ///
    /// # Cancel safety
    /// If the future is dropped, the request may or may not have reached the service. It is safe
    /// to call this again.
    pub async fn cancel(&self) -> Result<()> {
        if self.status().is_final() { Ok(()) } else { self.0.cancel().await }
    }

    /// Ends the current wait, or else the next one, with
    /// [`ErrorKind::Stopped`](crate::ErrorKind::Stopped).
    ///
    /// Nothing is sent. Afterwards the poller can wait again or give a token.
    pub fn stop_waiting(&self) {
        self.0.signal(Signal::Stop);
    }

    /// Makes the next poll due now, because a webhook or a message said that there is news.
    ///
    /// A wake during a poll asks for one more. A wake never makes two polls come closer than the
    /// minimum interval, and it never shortens the wait after a fault, such as a 429.
    pub fn wake(&self) {
        self.0.signal(Signal::Wake);
    }

    /// The status that the service last reported.
    pub fn status(&self) -> Status {
        self.0.status()
    }

    /// A token for the operation as it stands.
    ///
    /// # Errors
    /// As for [`Poller::token`](crate::Poller::token).
    pub fn token(&self) -> Result<Token> {
        self.0.token()
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("status", &self.status()).finish_non_exhaustive()
    }
}

enum Signal {
    Stop,
    Wake,
}

/// Hides the operation's type, so that one list can hold the handles of any pollers.
trait Control: Send + Sync {
    fn cancel(&self) -> BoxFuture<'_, Result<()>>;
    fn signal(&self, signal: Signal);
    fn status(&self) -> Status;
    fn token(&self) -> Result<Token>;
}

impl<O: Operation> Control for Mutex<State<O>> {
    fn cancel(&self) -> BoxFuture<'_, Result<()>> {
        let operation = Arc::clone(&lock(self).operation);
        Box::pin(async move {
            operation.cancel().await?;
            if lock(self).has_news_of_its_end() {
                self.signal(Signal::Wake);
            }
            Ok(())
        })
    }

    fn signal(&self, signal: Signal) {
        let mut state = lock(self);
        match signal {
            Signal::Stop => state.stopped = true,
            Signal::Wake => state.woken = true,
        }
        let waker = state.waker.take();
        drop(state);
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    fn status(&self) -> Status {
        lock(self).status
    }

    fn token(&self) -> Result<Token> {
        state::token(self)
    }
}
