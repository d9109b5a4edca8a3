//! The requests that an operation sends.

use http::{HeaderMap, Method};
use reqwest::Request;
use url::Url;

/// What a request of an operation is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ask {
    Start,
    Poll,
    Result,
    Reason,
    Cancel,
    /// The protocol's own request for the job's file.
    Download,
    /// Its own requests for the pages of the result.
    FirstPage,
    NextPage,
    /// A page that a link names.
    LinkedPage,
    /// A plain GET of something else.
    Other,
}

/// A request, and what the client is to add to it.
pub(crate) struct Outgoing {
    pub(crate) request: Request,
    /// Headers for a trusted origin only. They yield to the caller's.
    pub(crate) shared: Option<Box<HeaderMap>>,
    /// Whether the body is JSON, unless a header says otherwise.
    pub(crate) is_json: bool,
}

impl Outgoing {
    pub(super) fn new(method: Method, url: Url) -> Self {
        Self { request: Request::new(method, url), shared: None, is_json: false }
    }
}
