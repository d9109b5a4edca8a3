//! A signed link to a result that is no longer accepted.

use std::sync::atomic::Ordering::Relaxed;

use url::Url;

use super::{HttpOperation, goal::Goal, operation::Stage};
use crate::{
    Error, Response, Result, Status, Update,
    protocol::{Ask, Origins, Step},
};

impl HttpOperation {
    /// The update that leads to a new link, if this outcome shows that the old one has lapsed.
    pub(super) async fn renew_if_lapsed(
        &self,
        ask: Ask,
        link: &Url,
        outcome: &Result<Response>,
    ) -> Option<Update<Self>> {
        let reply = outcome.as_ref().map_or_else(Error::response, Some)?;
        let is_refused = matches!(reply.meant_status().as_u16(), 400 | 401 | 403 | 410);
        // A link is fresh until it has been answered for good.
        let is_fresh =
            (is_refused || reply.status().is_success()) && self.has_fresh_link.swap(false, Relaxed);
        let is_probably_signed = link.query().is_some() && !self.client.knows(link);
        if !is_refused || is_fresh || !is_probably_signed {
            return None;
        }
        let (renewed, report) = self.after_one_more_poll().await?;
        let new_link = renewed.url_of_fetch(renewed.next_fetch().filter(|it| *it == ask)?).ok()?;
        (new_link != *link)
            .then(|| renewed.report(&Step::new(Status::Succeeded), &report).with_successor(renewed))
    }

    async fn after_one_more_poll(&self) -> Option<(Self, Response)> {
        // This poll is no part of a download, and must not ask for its range.
        let client = self.client.with(|scope| scope.goal = Goal::Result);
        let polling = Self { client, tracker: self.tracker.rewound(), ..self.at(Stage::Polling) };
        let url = polling.url_of_poll()?;
        let report = polling.send(Ask::Poll, &url, None).await.ok()?.outcome.ok()?;
        let successor = polling.read_poll(&url, &report).ok()?.successor?;
        Some((
            Self { client: self.client.clone(), has_fresh_link: true.into(), ..successor },
            report,
        ))
    }
}
