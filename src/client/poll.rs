//! One poll, from the poller's `update` to the pipeline and back through the protocol.

use std::sync::atomic::Ordering::Relaxed;

use http::Method;
use reqwest::Request;
use url::Url;

use super::{
    HttpOperation,
    missing::{is_gone, is_missing_or_busy},
    operation::{Stage, without_secrets},
};
use crate::{
    Error, Operation, Response, Result, Status, Update,
    operation::Hooks,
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
            (Stage::Polling, _) if self.final_cancel.is_accepted() => {
                return Ok(self.end_without_reply(Status::Canceled));
            }
            (Stage::Fetching(url), _) => &**url,
            (Stage::Polling, Some(url)) => url,
            (Stage::Polling, None) => return Err(Error::protocol("there is nothing to poll")),
        };
        let gate = &self.client.stack().wire.gate;
        let permit = gate.reserve(url, self.client.0.throttle_key.as_deref()).await;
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
        if cancel.ends {
            self.final_cancel.note_sent();
        }
        match self.client.stack().send(self.client.prepare(request), call).await {
            Ok(_) => {}
            // The reply to an earlier try was lost, and that try did its work.
            Err(error) if cancel.ends && error.may_have_started() && is_gone(&error) => {}
            Err(error)
                if error.response().is_some_and(|it| self.protocol().cancel_came_too_late(it)) =>
            {
                self.final_cancel.note_refused();
                return Ok(());
            }
            Err(error) => {
                if !error.may_have_started() {
                    self.final_cancel.note_refused();
                }
                return Err(error.context("could not cancel"));
            }
        }
        if cancel.ends {
            self.final_cancel.note_accepted();
        }
        Ok(())
    }

    fn serialize(&self) -> Result<serde_json::Value> {
        self.save()
    }

    fn hooks(&self) -> Option<&dyn Hooks> {
        Some(self)
    }
}

impl Hooks for HttpOperation {
    fn has_ended(&self) -> bool {
        self.final_cancel.is_accepted()
    }
}

impl HttpOperation {
    /// Polls, or fetches the result.
    async fn ask(&self, url: &Url, permit: Permit) -> Result<Update<Self>> {
        let polling = matches!(self.stage, Stage::Polling);
        let method = if polling { self.tracker.poll_method(self.protocol()) } else { Method::GET };
        let mut call = self.call(Purpose::Poll, url);
        call.permit = Some(permit).into();
        call.expected = polling.then(|| self.protocol().poll_reports());
        let mut request = self.client.prepare(Request::new(method, url.clone()));
        self.client.prefer_json(&mut request);
        let outcome = self.client.stack().send(request, call).await;
        if polling && let Some(update) = self.beside_a_cancel(&outcome) {
            return update;
        }
        let reply = match outcome {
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
            let word = without_secrets(word, reply, &self.client);
            tracing::warn!(word = &*printable(&word), "taking an unknown status word for running");
        }
        let next = step.next.take().filter(|next| Some(next) != self.polling_url.as_ref());
        let stage = Stage::after(&mut step, reply, &self.client);
        let update = stage.report(&step, reply, &self.client);
        if tracker == self.tracker && next.is_none() && matches!(stage, Stage::Polling) {
            return Ok(update);
        }
        let mut successor = Self { tracker, ..self.at(stage) };
        successor.final_cancel =
            successor.final_cancel.made_if(|| successor.tracker.cancel_ends(self.protocol()));
        successor.polling_url = next.or(successor.polling_url);
        Ok(update.with_successor(successor))
    }
}
