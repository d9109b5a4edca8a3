//! An HTTP operation's state, and how a protocol's step moves it on.

use std::{
    borrow::Cow,
    fmt,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU8, Ordering::Relaxed},
    },
};

use http::{HeaderMap, HeaderValue, StatusCode, header::CONTENT_TYPE};
use reqwest::Request;
use url::Url;
use uuid::Uuid;

use super::{Client, ending::Ending, final_cancel::FinalCancel, next_hop::NextHop};
use crate::{
    Protocol, Response, Result, Status, Update,
    pipeline::{Call, Purpose},
    protocol::{Ask, Outgoing, ResultLocation, Step, Tracker, UrlContext},
    redact,
    secrets::Secrets,
};

/// The [`Operation`](crate::Operation) behind an [`HttpPoller`](crate::HttpPoller). Only a
/// [`Client`] makes one.
pub struct HttpOperation {
    pub(super) client: Client,
    pub(super) request_id: Uuid,
    pub(super) id: Option<Box<str>>,
    pub(super) api_version: Option<Box<str>>,
    /// Absent if the start was also the end.
    pub(super) polling_url: Option<Url>,
    pub(super) tracker: Tracker,
    pub(super) stage: Stage,
    /// 404s and 409s in a row. They are errors, which cannot name a successor.
    pub(super) misses: AtomicU8,
    /// A redirect that is waited out comes as an error too.
    pub(super) next_hop: Mutex<Option<Box<NextHop>>>,
    /// Whether the link to the result has just been renewed, so that its refusal is no lapse.
    pub(super) has_fresh_link: AtomicBool,
    /// Set while [`Client::status`] polls.
    pub(super) is_prompt: AtomicBool,
    pub(super) final_cancel: FinalCancel,
}

#[derive(Clone)]
pub(super) enum Stage {
    Polling,
    Fetching(Box<Url>),
    Ended(Box<Ending>),
}

impl HttpOperation {
    pub(super) fn new(client: &Client, request_id: Uuid, tracker: Tracker, stage: Stage) -> Self {
        Self {
            client: client.clone(),
            request_id,
            id: None,
            api_version: None,
            polling_url: None,
            final_cancel: FinalCancel::default()
                .made_if(|| tracker.cancel_may_end(&client.0.protocol)),
            tracker,
            stage,
            misses: AtomicU8::new(0),
            next_hop: Mutex::default(),
            has_fresh_link: AtomicBool::new(false),
            is_prompt: AtomicBool::new(false),
        }
    }

    /// The request with the client's headers and the protocol's, and the call to send it in.
    pub(super) fn prepare(&self, outgoing: Outgoing, purpose: Purpose) -> (Request, Call) {
        let mut call = self.client.call(purpose, self.request_id);
        let mut request = self.client.prepare(outgoing.request);
        call.secrets = call.secrets.and_all(&self.tracker.strategy.secrets(&[]));
        call.is_prompt = self.is_prompt.load(Relaxed);
        call.unwanted_header = self.tracker.strategy.unwanted_header(request.url());
        self.client.add_shared(outgoing.shared, &mut request, &mut call);
        if outgoing.is_json {
            request
                .headers_mut()
                .entry(CONTENT_TYPE)
                .or_insert(HeaderValue::from_static("application/json"));
        }
        call.prefers_json = purpose == Purpose::Poll && !self.client.0.shared.has_own_accept;
        (request, call)
    }

