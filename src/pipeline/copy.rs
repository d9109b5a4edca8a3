//! Copies of a request, for the policies that send it more than once.

use reqwest::Request;

use super::Purpose;

/// A copy to send again, unless the body is a stream.
pub(super) fn copy(request: &Request, purpose: Purpose) -> Option<Request> {
    // reqwest's copy allocates extensions, which a poll does not have.
    let is_plain =
        purpose == Purpose::Poll && request.body().is_none() && request.timeout().is_none();
    if is_plain { Some(without_body(request)) } else { request.try_clone() }
}

pub(super) fn without_body(request: &Request) -> Request {
    let mut head = Request::new(request.method().clone(), request.url().clone());
    (*head.headers_mut(), *head.version_mut()) = (request.headers().clone(), request.version());
    head
}
