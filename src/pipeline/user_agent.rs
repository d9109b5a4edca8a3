//! Says which program is asking.

use http::{HeaderValue, header::USER_AGENT};

use super::policy::{Handler, editor};
use crate::{Error, Result};

#[derive(Clone)]
pub(crate) struct UserAgent(HeaderValue);

impl UserAgent {
    pub(crate) fn new(prefix: &str) -> Result<Self> {
        let text = format!("{prefix} lro/{}", env!("CARGO_PKG_VERSION"));
        HeaderValue::from_str(text.trim())
            .map(Self)
            .map_err(|_| Error::invalid_input("the user agent is not a valid header value"))
    }

    /// A header that the caller set stays.
    pub(super) fn handler(self) -> Handler {
        editor(move |request, _| {
            request.headers_mut().entry(USER_AGENT).or_insert_with(|| self.0.clone());
        })
    }
}
