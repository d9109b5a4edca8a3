//! What a poller offers when its operation is HTTP.

use std::fmt;

use serde::de::DeserializeOwned;
use url::Url;

use super::{HttpOperation, operation::Stage};
use crate::{Poller, Progress, Response, Result, redact};

/// A [`Poller`] of an HTTP operation whose result is a `T`. This is what an SDK's `begin_…` returns.
pub type HttpPoller<T> = Poller<HttpOperation, T>;

/// What a result can be read as: any serde type, or the raw [`Response`].
///
/// `()` takes any body, and `String` takes plain text as well as a JSON string. For another
/// format, begin with `Response` and use [`try_map`](Poller::try_map). This trait is sealed.
pub trait FromResponse: sealed::Sealed {}

impl<T: DeserializeOwned + 'static> FromResponse for T {}
impl FromResponse for Response {}

pub(super) mod sealed {
    use super::{DeserializeOwned, Response, Result};

    pub trait Sealed: Sized + 'static {
        fn from_response(reply: Response) -> Result<Self>;
    }

    impl<T: DeserializeOwned + 'static> Sealed for T {
        fn from_response(reply: Response) -> Result<Self> {
            reply.decode()
        }
    }

    impl Sealed for Response {
        fn from_response(reply: Response) -> Result<Self> {
            Ok(reply)
        }
    }
}

impl Progress<Response> {
    /// The report's body as your own type, or `None` if it is empty or of another shape.
    ///
    /// The first report is the start's reply, which is often an empty 202, and the last one may be
    /// the result itself. Neither is a reason to stop, so this gives no error. If you want one,
    /// call [`json`](Response::json) on the [metadata](Self::metadata).
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Training {
    ///     epoch: u32,
    /// }
    ///
    /// fn show(step: &lro::Progress) {
    ///     if let Some(Training { epoch }) = step.details() {
    ///         println!("epoch {epoch}");
    ///     }
    /// }
    /// ```
    pub fn details<D: DeserializeOwned>(&self) -> Option<D> {
        let reply = self.metadata();
        let event = reply.is_event_stream().then(|| reply.narrowed_to(&reply.report()));
        event.as_ref().unwrap_or(reply).json().ok()?
    }
}

impl<T: 'static> Poller<HttpOperation, T> {
    /// The operation's id, if one can be found.
    ///
    /// It is the `Operation-Id` that you sent, or else the id in the start's reply or in the last
    /// poll. Failing those, it is the last segment of the polling URL, if that has a digit.
    pub fn operation_id(&self) -> Option<String> {
        self.operation().id_given(self.last_progress().map(Progress::metadata))
    }

    /// The URL that is polled, unless the start was also the end. It may be signed.
    pub fn polling_url(&self) -> Option<Url> {
        self.operation().polling_url.clone()
    }

    /// Where the result will be fetched from, once a poll has reported success and if it is not in
    /// that poll.
    pub fn result_url(&self) -> Option<Url> {
        match &self.operation().stage {
            Stage::Fetching(url) => Some(Url::clone(url)),
            _ => None,
        }
    }

    /// The reply to the start. A resumed poller has none.
    pub fn first_response(&self) -> Option<&Response> {
        self.first_metadata()
    }
}

/// Names the operation for a person or a log, by its polling URL and its id. Like the crate's own
/// logs, this shows no credential and hides the values in a query.
impl<T: 'static> fmt::Display for Poller<HttpOperation, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = self.polling_url().map(|url| redact::url(url.as_str(), &[]));
        let name =
            match (self.operation().shown_id(self.last_progress().map(Progress::metadata)), url) {
                (Some(id), Some(url)) if url.split(['/', '?']).any(|segment| segment == id) => url,
                (Some(id), Some(url)) => format!("operation {id} at {url}"),
                (Some(id), None) => format!("operation {id}"),
                (None, Some(url)) => url,
                (None, None) => "an operation that ended at once".into(),
            };
        f.pad(&redact::printable(&self.operation().secrets().erased(name)))
    }
}
