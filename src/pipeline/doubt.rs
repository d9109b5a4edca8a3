//! A request that failed, but that the service may have acted on.

use http::StatusCode;
use reqwest::Request;

use super::Purpose;
use crate::Error;

/// With one of these, a service can tell a repeat from a new request.
const REPEAT_IDS: [&str; 3] = ["operation-id", "repeatability-request-id", "idempotency-key"];

/// What the error of such a request has to tell its caller.
pub(crate) struct Doubt {
    purpose: Purpose,
    is_repeatable: bool,
}

impl Doubt {
    /// There is none about a request that changes nothing.
    pub(crate) fn about(request: &Request, purpose: Purpose) -> Option<Self> {
        let only_reads =
            purpose == Purpose::Poll || (purpose == Purpose::Call && request.method().is_safe());
        (!only_reads).then(|| Self { purpose, is_repeatable: is_repeatable(request, purpose) })
    }

    pub(crate) fn cast_on(self, error: Error) -> Error {
        let error = error.unconfirmed().context(match self.purpose {
            Purpose::Start => "the operation may have started",
            Purpose::Cancel => "the request may have arrived",
            _ => "the request may have been carried out",
        });
        match self.purpose {
            _ if self.is_repeatable => error,
            Purpose::Start => error.lasting(),
            _ => error.unsafe_to_repeat(),
        }
    }
}

/// Whether a request that may have arrived can be sent again.
pub(crate) fn is_repeatable(request: &Request, purpose: Purpose) -> bool {
    let has = |name| request.headers().get(name).is_some_and(|id| !id.is_empty());
    matches!(purpose, Purpose::Poll | Purpose::Cancel)
        || request.method().is_idempotent()
        || REPEAT_IDS.into_iter().any(has)
}

/// Whether a status shows that the service did not act. A gateway's 502 or 504 shows nothing.
pub(crate) fn is_turned_away(status: StatusCode) -> bool {
    matches!(status.as_u16(), 301 | 304..=499 | 501 | 503 | 505 | 529)
}
