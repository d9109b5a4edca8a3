//! One poll, from the poller's `update` to the pipeline and back through the protocol.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU8, Ordering::Relaxed},
    },
};

use http::{Method, StatusCode};
use reqwest::Request;
use tokio::sync::OwnedSemaphorePermit;
use url::Url;
use uuid::Uuid;

use super::{Client, begin::Start, ending::Ending, missing::is_missing, request};
use crate::{
    Error, Operation, Protocol, Response, Result, Status, Update,
    pipeline::{Call, Purpose},
    protocol::{ResultLocation, Site, Step, Tracker},
    redact::Secrets,
};

/// The [`Operation`] behind an [`HttpPoller`](crate::HttpPoller). Only a [`Client`] makes one.
pub struct HttpOperation {
    pub(super) client: Client,
    pub(super) request_id: Uuid,
    pub(super) id: Option<Box<str>>,
    pub(super) api_version: Option<Box<str>>,
    /// Absent if the start was also the end.
    pub(super) polling_url: Option<Url>,
    pub(super) tracker: Tracker,
    pub(super) stage: Stage,
    /// 404s in a row. This and the next change without an update that could name a successor.
    pub(super) misses: AtomicU8,
    /// Whether the service accepted a cancel that is itself the ending.
    pub(super) canceled: AtomicBool,
}

pub(super) enum Stage {
    Polling,
    Fetching(Box<Url>),
    Ended(Box<Ending>),
}

impl Operation for HttpOperation {
    const KIND: &'static str = "http";
    type Output = Response;
    type Metadata = Response;

    async fn update(&self) -> Result<Update<Self>> {
        let url = match (&self.stage, &self.polling_url) {
            (Stage::Ended(ending), _) => return ending.again(),
            (Stage::Polling, _) if self.canceled.load(Relaxed) => {
                return Ok(self.end_without_reply(Status::Canceled));
            }
            (Stage::Fetching(url), _) => &**url,
            (Stage::Polling, Some(url)) => url,
            (Stage::Polling, None) => return Err(Error::protocol("there is nothing to poll")),
        };
        let pass = self.client.0.stack.gate.lobby(url, self.client.0.throttle_key.as_deref()).await;
        // Boxed, so that a poll that waits in the lobby stays small.
        Box::pin(self.ask(url, pass)).await
    }

    async fn cancel(&self) -> Result<()> {
        let Some(polling_url) = &self.polling_url else { return Ok(()) };
        let (cancel, url) = self.tracker.cancel_request(self.protocol(), polling_url)?;
        let (method, headers) = cancel.method_and_headers()?;
        let mut request = Request::new(method, self.admit(url));
        (*request.headers_mut(), *request.body_mut()) = (headers, cancel.body.map(Into::into));
        let call = Arc::new(self.client.call(Purpose::Cancel, self.request_id));
        let asked = call.send(self.client.prepare(request)).await;
        asked.map_err(|error| error.context("could not cancel"))?;
        self.canceled.fetch_or(cancel.ends, Relaxed);
        Ok(())
    }

    fn serialize(&self) -> Result<serde_json::Value> {
        self.save()
    }
}

impl HttpOperation {
    /// The operation that a start's reply opens, and that reply as its first update.
    pub(super) fn begin(
        client: &Client,
        start: Start,
        reply: &Response,
        call: &Call,
    ) -> Result<(Self, Update<Self>)> {
        let api_version: Option<Box<str>> = request::api_version(&start.url).map(Into::into);
        let admit = |url| client.admit(call.stripped(url), api_version.as_deref());
        let url = call.moved_to().unwrap_or(start.url);
        let (mut step, tracker) =
            client.0.protocol.read_start(&start.method, &url, reply, Site { admit: &admit })?;
        let operation = Self {
            client: client.clone(),
            request_id: start.request_id,
            id: start.operation_id.or_else(|| reply.operation_id()).map(Into::into),
            api_version,
            polling_url: step.next.take(),
            tracker,
            stage: stage_after(&mut step, reply, call).unwrap_or(Stage::Polling),
            misses: AtomicU8::new(0),
            canceled: AtomicBool::new(false),
        };
        let update = report(&step, reply, &operation.stage);
        Ok((operation, update))
    }

    pub(super) fn protocol(&self) -> &Protocol {
        &self.client.0.protocol
    }

    pub(super) fn admit(&self, url: Url) -> Url {
        self.client.admit(url, self.api_version.as_deref())
    }

