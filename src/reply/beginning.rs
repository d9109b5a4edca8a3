//! The beginning of a body, which shows whether a download need read the rest before it goes on.

use super::{Body, Response};

pub(crate) struct Beginning<'a> {
    pub(crate) body: Body<'a>,
    /// Whether the body is too long to be read whole, so that it is either a file or an error.
    pub(crate) is_past_limit: bool,
}

impl<'a> Beginning<'a> {
    pub(crate) fn of(reply: &'a Response, is_past_limit: bool) -> Self {
        Self { body: Body::whole(reply), is_past_limit }
    }

    /// Whether the whole body may be one object or array, and so have members to read.
    pub(crate) fn may_be_json(&self) -> bool {
        let json = self.body.json();
        json.raw().is_empty() || ((json.is_object() || json.is_array()) && !json.has_more())
    }
}