    /// Lends the protocol what it needs for a URL from a reply that may echo these secrets.
    pub(super) fn with_urls<T>(
        &self,
        echoed: &Secrets,
        read: impl FnOnce(UrlContext<'_>) -> T,
    ) -> T {
        read(UrlContext { origins: &self.client, admit: &|url| self.admit(url, echoed) })
    }

    /// The operation's id, as far as it and the last report tell.
    pub(super) fn id_given(&self, report: Option<&Response>) -> Option<String> {
        self.id.as_deref().map(Into::into).or_else(|| {
            let url = self.polling_url.as_ref().filter(|it| !self.tracker.may_be_resource(it));
            let segment = url.and_then(|url| url.path_segments()?.rfind(|it| !it.is_empty()));
            let segment = segment.filter(|it| it.contains(|c: char| c.is_ascii_digit()));
            match (report.and_then(Response::operation_id), segment) {
                // ARM's `id` is the whole path.
                (Some(id), Some(segment)) if id.contains('/') => Some(segment.into()),
                (id, segment) => id.or(segment.map(Into::into)),
            }
        })
    }

    pub(super) fn protocol(&self) -> &Protocol {
        &self.client.0.protocol
    }

    pub(super) fn admit(&self, url: Url, echoed: &Secrets) -> Url {
        self.client.admit(url, self.api_version.as_deref(), echoed)
    }

    pub(super) fn end_without_reply(&self, status: Status) -> Update<Self> {
        self.end(Ending::new(status, Response::new(StatusCode::NO_CONTENT, &HeaderMap::new(), [])))
    }

    pub(super) fn end(&self, ending: Ending) -> Update<Self> {
        let (step, reply) = (Step::new(ending.status), ending.reply.clone());
        let ended = self.at(Stage::Ended(Box::new(ending)));
        ended.report(&step, &reply).with_successor(ended)
    }

    /// The update for the step that led to this stage.
    pub(super) fn report(&self, step: &Step, reply: &Response) -> Update<Self> {
        // The work is over, but only the reply to the fetch can tell whether it succeeded.
        let may_fail = self.next_fetch().is_some() && self.tracker.strategy.may_end_at(Ask::Result);
        let status = if may_fail { Status::Running } else { step.status };
        let mut update = Update::new(status, reply.without_attempt());
        if let Some(word) = &step.word {
            update = update.with_word(&self.without_secrets(word, reply));
        }
        if let Some(percent) = step.percent {
            update = update.with_percent(percent);
        }
        match &self.stage {
            Stage::Polling => update.retry_after = reply.retry_after().or(step.hint),
            Stage::Ended(ending) if ending.is_complete() && self.next_fetch().is_none() => {
                update.ending = Some(self.outcome(ending))
            }
            _ => {}
        }
        update
    }

    pub(super) fn outcome(&self, ending: &Ending) -> Result<Response> {
        ending.outcome().map_err(|error| error.without(&self.secrets()))
    }

    /// What no log or error may show. A token may hold those that the service itself gave.
    pub(super) fn secrets(&self) -> Secrets {
        let secrets = self.client.secrets().and_all(&self.tracker.strategy.secrets(&[]));
        self.polling_url.iter().fold(secrets, Secrets::and_signature_of)
    }

    /// The id for a person or a log. Some services give a URL as the id.
    pub(super) fn shown_id(&self, report: Option<&Response>) -> Option<String> {
        let id = self.id_given(report)?;
        let shown = if id.contains(['/', '?']) {
            redact::url(&id, &[])
        } else {
            redact::printable(&id).into()
        };
        Some(self.secrets().erased(shown))
    }

    /// Most words are a few letters, which are not worth searching on every poll.
    pub(super) fn without_secrets<'a>(&self, word: &'a str, reply: &Response) -> Cow<'a, str> {
        if word.len() <= 16 && word.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_') {
            return Cow::Borrowed(word);
        }
        Cow::Owned(self.secrets().and_all(reply.secrets()).erased(word.to_owned()))
    }

    /// This operation at another stage.
    pub(super) fn at(&self, stage: Stage) -> Self {
        Self {
            client: self.client.clone(),
            request_id: self.request_id,
            id: self.id.clone(),
            api_version: self.api_version.clone(),
            polling_url: self.polling_url.clone(),
            tracker: self.tracker.clone(),
            stage,
            misses: AtomicU8::new(0),
            next_hop: Mutex::default(),
            has_fresh_link: AtomicBool::new(false),
            is_prompt: AtomicBool::new(false),
            final_cancel: self.final_cancel.clone(),
        }
    }
}

impl Stage {
    /// The stage that a step leads to.
    pub(super) fn after(step: &mut Step, reply: &Response, client: &Client) -> Self {
        match &step.result {
            _ if !step.status.is_final() => Self::Polling,
            ResultLocation::Url(url) if step.status == Status::Succeeded => {
                Self::Fetching(url.clone())
            }
            _ => Self::Ended(Box::new(Ending::after(step, reply, client.secrets()))),
        }
    }
}

impl fmt::Debug for HttpOperation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpOperation").field("id", &self.id).finish_non_exhaustive()
    }
}
