//! The end of every pipeline: guard the credentials, queue, send, and read the reply within limits.

use std::pin::pin;

use http::{
    HeaderValue, Method, StatusCode,
    header::{ACCEPT, CONTENT_LENGTH},
};
use reqwest::Request;

use super::{
    Call, Gate, Guard, Limits, Next, Permit, Policy, QueueKey, Rest, Transport, Unread,
    doubt::is_turned_away,
    inflate,
    read::{head_alone, read_reply, unless_stalled},
    transport::{never_left, no_reply},
    upload::Upload,
};
use crate::{
    Error, ErrorKind, Response, Result,
    error::BoxError,
    reply::{Attempt, Target},
    secrets::Secrets,
    sync::lock,
};

/// Some services answer with a web page unless they are asked for JSON.
const JSON_FIRST: &str = "application/json, */*;q=0.8";

/// This runs on every hop and after every policy, so that no pipeline can undo its limits.
pub(crate) struct Wire {
    pub(crate) guard: Guard,
    pub(crate) gate: Gate,
    pub(crate) transport: Transport,
    pub(crate) limits: Limits,
}

impl Policy for Wire {
    async fn send(&self, mut request: Request, next: Next) -> Result<Response> {
        let call = next.call();
        self.settle_headers(&mut request, call);
        let secrets = Secrets::default().and_headers(request.headers());
        let withheld = self.guard.withhold(&mut request, &secrets, &call.keys)?;
        let target = Target::of(&request);
        // Queueing, here or in a tower service, is not part of the try's time.
        let permit = self.admit(call.queue_key(&target.url, call.hold_of(&request)), call).await?;
        let outcome = self.exchange(request, &target, call, permit).await;
        let reply = outcome.map_err(|error| {
            error.without(&self.guard.secrets().and_all(&secrets).and_all(&call.secrets))
        })?;
        let (is_2xx, is_cut, is_fault) =
            (reply.status().is_success(), reply.is_cut(), call.is_fault(&reply));
        if is_2xx && is_fault {
            call.tries.note_turned_away();
        } else if is_2xx && secrets.is_empty() && next.tries() == 1 {
            return Ok(reply);
        }
        let (target, is_partial) = (Some(target), reply.is_partial());
        Ok(reply.with_attempt(Attempt {
            target,
            withheld,
            is_cut,
            is_fault,
            is_partial,
            secrets,
            ..Attempt::default()
        }))
    }
}

impl Wire {
    fn settle_headers(&self, request: &mut Request, call: &Call) {
        if call.prefers_json {
            request.headers_mut().entry(ACCEPT).or_insert(HeaderValue::from_static(JSON_FIRST));
        }
        if let Some(name) = &call.unwanted_header {
            request.headers_mut().remove(name);
        }
        if !call.for_trusted_only.is_empty() && !self.guard.trust.knows(request.url()) {
            for name in &call.for_trusted_only {
                request.headers_mut().remove(name);
            }
        }
        state_empty_body(request);
    }

    async fn admit(&self, key: QueueKey<'_>, call: &Call) -> Result<Permit> {
        let reserved = lock(&call.permit).take();
        match reserved.filter(|permit| self.gate.admits(key, permit)) {
            Some(permit) => Ok(permit),
            None if !call.is_prompt => Ok(self.gate.acquire(key).await),
            None => self.gate.acquire_unless_paused(key).await.map_err(|left| {
                let error = Error::new(ErrorKind::Http, "a throttle has paused all requests");
                error.with_retry_after(left).deferred()
            }),
        }
    }

    async fn exchange(
        &self,
        request: Request,
        target: &Target,
        call: &Call,
        permit: Permit,
    ) -> Result<Response> {
        // An event stream's head comes at once, and then its body is held.
        let limits = Limits { stall: self.limits.stall + call.hold_of(&request), ..self.limits };
        let head = permit.hold_during(pin!(self.fetch_head(request, call, &limits))).await;
        let head = head.map_err(|error| no_reply(target, error))?;
        let is_raw = call.unread.as_deref().is_some_and(Unread::is_raw);
        let inflates = inflate::is_gzip(&head) && self.transport.wants_inflating(is_raw);
        let head = if inflates { inflate::inflated(head) } else { head };
        match call.unread.as_ref().filter(|_| head.status().is_success()) {
            Some(unread) => {
                // A download may be slow from its first byte, and must keep no other request waiting.
                drop(permit);
                Box::pin(unread.receive(Rest::new(head, inflates, target, &limits), &limits)).await
            }
            None => permit.hold_during(pin!(self.receive(head, target, call, &limits))).await,
        }
    }

    async fn fetch_head(
        &self,
        mut request: Request,
        call: &Call,
        limits: &Limits,
    ) -> Result<reqwest::Response, BoxError> {
        let direct = self.transport.would_proxy_loopback(request.url())
            && self.guard.has_credentials(&request);
        let transport = self.transport.ready(direct).await?;
        call.tries.note_sent();
        let upload = Upload::watch(&mut request);
        let head = unless_stalled(pin!(transport.call(request)), upload, limits.stall).await;
        match &head {
            Ok(head) if head.status() == StatusCode::INTERNAL_SERVER_ERROR => call.tries.note_500(),
            Ok(head) if is_turned_away(head.status()) => call.tries.note_turned_away(),
            Err(error) if never_left(error) => call.tries.note_turned_away(),
            _ => {}
        }
        head
    }

    async fn receive(
        &self,
        head: reqwest::Response,
        target: &Target,
        call: &Call,
        limits: &Limits,
    ) -> Result<Response> {
        // Most throttles show in the head, so the pause need not wait for the body. Google's do not.
        let key = call.queue_key(&target.url, call.holds);
        let pause = |reply: &Response| self.gate.pause_if_throttled(key, reply);
        if !head.status().is_success() {
            pause(&head_alone(&head, limits));
        }
        read_reply(head, limits, target, call.expected.as_deref()).await.inspect(pause)
    }
}

/// hyper sends no length for an absent body, and IIS and Google answer that with 411.
fn state_empty_body(request: &mut Request) {
    let is_empty = request.body().is_none_or(|body| body.as_bytes().is_some_and(<[u8]>::is_empty));
    if is_empty && matches!(*request.method(), Method::POST | Method::PUT | Method::PATCH) {
        request.headers_mut().insert(CONTENT_LENGTH, HeaderValue::from_static("0"));
    }
}
