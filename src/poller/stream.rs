use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

use futures_util::{
    Stream, StreamExt,
    stream::{self, BoxStream},
};
use tracing::Instrument;

use super::{
    driver::{Driver, Waiter},
    span::WaitSpan,
};
use crate::{Operation, Progress, Response, Result};

/// The service's reports, as a [`Stream`] that drives the polling.
///
/// It ends after a final status or an error. See [`Poller::progress`](crate::Poller::progress).
#[must_use = "a stream does nothing until it is polled"]
pub struct ProgressStream<'a, M = Response>(BoxStream<'a, Result<Progress<M>>>);

impl<'a, M> ProgressStream<'a, M> {
    /// The next report, or `None` after the last. This needs no stream trait to be imported.
    ///
    /// # Errors
    /// The wait timed out or was stopped, or the status could not be read.
    ///
    /// # Cancel safety
    /// Dropping the future loses no report, so you can use it in `select!`.
    pub async fn try_next(&mut self) -> Result<Option<Progress<M>>> {
        self.0.next().await.transpose()
    }

    pub(super) fn new(reports: impl Stream<Item = Result<Progress<M>>> + Send + 'a) -> Self {
        Self(reports.fuse().boxed())
    }

    pub(super) fn driving<O: Operation<Metadata = M>>(driver: &'a mut Driver<O>) -> Self
    where
        M: Send + Sync,
    {
        let span = WaitSpan::new(driver);
        Self::new(stream::unfold(Some((driver, span)), async |going_on| {
            let (driver, span) = going_on.filter(|(driver, _)| !driver.is_silent())?;
            let waited = driver.wait(Waiter::Stream).instrument(span.span()).await;
            let report = waited.and_then(|()| last_report(driver));
            if report.is_err() || driver.is_silent() {
                span.end(driver, report.as_ref().err());
            }
            let going_on = report.is_ok().then_some((driver, span));
            Some((report.transpose()?, going_on))
        }))
    }
}

/// An ending that came as a bare error has no progress to show, so the stream shows the error.
fn last_report<O: Operation>(driver: &Driver<O>) -> Result<Option<Progress<O::Metadata>>> {
    let reported = driver.progress.as_ref().is_some_and(|progress| progress.status.is_final());
    match driver.ending.as_deref() {
        Some(Err(error)) if !reported => Err(error.clone()),
        _ => Ok(driver.progress.as_deref().cloned()),
    }
}

impl<M> Stream for ProgressStream<'_, M> {
    type Item = Result<Progress<M>>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.as_mut().poll_next(cx)
    }
}

impl<M> fmt::Debug for ProgressStream<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProgressStream").finish_non_exhaustive()
    }
}
