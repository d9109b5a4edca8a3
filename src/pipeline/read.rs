//! Waits for a reply and buffers it, within the limits on time and size.

use std::{
    pin::{Pin, pin},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{TryFutureExt, future::poll_immediate};
use tokio::time::{Instant, timeout_at};

use super::{transport::no_reply, upload::Upload};
use crate::{
    Error, ErrorKind, Response, Result,
    error::BoxError,
    reply::{Attempt, Buffer, Expects, Target},
};

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) stall: Duration,
    pub(crate) body_len: usize,
    pub(crate) depth: u16,
}

/// Waits for `limit`, counted from the last sign of life.
pub(super) async fn unless_stalled<T>(
    mut arrival: Pin<&mut impl Future<Output = Result<T, BoxError>>>,
    upload: Option<Upload>,
    limit: Duration,
) -> Result<T, BoxError> {
    // A small body comes with its head, and needs no timer.
    if let Some(arrived) = poll_immediate(arrival.as_mut()).await {
        return arrived;
    }
    let mut since = Instant::now();
    loop {
        if let Ok(arrived) = timeout_at(since + limit, arrival.as_mut()).await {
            return arrived;
        }
        let moved = upload.as_ref().map(Upload::last_moved).filter(|&moved| moved > since);
        since = moved.ok_or_else(|| stalled(limit))?;
    }
}

/// Buffers a reply. If its body cannot be read, its status and its hint still count.
pub(crate) async fn read_reply(
    mut reply: reqwest::Response,
    limits: &Limits,
    target: &Target,
    expected: Option<&dyn Expects>,
) -> Result<Response> {
    let error = match read_whole(&mut reply, limits, target).await {
        Ok(whole) => return Ok(whole),
        Err(error) => error,
    };
    let head = head_alone(&reply, limits);
    let is_a_hop = head.status().is_redirection() && !expected.is_some_and(|it| it.expects(&head));
    if is_a_hop || expected.is_some_and(|it| it.is_content_with(&head)) {
        return Ok(head);
    }
    if error.is_transient() && !head.status().is_success() {
        return Ok(head.with_attempt(Attempt { is_cut: true, ..Attempt::default() }));
    }
    Err(error.with_hint_of(&head))
}

pub(super) fn head_alone(reply: &reqwest::Response, limits: &Limits) -> Response {
    Buffer::new(reply.status(), reply.headers(), 0).finish(limits.depth)
}

/// Stops as soon as the reply is past the size limit.
async fn read_whole(
    head: &mut reqwest::Response,
    limits: &Limits,
    target: &Target,
) -> Result<Response> {
    let expected = usize::try_from(head.content_length().unwrap_or(0)).unwrap_or(usize::MAX);
    if expected > limits.body_len {
        return Err(too_large(target, limits));
    }
    // A declared length is only a claim, so it reserves no more than a moderate amount.
    let mut buffer = Buffer::new(head.status(), head.headers(), expected.min(16 << 20));
    loop {
        match next_chunk(head, limits.stall, target).await? {
            Some(chunk) if chunk.len() > limits.body_len - buffer.body_len() => {
                return Err(too_large(target, limits));
            }
            Some(chunk) => buffer.push(&chunk),
            None => return Ok(buffer.finish(limits.depth)),
        }
    }
}

pub(super) async fn next_chunk(
    reply: &mut reqwest::Response,
    stall: Duration,
    target: &Target,
) -> Result<Option<Bytes>> {
    let chunk = unless_stalled(pin!(reply.chunk().err_into()), None, stall).await;
    chunk.map_err(|error| no_reply(target, error))
}

pub(super) fn too_large(target: &Target, limits: &Limits) -> Error {
    let message =
        format!("the reply to {target} is past the size limit of {} bytes", limits.body_len);
    Error::new(ErrorKind::Limit, message)
}

fn stalled(limit: Duration) -> BoxError {
    let message =
        format!("nothing was sent or received for {limit:?}, which is the time limit of a try");
    std::io::Error::new(std::io::ErrorKind::TimedOut, message).into()
}
