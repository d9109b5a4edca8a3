//! What one try learned beside the reply itself. It comes back with the reply.

use std::fmt;

use reqwest::{Method, Request, Url};

use crate::{redact, secrets::Secrets};

#[derive(Clone, Default)]
pub(crate) struct Attempt {
    /// A reply that a policy made up has none.
    pub(crate) target: Option<Target>,
    /// Where the reply came from, if the request was redirected.
    pub(crate) redirected_to: Option<Url>,
    /// The next hop, if this is a redirect whose hint the caller waits out.
    pub(crate) next_hop: Option<Target>,
    /// Whether the request went without credentials that it would have had elsewhere.
    pub(crate) withheld: bool,
    /// Whether this 403 may be about a lapsed token, which a passing fault kept from being replaced.
    pub(crate) is_token_in_doubt: bool,
    /// Whether the body broke off, so that the reply is only its head.
    pub(crate) is_cut: bool,
    /// Whether the body is only the beginning of a download.
    pub(crate) is_partial: bool,
    /// Whether the operation's protocol takes this reply for a passing fault.
    pub(crate) is_fault: bool,
    /// The credentials that the reply may echo.
    pub(crate) secrets: Secrets,
}

/// Where a request went, for errors to name. It displays without secrets.
#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) method: Method,
    pub(crate) url: Url,
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, redact::url(self.url.as_str(), &[]))
    }
}

impl Target {
    pub(crate) fn of(request: &Request) -> Self {
        Self { method: request.method().clone(), url: request.url().clone() }
    }
}
