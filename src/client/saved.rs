//! An HTTP operation's state in a token. This is format 1: see docs/tokens.md before changing it.

use std::sync::atomic::Ordering::Relaxed;

use base64::{Engine, engine::general_purpose::STANDARD};
use http::{HeaderMap, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use super::{Client, HttpOperation, ending::Ending, operation::Stage};
use crate::{
    Error, ErrorKind, Protocol, Response, Result, ServiceError, Status,
    pipeline::is_sensitive,
    protocol::{SavedProtocol, SavedTracker, Tracker},
    reply::{header_field, json::Json, link::parse_http_url},
    secrets::Secrets,
    token::{another_kind, damaged},
};

/// A larger last reply is asked for again on resuming, which keeps tokens short.
const LARGEST_EMBEDDED: usize = 16 * 1024;

/// More would be no operation's; a token is not to fill a header map to its brim.
const MOST_HEADERS: usize = 1024;

#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    name: Option<Box<str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    protocol: Option<SavedProtocol>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    url: Option<String>,
    #[serde(rename = "course")]
    tracker: SavedTracker,
    stage: SavedStage,
    request_id: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    id: Option<Box<str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    api_version: Option<Box<str>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    headers: Vec<(String, String)>,
    #[serde(default, skip_serializing_if = "is_zero")]
    misses: u8,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SavedStage {
    Polling,
    /// Polling, with the start's reply in case the monitor does not exist.
    #[serde(rename = "stand-in")]
    PollingWithFallback(SavedReply),
    /// A cancel that is itself the ending has been accepted.
    CancelAccepted,
    Fetching(String),
    Ended {
        status: Status,
        reply: SavedReply,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        reason: Option<Value>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        word: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        unreadable: Option<String>,
    },
}

#[derive(Serialize, Deserialize)]
struct SavedReply {
    status: u16,
    headers: Vec<(String, String)>,
    body: SavedBody,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SavedBody {
    Text(String),
    Base64(String),
}

impl HttpOperation {
    pub(super) fn save(&self) -> Result<Value> {
        let scope = &self.client.0;
        let saved = Saved {
            name: scope.operation_name.clone(),
            protocol: Some(scope.protocol.save()).filter(|it| *it != Protocol::azure().save()),
            url: self.polling_url.as_ref().map(Url::to_string),
            tracker: self.tracker.save(),
            stage: self.save_stage()?,
            request_id: self.request_id.to_string(),
            id: self.id.clone(),
            api_version: self.api_version.clone(),
            headers: save_headers(&scope.headers, &self.client.secrets()),
            misses: self.misses.load(Relaxed),
        };
        serde_json::to_value(saved).map_err(Error::other)
    }

    fn save_stage(&self) -> Result<SavedStage> {
        let ending = match &self.stage {
            Stage::Polling if self.canceled.load(Relaxed) => {
                return Ok(SavedStage::CancelAccepted);
            }
            Stage::Polling => {
                let start =
                    self.tracker.fallback().filter(|it| it.body().len() <= LARGEST_EMBEDDED);
                let start = start.and_then(|it| SavedReply::of(it, &self.client.secrets()));
                return Ok(start.map_or(SavedStage::Polling, SavedStage::PollingWithFallback));
            }
            Stage::Fetching(url) => return Ok(SavedStage::Fetching(url.to_string())),
            Stage::Ended(ending) => ending,
        };
        let can_ask_again = self.polling_url.is_some();
        let embeds = !can_ask_again || ending.reply.body().len() <= LARGEST_EMBEDDED;
        match embeds.then(|| SavedReply::of(&ending.reply, &self.client.secrets())).flatten() {
            Some(reply) => Ok(SavedStage::Ended {
                status: ending.status,
                reply,
                reason: ending.reason.as_ref().map(ServiceError::to_json),
                word: ending.word.clone(),
                unreadable: ending.unreadable.clone(),
            }),
            None if can_ask_again => Ok(SavedStage::Polling),
            None => Err(Error::new(
                ErrorKind::Token,
                "no token is given: the result holds a credential",
            )),
        }
    }

    /// A token is input like any other: its URLs pass the same checks as a service's.
    pub(super) fn restore(client: &Client, saved: Saved) -> Result<Self> {
        let client = scope_for(&named(client, saved.name)?, saved.protocol, &saved.headers)?;
        let url = |text: &str| match parse_http_url(text) {
            Ok(url) => Ok(client.admit(url, saved.api_version.as_deref(), Secrets::NONE)),
            Err(error) => Err(damaged(error)),
        };
        let ending = |status, reply: SavedReply| {
            let reply = reply.restore(client.stack().wire.limits.depth);
            reply.map(|reply| Ending::new(status, reply.may_echo(client.secrets())))
        };
        let canceled = matches!(saved.stage, SavedStage::CancelAccepted);
        let mut fallback = None;
        let stage = match saved.stage {
            SavedStage::Polling | SavedStage::CancelAccepted => Stage::Polling,
            SavedStage::PollingWithFallback(start) => {
                fallback = Some(start.restore(client.stack().wire.limits.depth)?);
                Stage::Polling
            }
            SavedStage::Fetching(result) => Stage::Fetching(Box::new(url(&result)?)),
            SavedStage::Ended { status, .. } if !status.is_final() => {
                return Err(damaged("its ending is none"));
            }
            SavedStage::Ended { status, reply, reason, word, unreadable } => {
                let reason =
                    reason.and_then(|it| ServiceError::from_json(Json::new(&it.to_string())));
                Stage::Ended(Box::new(Ending {
                    reason,
                    word,
                    unreadable,
                    ..ending(status, reply)?
                }))
            }
        };
        Ok(Self {
            polling_url: saved.url.as_deref().map(url).transpose()?,
            request_id: saved
                .request_id
                .parse()
                .map_err(|_| damaged("its request id is no UUID"))?,
            id: saved.id.map(|id| crate::redact::printable(&id).into()),
            api_version: saved.api_version,
            tracker: Tracker::restore(&client.0.protocol, saved.tracker, fallback),
            stage,
            misses: saved.misses.into(),
            canceled: canceled.into(),
            client,
        })
    }
}

/// The client under a token's name. A client with no name resumes any token.
fn named(client: &Client, name: Option<Box<str>>) -> Result<Client> {
    match (&client.0.operation_name, name) {
        (None, Some(name)) => Ok(client.with_operation_name(&name)),
        (Some(wanted), found) if found.as_ref() != Some(wanted) => {
            Err(another_kind(found.as_deref().unwrap_or("unnamed"), wanted))
        }
        _ => Ok(client.clone()),
    }
}

/// The client with a token's protocol and headers. Its own headers outrank the token's.
fn scope_for(
    client: &Client,
    protocol: Option<SavedProtocol>,
    headers: &[(String, String)],
) -> Result<Client> {
    let protocol = protocol.unwrap_or_else(|| Protocol::azure().save());
    let mut added = restore_headers(headers)?;
    for name in client.0.headers.keys().chain([&http::header::HOST]) {
        added.remove(name);
    }
    // Sharing the client's scope keeps a fleet of resumed pollers small.
    if added.is_empty() && protocol == client.0.protocol.save() {
        return Ok(client.clone());
    }
    let protocol = client.0.protocol.restore(protocol)?;
    Ok(client.with(|scope| {
        scope.protocol = protocol;
        scope.headers.extend(added);
    }))
}

impl SavedReply {
    /// Nothing, if the body echoes a credential.
    fn of(reply: &Response, secrets: &Secrets) -> Option<Self> {
        let secrets = &secrets.clone().and_all(reply.secrets());
        if secrets.appear_in(&reply.text_lossy()) {
            return None;
        }
        let body = match str::from_utf8(reply.body()) {
            Ok(text) => SavedBody::Text(text.to_owned()),
            Err(_) => SavedBody::Base64(STANDARD.encode(reply.body())),
        };
        Some(Self {
            status: reply.status().as_u16(),
            headers: save_headers(&reply.headers(), secrets),
            body,
        })
    }

    fn restore(self, max_depth: u16) -> Result<Response> {
        let status = StatusCode::from_u16(self.status).map_err(damaged)?;
        let body = match self.body {
            SavedBody::Text(text) => text.into_bytes(),
            SavedBody::Base64(text) => STANDARD.decode(text).map_err(damaged)?,
        };
        Ok(Response::with_max_depth(status, &restore_headers(&self.headers)?, &body, max_depth))
    }
}

fn save_headers(headers: &HeaderMap, secrets: &Secrets) -> Vec<(String, String)> {
    let plain = headers.iter().filter(|(name, value)| !is_sensitive(name, value));
    let texts =
        plain.filter_map(|(name, value)| Some((name, str::from_utf8(value.as_bytes()).ok()?)));
    let safe = texts.filter(|(_, value)| !secrets.appear_in(value));
    safe.map(|(name, value)| (name.to_string(), value.to_owned())).take(MOST_HEADERS).collect()
}

fn restore_headers(saved: &[(String, String)]) -> Result<HeaderMap> {
    let allowed = |(name, value): &_| saved.len() <= MOST_HEADERS && !is_sensitive(name, value);
    let headers: Option<_> = saved.iter().map(|it| header_field(it).filter(allowed)).collect();
    headers.ok_or_else(|| damaged("it holds a header that it cannot"))
}

fn is_zero(count: &u8) -> bool {
    *count == 0
}
