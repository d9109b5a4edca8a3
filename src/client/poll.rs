//! One poll, from the poller's `update` to the pipeline and back through the protocol.

use std::sync::atomic::Ordering::Relaxed;

use http::Method;
use reqwest::Request;
use url::Url;

use super::{HttpOperation, missing::is_missing, operation::Stage};
use crate::{
    Error, Operation, Response, Result, Status, Update,
    pipeline::{Permit, Purpose},
    protocol::Site,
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
        let call = self.client.call(Purpose::Cancel, self.request_id);
        let asked = self.client.stack().send(self.client.prepare(request), call).await;
        asked.map_err(|error| error.context("could not cancel"))?;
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
        let mut call = self.client.call(Purpose::Poll, self.request_id);
        call.permit = permit.into();
        call.expected = polling.then(|| self.protocol().poll_reports());
        let request = self.client.prepare(Request::new(method, url.clone()));
        let outcome = self.client.stack().send(request, call).await;
        if let Err(error) = &outcome
            && is_missing(error)
        {
            return Box::pin(self.missing(url, error.clone())).await;
        }
        self.misses.store(0, Relaxed);
        let reply = outcome?;
        if !polling {
            let result = self.protocol().result_in(&reply).may_echo(self.client.secrets());
            return Ok(Update::succeeded(result, reply));
        }
        self.read_poll(url, &reply).map_err(|mut error| {
            if let Some(hint) = reply.retry_after() {
                error = error.with_retry_after(hint);
            }
            error.not_an_ending().with_response(&reply).without(&self.client.secrets())
        })
    }

    fn read_poll(&self, url: &Url, reply: &Response) -> Result<Update<Self>> {
        let url = reply.redirect_url().unwrap_or(url);
        let site = Site { admit: &|url| self.admit(url, reply.secrets()) };
        let (mut step, tracker) = self.protocol().read_poll(&self.tracker, url, reply, site)?;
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
