//! Says which program is asking.

use http::{HeaderValue, header::USER_AGENT};
use reqwest::Request;

use super::{Next, Policy};
use crate::{Error, Response, Result};

#[derive(Clone)]
pub(crate) struct UserAgent(HeaderValue);

impl UserAgent {
    pub(crate) fn new(prefix: &str) -> Result<Self> {
        let text = format!("{prefix} lro/{}", env!("CARGO_PKG_VERSION"));
        HeaderValue::from_str(text.trim())
            .map(Self)
            .map_err(|_| Error::invalid_input("the user agent is not a valid header value"))
    }
}

/// A header that the caller set stays.
impl Policy for UserAgent {
    fn send(&self, mut request: Request, next: Next) -> impl Future<Output = Result<Response>> {
        request.headers_mut().entry(USER_AGENT).or_insert_with(|| self.0.clone());
        next.run(request)
    }
}
