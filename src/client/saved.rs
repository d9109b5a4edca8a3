//! An HTTP operation's state in a token. This is format 1: see docs/tokens.md before changing it.

use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::{Position, Url};

use super::{
    Client, HttpOperation,
    ending::Ending,
    final_cancel::FinalCancel,
    goal::Goal,
    next_hop::NextHop,
    operation::Stage,
    saved_reply::{SavedReply, restore_headers, save_headers},
};
use crate::{
    Error, ErrorKind, Protocol, Result, ServiceError, Status,
    protocol::{Ask, Resuming, SavedProtocol, SavedTracker, Tracker, UrlContext},
    redact::printable,
    reply::{decides_route, json::Json},
    secrets::Secrets,
    sync::lock,
    token::{another_kind, damaged},
};

/// A larger last reply is asked for again on resuming, which keeps tokens short.
const LARGEST_EMBEDDED: usize = 16 * 1024;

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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    next_hop: Option<Box<NextHop>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    fresh_link: bool,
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
        reason_at: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        word: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        unreadable: Option<String>,
    },
}

impl HttpOperation {
    pub(super) fn save(&self) -> Result<Value> {
        let (scope, secrets) = (&self.client.0, self.client.secrets());
        let stage = self.save_stage()?;
        let asks_again = matches!(
            (&self.stage, &stage),
            (Stage::Ended(_), SavedStage::Polling | SavedStage::Fetching(_))
        );
        let saved = Saved {
            name: scope.operation_name.clone(),
            protocol: Some(scope.protocol.save()).filter(|it| *it != Protocol::azure().save()),
            url: self.polling_url.as_ref().map(|url| self.tracker.saved_url(url)),
            tracker: if asks_again { self.tracker.rewound().save() } else { self.tracker.save() },
            stage,
            request_id: self.request_id.to_string(),
            id: self.id.clone().filter(|id| !secrets.appear_in(id)),
            api_version: self.api_version.clone(),
            headers: save_headers(&scope.headers, &secrets),
            misses: self.misses.load(Relaxed),
            // Whoever resumes may want the result, and must not be led to the download instead.
            next_hop: lock(&self.next_hop)
                .clone()
                .filter(|_| matches!(self.next_fetch(), None | Some(Ask::Result))),
            fresh_link: self.has_fresh_link.load(Relaxed),
        };
        let mut saved = serde_json::to_value(saved).map_err(Error::other)?;
        if !secrets.is_empty() {
            sweep(&mut saved, &self.client.credentials())?;
        }
        Ok(saved)
    }

    fn save_stage(&self) -> Result<SavedStage> {
        let ending = match &self.stage {
            Stage::Polling if self.final_cancel.is_accepted() => {
                return Ok(SavedStage::CancelAccepted);
            }
            Stage::Polling => {
                let start = self
                    .tracker
                    .strategy
                    .fallback()
                    .filter(|it| it.body().len() <= LARGEST_EMBEDDED);
                let start = start.and_then(|it| SavedReply::of(it, &self.client.secrets()));
                return Ok(start.map_or(SavedStage::Polling, SavedStage::PollingWithFallback));
            }
            Stage::Fetching(url) => return Ok(SavedStage::Fetching(self.tracker.saved_url(url))),
            Stage::Ended(ending) => ending,
        };
        let can_ask_again = self.polling_url.is_some() || ending.fetched_from.is_some();
        // A first page's link may lapse, or be relative to where its poll was redirected.
        let is_a_page =
            matches!(self.client.0.goal, Goal::Pages) && ending.status == Status::Succeeded;
        let embeds =
            !can_ask_again || (ending.reply.body().len() <= LARGEST_EMBEDDED && !is_a_page);
        match embeds.then(|| SavedReply::of(&ending.reply, &self.client.secrets())).flatten() {
            Some(reply) => Ok(SavedStage::Ended {
                status: ending.status,
                reply,
                reason: ending.reason.as_ref().map(ServiceError::to_json),
                reason_at: ending.reason_at.as_ref().map(|url| self.tracker.saved_url(url)),
                word: ending.word.clone(),
                unreadable: ending.unreadable.clone(),
            }),
            None if can_ask_again => Ok(match &ending.fetched_from {
                Some(url) => SavedStage::Fetching(self.tracker.saved_url(url)),
                None => SavedStage::Polling,
            }),
            None => Err(Error::new(
                ErrorKind::Token,
                "no token is given: the result holds a credential",
            )),
        }
    }

