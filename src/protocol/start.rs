//! What every protocol remembers of the request that started an operation.

use std::sync::Arc;

use http::Method;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use crate::reply::link::{has_same_path, is_same};

/// The variables that a caller gave.
pub(crate) type Given = [(String, Value)];

/// The start as it was sent.
#[derive(Clone, Copy)]
pub(crate) struct StartRequest<'a> {
    pub(crate) method: &'a Method,
    pub(crate) url: &'a Url,
    /// Kept only for a protocol that reads it.
    pub(crate) body: Option<&'a [u8]>,
    pub(crate) given: &'a Given,
}

#[derive(Clone)]
pub(super) struct Start {
    pub(super) verb: Verb,
    /// Only the start's own reply needs this, so no token holds it.
    pub(super) is_post: bool,
    /// Whether a poll of a DELETE has ever been answered. No other operation needs to know.
    pub(super) was_polled: bool,
    /// Kept only if it can be needed again.
    pub(super) url: Option<Arc<Url>>,
}

/// What the start's method means for the result.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Verb {
    /// PUT or PATCH.
    Write,
    Delete,
    Action,
}

impl Start {
    pub(super) fn new(method: &Method) -> Self {
        let verb = match *method {
            Method::PUT | Method::PATCH => Verb::Write,
            Method::DELETE => Verb::Delete,
            _ => Verb::Action,
        };
        Self { verb, is_post: method == Method::POST, was_polled: false, url: None }
    }

    pub(super) fn went_to(&self, url: &Url) -> bool {
        self.url.as_ref().is_some_and(|ours| is_same(ours, url))
    }

    pub(super) fn went_to_path_of(&self, url: &Url) -> bool {
        self.url.as_ref().is_some_and(|ours| has_same_path(ours, url))
    }
}
