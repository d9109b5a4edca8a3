//! A signed link to a result that is no longer accepted.

use url::Url;

use super::{HttpOperation, goal::Goal, operation::Stage};
use crate::{
    Error, Response, Result,
    protocol::{Ask, Origins},
    secrets::Secrets,
};

impl HttpOperation {
    /// A link with a query, to an origin that gets no credentials, is probably signed.
    pub(super) fn may_have_lapsed(&self, link: &Url, outcome: &Result<Response>) -> bool {
        let reply = outcome.as_ref().map_or_else(Error::response, Some);
        reply.is_some_and(|it| matches!(it.meant_status().as_u16(), 400 | 401 | 403 | 410))
            && link.query().is_some()
            && !self.client.knows(link)
    }

    /// Polls once more. Gives the operation after that poll and its link, if that is a new one.
    pub(super) async fn with_fresh_link(&self, ask: Ask, lapsed: &Url) -> Option<(Self, Url)> {
        let tracker = self.tracker.rewound();
        let made = self.with_urls(Secrets::NONE, |urls| tracker.strategy.url(Ask::Poll, urls));
        let url = made.and_then(Result::ok).or(self.polling_url.clone())?;
        // This poll is no part of a download, and must not ask for its range.
        let client = self.client.with(|scope| scope.goal = Goal::Result);
        let polling = Self { client, tracker, ..self.at(Stage::Polling) };
        let reply = polling.send(Ask::Poll, &url, None).await.ok()?.0.ok()?;
        let renewed = Self {
            client: self.client.clone(),
            ..polling.read_poll(&url, &reply).ok()?.successor?
        };
        let link = renewed.url_of_fetch(renewed.next_fetch().filter(|it| *it == ask)?).ok()?;
        (link != *lapsed).then_some((renewed, link))
    }
}
