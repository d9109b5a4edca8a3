//! The requests after the work is over: for the result, a page or a reason.

use std::sync::Arc;

use url::Url;

use super::{HttpOperation, ending::Ending, operation::Stage};
use crate::{
    Error, Response, Result, Status, Update,
    pipeline::Purpose,
    protocol::{Ask, Fetched},
    reply::{Body, Expects},
    secrets::Secrets,
};

impl HttpOperation {
    /// The request that is left to send, if the work is over and has not failed.
    pub(super) fn next_fetch(&self) -> Option<Ask> {
        let own = || self.client.0.goal.ask().filter(|ask| self.tracker.strategy.has_own(*ask));
        match &self.stage {
            Stage::Polling => None,
            Stage::Fetching(_) => own().or(Some(Ask::Result)),
            Stage::Ended(ending) => own().filter(|_| ending.status == Status::Succeeded),
        }
    }

    pub(super) fn url_of_fetch(&self, ask: Ask) -> Result<Url> {
        match &self.stage {
            Stage::Fetching(url) if ask == Ask::Result => Ok(Url::clone(url)),
            _ => self
                .with_urls(Secrets::NONE, |urls| self.tracker.strategy.url(ask, urls))
                .unwrap_or_else(|| Err(Error::protocol("there is nothing to fetch"))),
        }
    }

    /// The URL to poll, also for a described operation whose start was its end.
    pub(super) fn url_of_poll(&self) -> Option<Url> {
        let made = self.with_urls(Secrets::NONE, |urls| self.tracker.strategy.url(Ask::Poll, urls));
        made.and_then(Result::ok).or_else(|| self.polling_url.clone())
    }

    pub(super) async fn fetch_result(&self, ask: Ask) -> Result<Update<Self>> {
        let url = self.url_of_fetch(ask)?;
        let sent = self.send(ask, &url, self.queue(&url).await).await?;
        if let Some(update) = Box::pin(self.renew_if_lapsed(ask, &url, &sent.outcome)).await {
            return Ok(update);
        }
        self.read(&url, sent, |reply| self.read_result(ask, &url, reply)).await
    }

    /// Fetches a later page.
    pub(super) async fn fetch_page(&self, ask: Ask, url: Url) -> Result<Response> {
        let (request, mut call) =
            self.prepare(self.tracker.strategy.request(ask, url.clone())?, Purpose::Poll);
        call.expected = Some(self.protocol().reports(&self.tracker, ask));
        let reply = self.client.stack().send(request, call).await?.may_echo(self.client.secrets());
        match self.read_fetch(ask, &url, &reply) {
            Ok(Fetched::Result(result)) => Ok(result),
            Ok(Fetched::Failure(failure)) => {
                let (mut step, tracker) = *failure;
                let ending = Ending::after(&mut step, &reply, self.client.secrets());
                let failed = Self { tracker, ..self.at(Stage::Polling) };
                self.outcome(&Box::pin(failed.fetch_reason(ending)).await)
            }
            Err(error) => Err(error.about(&reply).without(&self.secrets())),
        }
    }

    fn read_fetch(&self, ask: Ask, url: &Url, reply: &Response) -> Result<Fetched> {
        self.with_urls(reply.secrets(), |urls| {
            self.protocol().read_fetch(&self.tracker, ask, url, reply, urls)
        })
    }

    /// The failure stands, whatever becomes of this request.
    pub(super) async fn fetch_reason(&self, mut ending: Ending) -> Ending {
        if let Some(url) = ending.reason_at.take()
            && let Ok(outgoing) = self.tracker.strategy.request(Ask::Reason, *url)
        {
            let (request, mut call) = self.prepare(outgoing, Purpose::Poll);
            call.expected = Some(Arc::new(AnyAnswer));
            let outcome = self.client.stack().send(request, call).await;
            if let Some(reply) = outcome.as_ref().map_or_else(Error::response, Some) {
                let fetched = self.tracker.strategy.read_reason(&Body::of(reply));
                // A 403 or a 503 is about the fetch, so it does not replace what the poll said.
                ending.reason = if outcome.is_ok() {
                    fetched.or(ending.reason)
                } else {
                    ending.reason.or(fetched)
                };
                ending.reply = ending.reply.may_echo(reply.secrets().clone());
            }
        }
        ending
    }

    pub(super) fn read_result(
        &self,
        ask: Ask,
        url: &Url,
        reply: &Response,
    ) -> Result<Update<Self>> {
        match self.read_fetch(ask, url, reply)? {
            Fetched::Result(result) => {
                Ok(Update::succeeded(result.may_echo(self.client.secrets()), reply.clone()))
            }
            Fetched::Failure(failure) => Ok(self.advance(failure.0, Some(failure.1), reply)),
        }
    }
}

/// A service may well give a failure's reason with a status of 400 or 500.
struct AnyAnswer;

impl Expects for AnyAnswer {
    fn expects(&self, reply: &Response) -> bool {
        !reply.is_about_the_request()
    }
}
