//! The id that [`repeatable_starts`](crate::ClientBuilder::repeatable_starts) gives a start.

use std::time::SystemTime;

use http::HeaderMap;
use reqwest::Request;
use uuid::Uuid;

use super::request::insert_header;
use crate::{
    Error, Result,
    pipeline::{Purpose, is_repeatable},
};

pub(super) struct MadeUpId {
    headers: HeaderMap,
    /// A start is, if it has an id of the caller's too.
    is_repeatable_without_it: bool,
}

impl MadeUpId {
    /// This comes before the pipeline, so that every try carries the same values. The caller's stay.
    pub(super) fn add_to(start: &mut Request) -> Result<Self> {
        let mut id = Self {
            headers: HeaderMap::new(),
            is_repeatable_without_it: is_repeatable(start, Purpose::Start),
        };
        let values = [
            ("repeatability-request-id", Uuid::new_v4().to_string()),
            ("repeatability-first-sent", httpdate::fmt_http_date(SystemTime::now())),
        ];
        for (name, value) in values {
            if !start.headers().contains_key(name) {
                insert_header(start.headers_mut(), name, &value)?;
            }
            id.headers.insert(name, start.headers()[name].clone());
        }
        Ok(id)
    }

    /// The same call again would make up another id, so only the error's headers make a repeat safe.
    pub(super) fn attach_to(self, error: Error) -> Error {
        if !error.may_have_started() {
            return error;
        }
        let error = error.with_repeat_headers(self.headers);
        if self.is_repeatable_without_it { error } else { error.lasting() }
    }
}