    /// A token is input like any other: its URLs pass the same checks as a service's.
    pub(super) fn restore(client: &Client, saved: Saved, is_trusted: bool) -> Result<Self> {
        let is_own_protocol = saved.protocol.as_ref() == Some(&client.0.protocol.save());
        let client =
            scope_for(&named(client, saved.name)?, saved.protocol, &saved.headers, is_trusted)?;
        let restore_reply = |reply: &SavedReply| {
            Ok::<_, Error>(
                reply.restore(client.stack().wire.limits.depth)?.may_echo(client.secrets()),
            )
        };
        let fallback = match &saved.stage {
            SavedStage::PollingWithFallback(start) => Some(restore_reply(start)?),
            _ => None,
        };
        let resuming = Resuming {
            fallback,
            given: &client.0.variables,
            is_trusted: is_trusted || is_own_protocol,
        };
        let tracker = Tracker::restore(&client.0.protocol, saved.tracker, resuming)?;
        let admit = |url| client.admit(url, saved.api_version.as_deref(), Secrets::NONE);
        let urls = UrlContext { origins: &client, admit: &admit };
        let url = |ask, text: &str| tracker.restored_url(ask, text, urls).map_err(damaged);
        let is_canceled = matches!(saved.stage, SavedStage::CancelAccepted);
        let stage = match saved.stage {
            SavedStage::Polling
            | SavedStage::PollingWithFallback(_)
            | SavedStage::CancelAccepted => Stage::Polling,
            SavedStage::Fetching(result) => Stage::Fetching(Box::new(url(Ask::Result, &result)?)),
            SavedStage::Ended { status, .. } if !status.is_final() => {
                return Err(damaged("its ending has a status that is not final"));
            }
            SavedStage::Ended { status, reply, reason, reason_at, word, unreadable } => {
                Stage::Ended(Box::new(Ending {
                    status,
                    reply: restore_reply(&reply)?,
                    reason: reason
                        .and_then(|it| ServiceError::from_json(Json::new(&it.to_string()))),
                    reason_at: reason_at
                        .map(|it| url(Ask::Reason, &it).map(Box::new))
                        .transpose()?,
                    word,
                    unreadable,
                    fetched_from: None,
                }))
            }
        };
        let polling_url = match (saved.url.map(|it| url(Ask::Poll, &it)), &stage) {
            (Some(url), Stage::Polling) => Some(url?),
            // The last poll may have left a variable that no further poll could use.
            (url, _) => url.and_then(Result::ok),
        };
        let request_id =
            saved.request_id.parse().map_err(|_| damaged("its request id is no UUID"))?;
        let mut operation = Self {
            polling_url,
            id: saved.id.map(|id| printable(&id).into()),
            api_version: saved.api_version,
            misses: saved.misses.into(),
            has_fresh_link: saved.fresh_link.into(),
            next_hop: saved.next_hop.map(|hop| Box::new(hop.restore(is_trusted))).into(),
            ..Self::new(&client, request_id, tracker, stage)
        };
        if is_canceled {
            operation.final_cancel = FinalCancel::accepted();
        }
        Ok(operation)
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
    is_trusted: bool,
) -> Result<Client> {
    let protocol = protocol.unwrap_or_else(|| Protocol::azure().save());
    let mut added = restore_headers(headers)?;
    let routing: Vec<_> =
        added.keys().filter(|name| decides_route(name.as_str())).cloned().collect();
    for name in client.0.headers.keys().chain(&routing) {
        added.remove(name);
    }
    // Sharing the client's scope keeps a fleet of resumed pollers small.
    if added.is_empty() && protocol == client.0.protocol.save() {
        return Ok(client.clone());
    }
    let protocol = client.0.protocol.restore(protocol, is_trusted)?;
    Ok(client.with(|scope| {
        scope.protocol = protocol;
        scope.headers.extend(added);
    }))
}

/// The last check that a state holds no credential. One in a URL's query is taken out. Anywhere else
/// it may be needed, so no token is given.
fn sweep(state: &mut Value, secrets: &Secrets) -> Result<()> {
    match state {
        Value::Array(items) => items.iter_mut().try_for_each(|item| sweep(item, secrets)),
        Value::Object(members) => {
            members.values_mut().try_for_each(|member| sweep(member, secrets))
        }
        Value::String(text) if secrets.appear_in(text) => {
            let mut searched_from = 0;
            if let Some(mut url) = Url::parse(text).ok().filter(Url::has_host) {
                secrets.strip(&mut url);
                secrets.erase_from_query(&mut url);
                // A host's name is no secret, even if a password is the same word.
                searched_from = url[..Position::BeforePath].len();
                *text = url.into();
            }
            if secrets.are_revealed_by(&text[searched_from..]) {
                let message =
                    "no token is given, because it would hold a credential that the service echoed";
                return Err(Error::new(ErrorKind::Token, message));
            }
            Ok(())
        }
        _ => Ok(()),
    }
}

fn is_zero(count: &u8) -> bool {
    *count == 0
}
