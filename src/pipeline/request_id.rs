//! Puts one id on all requests of an operation, so that a service's logs can connect them.

use std::io::Write;

use http::{HeaderName, HeaderValue};
use uuid::fmt::Hyphenated;

use super::policy::{Handler, editor};

#[derive(Clone)]
pub(crate) struct RequestId {
    pub(crate) header: HeaderName,
}

impl RequestId {
    /// A header that the caller set stays.
    pub(super) fn handler(self) -> Handler {
        editor(move |request, next| {
            let mut id = [0; Hyphenated::LENGTH];
            if write!(&mut id[..], "{}", next.request_id()).is_ok()
                && let Ok(id) = HeaderValue::from_bytes(&id)
            {
                request.headers_mut().entry(&self.header).or_insert(id);
            }
        })
    }
}
