//! Follows redirects. reqwest would hide a 302 from a protocol, and pass key headers to any origin.

use http::{Method, StatusCode, header};
use reqwest::Request;

use super::{Next, call::head_of, policy::Pending};
use crate::{Error, redact, reply::link::resolve};

const MOST_HOPS: usize = 20;

pub(super) fn follow(mut request: Request, next: Next) -> Pending {
    Box::pin(async move {
        let mut hops = 0;
        loop {
            let (mut spare, replayable) = match next.call.copy(&request) {
                Some(copy) => (copy, true),
                None => (head_of(&request), false),
            };
            let reply = next.forward(request).await?;
            let followed = match reply.status().as_u16() {
                301 | 302 => spare.method().is_safe() && replayable,
                303 => true,
                307 | 308 => replayable,
                _ => false,
            };
            let link = (followed && !next.call.wants(&reply)).then(|| reply.link("location"));
            let Some(link) = link.flatten() else { return Ok(reply) };
            if hops == MOST_HOPS {
                let url = redact::url(spare.url().as_str(), &[]);
                let message = format!("past the limit of {MOST_HOPS} redirects, at {url}");
                return Err(Error::protocol(message).with_response(&reply));
            }
            let target =
                resolve(spare.url(), &link).map_err(|error| error.with_response(&reply))?;
            *spare.url_mut() = next.call.stack.trust.rebase(target);
            spare.headers_mut().remove(header::HOST);
            if reply.status() == StatusCode::SEE_OTHER && spare.method() != Method::HEAD {
                turn_into_get(&mut spare);
            }
            next.call.trail().moved_to = Some(Box::new(spare.url().clone()));
            (request, hops) = (spare, hops + 1);
        }
    })
}

fn turn_into_get(request: &mut Request) {
    *request.method_mut() = Method::GET;
    *request.body_mut() = None;
    for name in [header::CONTENT_TYPE, header::CONTENT_LENGTH, header::CONTENT_ENCODING] {
        request.headers_mut().remove(name);
    }
}
