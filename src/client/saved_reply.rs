//! Replies and headers in a token, without the credentials that they may hold.

use base64::{Engine, engine::general_purpose::STANDARD};
use http::{HeaderMap, StatusCode};
use serde::{Deserialize, Serialize};

use crate::{
    Response, Result,
    reply::{header_field, is_sensitive},
    secrets::Secrets,
    token::damaged,
};

/// More would be no operation's; a token is not to fill a header map to its brim.
const MOST_HEADERS: usize = 1024;

#[derive(Serialize, Deserialize)]
pub(super) struct SavedReply {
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

impl SavedReply {
    /// Nothing, if the body or the link to the next page echoes a credential.
    pub(super) fn of(reply: &Response, secrets: &Secrets) -> Option<Self> {
        let secrets = &secrets.clone().and_all(reply.secrets());
        // Without its link, the first page would pass for the only one.
        let next_page = reply.next_link().unwrap_or_default();
        if secrets.appear_in(&reply.text_lossy()) || secrets.appear_in(&next_page) {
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

    pub(super) fn restore(&self, max_depth: u16) -> Result<Response> {
        let status = StatusCode::from_u16(self.status).map_err(damaged)?;
        let body = match &self.body {
            SavedBody::Text(text) => text.clone().into_bytes(),
            SavedBody::Base64(text) => STANDARD.decode(text).map_err(damaged)?,
        };
        Ok(Response::with_max_depth(status, &restore_headers(&self.headers)?, &body, max_depth))
    }
}

pub(super) fn save_headers(headers: &HeaderMap, secrets: &Secrets) -> Vec<(String, String)> {
    let plain = headers.iter().filter(|(name, value)| !is_sensitive(name, value));
    let texts =
        plain.filter_map(|(name, value)| Some((name, str::from_utf8(value.as_bytes()).ok()?)));
    let safe = texts.filter(|(_, value)| !secrets.appear_in(value));
    safe.map(|(name, value)| (name.to_string(), value.to_owned())).take(MOST_HEADERS).collect()
}

pub(super) fn restore_headers(saved: &[(String, String)]) -> Result<HeaderMap> {
    let allowed = |(name, value): &_| saved.len() <= MOST_HEADERS && !is_sensitive(name, value);
    let headers: Option<_> = saved.iter().map(|it| header_field(it).filter(allowed)).collect();
    headers.ok_or_else(|| damaged("it holds a header that it cannot"))
}
