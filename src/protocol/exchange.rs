use std::fmt;

use url::Url;

use super::{Given, StartRequest, settings::Settings, start::Start};
use crate::{
    Response, Result,
    reply::{Body, json::Json, link},
};

/// A request's URL and its reply, for a [`Dialect`](super::Dialect) to read.
pub struct Exchange<'a> {
    pub(super) url: &'a Url,
    pub(super) body: &'a Body<'a>,
    pub(super) start: &'a Start,
    /// The request, if this is the start.
    pub(super) request: Option<StartRequest<'a>>,
    pub(super) memo: Option<&'a str>,
    pub(super) settings: &'a Settings,
    pub(super) urls: UrlContext<'a>,
}

/// What a protocol knows of the client that runs it.
#[derive(Clone, Copy)]
pub(crate) struct UrlContext<'a> {
    pub(crate) origins: &'a dyn Origins,
    /// The client's changes to a URL from the service, such as rebasing.
    pub(crate) admit: &'a dyn Fn(Url) -> Url,
}

/// The origins that a client trusts.
pub(crate) trait Origins {
    fn endpoint(&self) -> &Url;

    fn knows(&self, url: &Url) -> bool;
}

impl Exchange<'_> {
    /// The URL that answered.
    pub fn url(&self) -> &Url {
        self.url
    }

    /// The reply.
    pub fn reply(&self) -> &Response {
        self.body.reply
    }

    /// What an earlier step [noted](super::Step::with_memo).
    pub fn memo(&self) -> Option<&str> {
        self.memo
    }

    /// The variables that the caller gave to a start.
    pub(super) fn given(&self) -> &Given {
        self.request.map_or(&[], |request| request.given)
    }

    pub(super) fn code(&self) -> u16 {
        self.reply().status().as_u16()
    }

    /// Whether a start was redirected by a 303, so that this reply is already that of a poll.
    pub(super) fn followed_to_status(&self) -> bool {
        let target = self.reply().attempt().and_then(|attempt| attempt.target.as_ref());
        self.reply().redirect_url().is_some() && target.is_some_and(|it| it.method.is_safe())
    }

    pub(super) fn json(&self) -> Json<'_> {
        self.body.json()
    }

    pub(super) fn resolve(&self, link: &str) -> Result<Url> {
        link::resolve(self.url, link).map(self.urls.admit)
    }
}

impl fmt::Debug for Exchange<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exchange").field("reply", self.reply()).finish_non_exhaustive()
    }
}
