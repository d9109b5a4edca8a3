//! Puts one id on all requests of an operation, so that a service's logs can connect them.

use http::{HeaderName, HeaderValue};
use reqwest::Request;

use super::{Next, Policy};
use crate::{Response, Result};

#[derive(Clone)]
pub(crate) struct RequestId {
    pub(crate) header: HeaderName,
}

/// A header that the caller set stays.
impl Policy for RequestId {
    fn send(&self, mut request: Request, next: Next) -> impl Future<Output = Result<Response>> {
        if let Ok(id) = HeaderValue::try_from(next.request_id().to_string()) {
            request.headers_mut().entry(&self.header).or_insert(id);
        }
        next.run(request)
    }
}