    /// Polls, or fetches the result.
    async fn ask(&self, url: &Url, pass: Option<OwnedSemaphorePermit>) -> Result<Update<Self>> {
        let (client, polling) = (self.client.clone(), matches!(self.stage, Stage::Polling));
        let method = if polling { self.tracker.poll_method(self.protocol()) } else { Method::GET };
        let call = self.client.call(Purpose::Poll, self.request_id).holding(pass);
        let call = Arc::new(call.wanting(move |it| polling && client.0.protocol.is_report(it)));
        let outcome = call.send(self.client.prepare(Request::new(method, url.clone()))).await;
        if let Err(error) = &outcome
            && is_missing(error)
        {
            return Box::pin(self.missing(url, error.clone())).await;
        }
        self.misses.store(0, Relaxed);
        let reply = outcome?;
        if !polling {
            return Ok(Update::succeeded(self.protocol().result_in(&reply), reply));
        }
        self.read_poll(url, &reply, &call).map_err(|error| {
            let error = reply.retry_after().into_iter().fold(error, Error::with_retry_after);
            error.not_an_ending().with_response(&reply).without(&call.secrets())
        })
    }

    fn read_poll(&self, url: &Url, reply: &Response, call: &Call) -> Result<Update<Self>> {
        let moved_to = call.moved_to();
        let url = moved_to.as_ref().unwrap_or(url);
        let admit = |url| self.admit(call.stripped(url));
        let (mut step, tracker) =
            self.protocol().read_poll(&self.tracker, url, reply, Site { admit: &admit })?;
        let next = step.next.take().filter(|next| Some(next) != self.polling_url.as_ref());
        let stage = stage_after(&mut step, reply, call);
        let update = report(&step, reply, stage.as_ref().unwrap_or(&self.stage));
        if tracker == self.tracker && next.is_none() && stage.is_none() {
            return Ok(update);
        }
        let mut successor = self.at(stage.unwrap_or(Stage::Polling));
        successor.polling_url = next.or(successor.polling_url);
        successor.tracker = tracker;
        Ok(update.with_successor(successor))
    }

    pub(super) fn end_without_reply(&self, status: Status) -> Update<Self> {
        let no_content = Response::new(StatusCode::NO_CONTENT, &http::HeaderMap::new(), []);
        self.end(Ending::new(status, no_content, Secrets::default()))
    }

    pub(super) fn end(&self, ending: Ending) -> Update<Self> {
        let update = ending.attach(Update::new(ending.status, ending.reply.clone()));
        update.with_successor(self.at(Stage::Ended(Box::new(ending))))
    }

    /// This operation at another stage.
    fn at(&self, stage: Stage) -> Self {
        Self {
            client: self.client.clone(),
            request_id: self.request_id,
            id: self.id.clone(),
            api_version: self.api_version.clone(),
            polling_url: self.polling_url.clone(),
            tracker: self.tracker.clone(),
            stage,
            misses: AtomicU8::new(0),
            canceled: AtomicBool::new(self.canceled.load(Relaxed)),
        }
    }
}

/// The stage that a final step leads to.
fn stage_after(step: &mut Step, reply: &Response, call: &Call) -> Option<Stage> {
    if !step.status.is_final() {
        return None;
    }
    let mut ending = Ending::new(step.status, reply.clone(), call.secrets());
    match std::mem::replace(&mut step.result, ResultLocation::Reply) {
        _ if step.status != Status::Succeeded => ending.reason = step.error.take().map(|it| *it),
        ResultLocation::Url(url) => return Some(Stage::Fetching(url)),
        ResultLocation::Here(result) => ending.reply = result,
        ResultLocation::Unreadable(why) => ending.unreadable = Some(why),
        ResultLocation::Reply | ResultLocation::Link(_) => {}
    }
    Some(Stage::Ended(Box::new(ending)))
}

fn report(step: &Step, reply: &Response, stage: &Stage) -> Update<HttpOperation> {
    let mut update = Update::new(step.status, reply.clone());
    update = step.word.as_deref().into_iter().fold(update, Update::with_word);
    update = step.percent.into_iter().fold(update, Update::with_percent);
    match stage {
        Stage::Polling => Update { retry_after: reply.retry_after(), ..update },
        Stage::Fetching(_) => update,
        Stage::Ended(ending) => ending.attach(update),
    }
}

impl fmt::Debug for HttpOperation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpOperation").field("id", &self.id).finish_non_exhaustive()
    }
}
