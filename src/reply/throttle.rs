//! Throttles that come under another status than 429 or 503.

use http::StatusCode;

use super::{Response, hint::HINTS, json::Json};

/// Google's, in `error.errors` and in `error.details`.
const REASONS: [&str; 3] = ["rateLimitExceeded", "userRateLimitExceeded", "RATE_LIMIT_EXCEEDED"];

impl Response {
    /// The status that the service means. GitHub and Google throttle with a 403, and Anthropic says
    /// "overloaded" with a 529.
    pub(crate) fn meant_status(&self) -> StatusCode {
        match self.status().as_u16() {
            403 if self.speaks_of_a_rate_limit() => StatusCode::TOO_MANY_REQUESTS,
            529 => StatusCode::SERVICE_UNAVAILABLE,
            _ => self.status(),
        }
    }

    /// Whether the service asks for fewer requests. A plain 503 may be about one of them alone.
    pub(crate) fn is_throttle(&self) -> bool {
        self.meant_status() == StatusCode::TOO_MANY_REQUESTS || self.status() == 529
    }

    fn speaks_of_a_rate_limit(&self) -> bool {
        HINTS.iter().any(|name| self.header(name).is_some())
            || self.header("x-ratelimit-remaining") == Some("0")
            || Json::new(&self.text_lossy()).get("error").is_some_and(has_googles_reason)
    }
}

fn has_googles_reason(error: Json<'_>) -> bool {
    let reason = |item: Json<'_>| {
        item.get("reason")?.string().filter(|it| REASONS.contains(&&**it)).map(drop)
    };
    error
        .pick(["errors", "details"])
        .into_iter()
        .flatten()
        .any(|list| list.find_map(reason).is_some())
}
