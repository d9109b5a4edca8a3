//! A poll that is redirected with a hint.
//!
//! The poller waits out that hint, and the next poll goes where the redirect points. So the wait
//! survives a dropped future, goes into tokens, and never holds up a caller that polls only once.

use reqwest::Request;
use url::Url;

use super::{HttpOperation, next_hop::NextHop};
use crate::{
    Error, Response, Result,
    pipeline::{Call, MOST_HOPS, turn_into_get},
    reply::link::parse_http_url,
    secrets::Secrets,
    sync::lock,
    token::damaged,
};

impl HttpOperation {
    /// Has the next poll follow a redirect that the client remembers, if there is one.
    pub(super) fn go_on_at(&self, remembered: Option<Box<NextHop>>) {
        if remembered.is_some() {
            *lock(&self.next_hop) = remembered;
        }
    }

    /// Sends a poll or a fetch, to the hop that an earlier one was redirected to if there is one.
    pub(super) async fn send_poll(&self, mut request: Request, mut call: Call) -> Result<Response> {
        let hop = lock(&self.next_hop).clone();
        let url = hop.as_deref().and_then(|hop| self.redirect(&mut request, hop)).transpose()?;
        call.defers_redirects = true;
        match self.client.stack().send(request, call).await {
            Ok(reply) => {
                *lock(&self.next_hop) = None;
                let url = url.filter(|_| reply.redirect_url().is_none());
                Ok(url.into_iter().fold(reply, Response::redirected_to))
            }
            Err(paused) if paused.is_deferred() => Err(paused),
            Err(error) => Err(self.note_next_hop(error, hop.map_or(0, |hop| hop.count))),
        }
    }

    fn redirect(&self, request: &mut Request, hop: &NextHop) -> Option<Result<Url>> {
        let url = parse_http_url(hop.url.as_ref()?).map_err(damaged);
        Some(url.map(|url| {
            *request.url_mut() = self.client.admit(url, None, Secrets::NONE);
            request.headers_mut().remove(http::header::HOST);
            if hop.only_reads && !request.method().is_safe() {
                turn_into_get(request);
            }
            request.url().clone()
        }))
    }

    /// After any other error, the next poll begins at the polling URL again.
    fn note_next_hop(&self, error: Error, count: u8) -> Error {
        let hop = error.response().and_then(|reply| {
            let target = reply.attempt()?.next_hop.as_ref()?;
            Some(NextHop {
                url: Some(self.client.admit(target.url.clone(), None, reply.secrets()).into()),
                only_reads: target.method.is_safe(),
                count: count.saturating_add(1),
            })
        });
        let (hop, error) = match hop {
            Some(hop) if hop.count <= MOST_HOPS => (Some(Box::new(hop)), error.deferred()),
            Some(_) => {
                let message = format!("past the limit of {MOST_HOPS} redirects");
                (None, Error::protocol(message).with_source(error))
            }
            None => (None, error),
        };
        *lock(&self.next_hop) = hop;
        error
    }
}
