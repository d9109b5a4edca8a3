use std::{
    fmt,
    pin::{Pin, pin},
    sync::Arc,
};

use futures_util::{
    future::{Either, select},
    stream,
};
use tokio::sync::{Mutex, watch};

use super::{Handle, Poller, ProgressStream, driver::Waiter, span::WaitSpan};
use crate::{Operation, Progress, Response, Result, work::Work};

/// One polling loop that many tasks await and watch, made by [`Poller::share`].
///
/// There is no background task: whichever clones are being awaited drive the loop between them,
/// so one that is slow or leaves disturbs nobody. All get the same outcome; if that is an error
/// that is not final, it carries the [token](crate::Error::token).
///
/// When the last waiter leaves, a poll in flight is dropped, and the next waiter sends it again.
/// If a progress callback panics, the panic reaches only the task that was driving the loop. That
/// callback is not called again, and the other tasks go on waiting.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> lro::Result<()> {
/// # let poller = lro::testing::Script::new().running(50.0).succeeds(7)?;
/// let shared = poller.share();
/// let elsewhere = tokio::spawn(shared.clone().into_future());
/// assert_eq!(shared.await?, 7);
/// assert_eq!(elsewhere.await.unwrap()?, 7);
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use = "a poller does nothing until it is awaited"]
pub struct SharedPoller<T, M = Response> {
    outcome: Arc<Work<Result<T>>>,
    latest: watch::Receiver<Option<Progress<M>>>,
    handle: Handle,
}

impl<O: Operation, T: 'static> Poller<O, T> {
    /// Lets many tasks await and watch this operation over one polling loop.
    pub fn share(self) -> SharedPoller<T, O::Metadata>
    where
        T: Clone + Send + Sync,
    {
        SharedPoller::new(self)
    }
}

impl<T, M> SharedPoller<T, M>
where
    T: Clone + Send + Sync + 'static,
    M: Clone + Send + Sync + 'static,
{
    fn new<O: Operation<Metadata = M>>(mut poller: Poller<O, T>) -> Self {
        poller.first = None;
        let (publish, latest) = watch::channel(poller.last_progress().cloned());
        let mut is_published = poller.driver.has_unseen_progress();
        // It comes first, so that a callback which panics keeps no report from the subscribers.
        poller.driver.callbacks().on_progress.insert(
            0,
            Box::new(move |progress| {
                if !std::mem::take(&mut is_published) {
                    publish.send_replace(Some(progress.clone()));
                }
            }),
        );
        let (handle, span) = (poller.handle(), WaitSpan::new(&poller.driver));
        // Only the one run of the work ever takes this lock.
        let poller = Arc::new(Mutex::new(poller));
        let outcome = Work::new(move || {
            let (poller, span) = (Arc::clone(&poller), span.clone());
            Box::pin(async move {
                let poller = &mut *poller.lock().await;
                let wait =
                    span.around_wait(&mut poller.driver, Waiter::SharedPoller, &*poller.read);
                wait.await.map_err(|error| poller.add_token(error))
            })
        });
        Self { outcome, latest, handle }
    }

    /// A stream of the latest report and those after it. A slow reader skips to the newest, and
    /// always sees the ending.
    pub fn progress(&self) -> ProgressStream<'static, M> {
        let mut subscriber = self.clone();
        subscriber.latest.mark_changed();
        ProgressStream::new(stream::unfold(Some(subscriber), |subscriber| async {
            let mut subscriber = subscriber?;
            let report = subscriber.next_report().await?;
            let more = report.as_ref().is_ok_and(|progress| !progress.status.is_final());
            Some((report, more.then_some(subscriber)))
        }))
    }

    /// The service's last report.
    pub fn last_progress(&self) -> Option<Progress<M>> {
        self.latest.borrow().clone()
    }

    /// A handle to cancel, stop, wake or save the operation with, for everyone.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    async fn next_report(&mut self) -> Option<Result<Progress<M>>> {
        loop {
            let outcome = match select(pin!(self.latest.changed()), self.outcome.wait()).await {
                Either::Left((Ok(()), _)) => None,
                Either::Left((Err(_), outcome)) => Some(outcome.await),
                Either::Right((outcome, _)) => Some(outcome),
            };
            let latest = self.latest.borrow_and_update();
            match (&*latest, outcome) {
                (Some(progress), None) => return Some(Ok(progress.clone())),
                (Some(progress), _) if latest.has_changed() => return Some(Ok(progress.clone())),
                (_, Some(outcome)) => return outcome.err().map(Err),
                (None, None) => {}
            }
        }
    }
}

impl<T: Clone + Send + Sync + 'static, M> IntoFuture for SharedPoller<T, M> {
    type Output = Result<T>;
    type IntoFuture = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.outcome.wait())
    }
}

impl<T, M> fmt::Debug for SharedPoller<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedPoller")
            .field("status", &self.handle.status())
            .finish_non_exhaustive()
    }
}
