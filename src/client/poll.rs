//! One poll, from the poller's `update` to the pipeline and back through the protocol.

use std::sync::atomic::Ordering::Relaxed;

use http::Method;
use reqwest::Request;
use url::Url;

use super::{HttpOperation, missing::is_missing_or_busy, operation::Stage};
use crate::{
    Error, Operation, Response, Result, Status, Update,
    pipeline::{Call, Permit, Purpose},
    protocol::Site,
    redact::printable,
    secrets::Secrets,
};

impl Operation for HttpOperation {
    const KIND: &'static str = "http";
    type Output = Response;
    type Metadata = Response;

    async fn update(&self) -> Result<Update<Self>> {
        let url = match (&self.stage, &self.polling_url) {
            (Stage::Ended(ending), _) => {
                return match ending.outcome() {
                    Err(unreadable) if !unreadable.is_final() => Err(unreadable),
                    outcome => Ok(Update::new(ending.status, ending.reply.clone()).ending(outcome)),
                };
            }
            (Stage::Polling, _) if self.canceled.load(Relaxed) => {
                return Ok(self.end_without_reply(Status::Canceled));
            }
            (Stage::Fetching(url), _) => &**url,
            (Stage::Polling, Some(url)) => url,
            (Stage::Polling, None) => return Err(Error::protocol("there is nothing to poll")),
        };
        let gate = &self.client.stack().wire.gate;
        let permit = gate.lobby(url, self.client.0.throttle_key.as_deref()).await;
        // Boxed, so that a poll that waits in the queue stays small.
        Box::pin(self.ask(url, permit)).await
    }

    async fn cancel(&self) -> Result<()> {
        let Some(polling_url) = &self.polling_url else { return Ok(()) };
        let (cancel, url) = self.tracker.cancel_request(self.protocol(), polling_url)?;
        let (method, headers) = cancel.method_and_headers()?;
        let mut request = Request::new(method, self.admit(url, Secrets::NONE));
        (*request.headers_mut(), *request.body_mut()) = (headers, cancel.body.map(Into::into));
        let call = self.call(Purpose::Cancel, request.url());
        let asked = self.client.stack().send(self.client.prepare(request), call).await;
        if let Err(error) = asked {
            let too_late =
                error.response().is_some_and(|it| self.protocol().cancel_came_too_late(it));
            return if too_late { Ok(()) } else { Err(error.context("could not cancel")) };
        }
        self.canceled.fetch_or(cancel.ends, Relaxed);
        Ok(())
    }

    fn serialize(&self) -> Result<serde_json::Value> {
        self.save()
    }
}

impl HttpOperation {
    /// Polls, or fetches the result.
    async fn ask(&self, url: &Url, permit: Option<Permit>) -> Result<Update<Self>> {
        let polling = matches!(self.stage, Stage::Polling);
        let method = if polling { self.tracker.poll_method(self.protocol()) } else { Method::GET };
        let mut call = self.call(Purpose::Poll, url);
        call.permit = permit.into();
        call.expected = polling.then(|| self.protocol().poll_reports());
        let mut request = self.client.prepare(Request::new(method, url.clone()));
        self.client.prefer_json(&mut request);
        let reply = match self.client.stack().send(request, call).await {
            Err(error) if is_missing_or_busy(&error) => {
                return Box::pin(self.missed(url, error)).await;
            }
            outcome => {
                self.misses.store(0, Relaxed);
                outcome?
            }
        };
        let update =
            if polling { self.read_poll(url, &reply) } else { self.read_result(url, &reply) };
        update.map_err(|mut error| {
            if let Some(hint) = reply.retry_after() {
                error = error.with_retry_after(hint);
            }
            error.not_an_ending().with_response(&reply).without(&self.client.secrets())
        })
    }

    fn call(&self, purpose: Purpose, url: &Url) -> Call {
        let mut call = self.client.call(purpose, self.request_id);
        call.unwanted_header = self.protocol().unwanted_header(url);
        call
    }

    fn read_result(&self, url: &Url, reply: &Response) -> Result<Update<Self>> {
        let result = self.protocol().read_result(&self.tracker, url, reply)?;
        Ok(Update::succeeded(result.may_echo(self.client.secrets()), reply.clone()))
    }

    fn read_poll(&self, url: &Url, reply: &Response) -> Result<Update<Self>> {
        let url = reply.redirect_url().unwrap_or(url);
        let site = Site { admit: &|url| self.admit(url, reply.secrets()) };
        let (mut step, tracker) = self.protocol().read_poll(&self.tracker, url, reply, site)?;
        if let Some(word) = step.word.as_deref().filter(|_| step.is_unknown_word) {
            let word = self.client.secrets().and_all(reply.secrets()).erased(word.to_owned());
            tracing::warn!(word = &*printable(&word), "taking an unknown status word for running");
        }
        let next = step.next.take().filter(|next| Some(next) != self.polling_url.as_ref());
        let stage = Stage::after(&mut step, reply, &self.client);
        let update = stage.report(&step, reply);
        if tracker == self.tracker && next.is_none() && matches!(stage, Stage::Polling) {
            return Ok(update);
        }
        let mut successor = Self { tracker, ..self.at(stage) };
        successor.polling_url = next.or(successor.polling_url);
        Ok(update.with_successor(successor))
    }
}
