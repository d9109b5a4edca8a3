//! Follows redirects. reqwest would hide a 302 from a protocol, and pass key headers to any origin.

use std::{sync::Arc, time::Duration};

use http::{Method, StatusCode, header};
use reqwest::Request;
use tokio::time::sleep;

use super::{
    Next, Policy, Purpose, Trust,
    copy::{copy, without_body},
};
use crate::{
    Error, Response, Result, redact,
    reply::{Target, link::resolve},
    schedule::FOREVER,
};

pub(crate) const MOST_HOPS: u8 = 20;

/// Only a poll waits longer than this for the next hop. Other callers get the hint in an error.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Redirect {
    /// Knows the endpoint, onto which a client behind a gateway moves every URL.
    pub(crate) trust: Arc<Trust>,
    /// A poll cuts a redirect's `Retry-After` to this.
    pub(crate) longest_poll_wait: Duration,
}

impl Policy for Redirect {
    async fn send(&self, mut request: Request, next: Next) -> Result<Response> {
        let mut hops = 0;
        loop {
            let (mut spare, has_body) = match copy(&request, next.purpose()) {
                Some(copy) => (copy, true),
                None => (without_body(&request), false),
            };
            let reply = next.clone().run(request).await?;
            let followed = match reply.status().as_u16() {
                301 | 302 => spare.method().is_safe() && has_body,
                303 => true,
                307 | 308 => has_body,
                _ => false,
            };
            // A redirect stays marked as cut only if the protocol needs its body.
            let link = (followed && !next.expects(&reply) && !reply.is_cut())
                .then(|| reply.link("location"));
            let Some(link) = link.flatten() else {
                return Ok(if hops == 0 {
                    reply
                } else {
                    reply.redirected_to(spare.url().clone())
                });
            };
            if hops == MOST_HOPS {
                let url = redact::url(spare.url().as_str(), &[]);
                let message = format!("past the limit of {MOST_HOPS} redirects, at {url}");
                return Err(Error::protocol(message).with_response(&reply));
            }
            let target =
                resolve(spare.url(), &link).map_err(|error| error.with_response(&reply))?;
            *spare.url_mut() = self.trust.rebase(target);
            spare.headers_mut().remove(header::HOST);
            if reply.status() == StatusCode::SEE_OTHER && spare.method() != Method::HEAD {
                turn_into_get(&mut spare);
            }
            match reply.retry_after().filter(|hint| !hint.is_zero()) {
                Some(_) if next.call().defers_redirects || next.call().is_prompt => {
                    return Ok(reply.with_next_hop(Target::of(&spare)));
                }
                Some(hint) if next.purpose() == Purpose::Poll => {
                    sleep(hint.min(self.longest_poll_wait).min(FOREVER)).await;
                }
                Some(hint) if hint > LONGEST_WAIT => {
                    return Ok(reply.with_next_hop(Target::of(&spare)));
                }
                Some(hint) => sleep(hint).await,
                None => {}
            }
            (request, hops) = (spare, hops + 1);
        }
    }
}

pub(crate) fn turn_into_get(request: &mut Request) {
    *request.method_mut() = Method::GET;
    *request.body_mut() = None;
    for name in [header::CONTENT_TYPE, header::CONTENT_LENGTH, header::CONTENT_ENCODING] {
        request.headers_mut().remove(name);
    }
}
