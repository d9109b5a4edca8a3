//! What an operation is followed for, which decides how its result is asked for.

use std::sync::{Arc, Mutex};

use http::{HeaderMap, HeaderValue, header::ACCEPT_ENCODING};
use reqwest::Request;

use crate::{Response, pipeline::Rest, protocol::Ask, sync::lock};

#[derive(Clone)]
pub(super) enum Goal {
    Result,
    Pages,
    Download(Arc<Transfer>),
}

/// What passes between a download and the operation that sends its requests.
#[derive(Default)]
pub(super) struct Transfer {
    /// The headers that ask for the part of the file that is still missing.
    pub(super) range: Mutex<Option<HeaderMap>>,
    /// What follows the beginning of the file, which is the operation's output.
    pub(super) rest: Mutex<Option<Box<Rest>>>,
}

impl Goal {
    /// The request that a protocol may have for this, in place of its result.
    pub(super) fn ask(&self) -> Option<Ask> {
        match self {
            Self::Result => None,
            Self::Pages => Some(Ask::FirstPage),
            Self::Download(_) => Some(Ask::Download),
        }
    }
}

impl Transfer {
    pub(super) fn add_headers(&self, request: &mut Request) {
        // A body that is compressed on the way could not go on after a cut.
        request
            .headers_mut()
            .entry(ACCEPT_ENCODING)
            .or_insert(HeaderValue::from_static("identity"));
        request.headers_mut().extend(lock(&self.range).clone().unwrap_or_default());
    }

    /// Whether this reply gives or refuses the range that was asked for. No protocol reads that.
    pub(super) fn is_about_the_range(&self, reply: &Response) -> bool {
        matches!(reply.status().as_u16(), 206 | 412 | 416) && lock(&self.range).is_some()
    }
}
