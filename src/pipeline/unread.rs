//! A reply whose body is read after it has left the pipeline.
//!
//! Policies deal in whole [`Response`]s. They get such a reply's beginning, and the rest waits here.

use std::{sync::Mutex, time::Duration};

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, ETAG};

use super::{
    Limits,
    read::{head_alone, next_chunk, too_large},
};
use crate::{
    Error, ErrorKind, Response, Result,
    reply::{Beginning, Buffer, Target},
    sync::lock,
};

/// A shorter body is read whole, like any other.
const READ_AHEAD: usize = 64 * 1024;

type IsFile = Box<dyn Fn(&Beginning<'_>) -> bool + Send + Sync>;

/// Where a call's 2xx replies leave what has not been read of them.
pub(crate) struct Unread {
    mode: Mode,
    /// A policy may send several requests, and give back the reply to any of them.
    replies: Mutex<Vec<(Response, Option<Box<Rest>>)>>,
}

enum Mode {
    /// Every body is left as it came.
    Raw,
    /// A body is left only if its beginning shows that it is a file.
    Files(IsFile),
}

pub(crate) struct Rest {
    reply: reqwest::Response,
    /// What broke the body off while it was read ahead.
    fault: Option<Error>,
    is_encoded: bool,
    target: Target,
    stall: Duration,
}

impl Unread {
    pub(crate) fn raw() -> Self {
        Self { mode: Mode::Raw, replies: Mutex::default() }
    }

    pub(crate) fn of_files(
        is_file: impl Fn(&Beginning<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self { mode: Mode::Files(Box::new(is_file)), replies: Mutex::default() }
    }

    pub(super) fn is_raw(&self) -> bool {
        matches!(self.mode, Mode::Raw)
    }

    pub(crate) fn take_raw(&self) -> Option<reqwest::Response> {
        Some(lock(&self.replies).pop()?.1?.reply)
    }

    /// The reply that the policies gave, with its rest. Fails if it is a beginning that has none,
    /// because a policy has changed it or has kept it from an earlier call.
    pub(crate) fn join(
        unread: Option<&Self>,
        reply: Response,
    ) -> Result<(Response, Option<Box<Rest>>)> {
        let mut replies =
            unread.map(|it| std::mem::take(&mut *lock(&it.replies))).unwrap_or_default();
        // Two requests for one file can begin alike, although it has changed between them.
        let is_this = |seen: &Response| {
            let etags = seen.header("etag").zip(reply.header("etag"));
            seen.body() == reply.body() && etags.is_none_or(|(a, b)| a == b)
        };
        let is_cut_off = match replies.iter().rposition(|(seen, _)| is_this(seen)) {
            Some(index) => {
                let rest = replies.swap_remove(index).1;
                return Ok((if rest.is_some() { reply.marked_as_partial() } else { reply }, rest));
            }
            None if !reply.status().is_success() => false,
            None if replies.is_empty() => unread.is_some() && is_shorter_than_declared(&reply),
            None => replies.iter().any(|(_, rest)| rest.is_some()),
        };
        if is_cut_off || reply.is_partial() {
            let message = "a policy gave a body of its own for a download, of which it saw only the beginning";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok((reply, None))
    }

    /// Gives as much of the reply as is read ahead, and keeps the rest.
    pub(super) async fn receive(&self, mut rest: Rest, limits: &Limits) -> Result<Response> {
        let Mode::Files(is_file) = &self.mode else {
            let head = head_alone(&rest.reply, limits);
            *lock(&self.replies) = vec![(head.clone(), Some(Box::new(rest)))];
            return Ok(head);
        };
        let (reply, is_whole) = rest.read_ahead(is_file, limits).await?;
        lock(&self.replies).push((reply.clone(), (!is_whole).then(|| Box::new(rest))));
        Ok(if is_whole { reply } else { reply.marked_as_partial() })
    }
}

fn is_shorter_than_declared(reply: &Response) -> bool {
    let declared = reply.header("content-length").and_then(|length| length.parse().ok());
    (1..declared.unwrap_or(0)).contains(&reply.body().len())
}

impl Rest {
    pub(super) fn new(
        reply: reqwest::Response,
        was_inflated: bool,
        target: &Target,
        limits: &Limits,
    ) -> Self {
        let has_label = reply.headers().get(CONTENT_ENCODING).is_some_and(|it| it != "identity");
        let (is_encoded, stall) = (was_inflated || has_label, limits.stall);
        Self { reply, fault: None, is_encoded, target: target.clone(), stall }
    }

    pub(crate) async fn chunk(&mut self) -> Result<Option<Bytes>> {
        match self.fault.take() {
            Some(fault) => Err(fault),
            None => next_chunk(&mut self.reply, self.stall, &self.target).await,
        }
    }

    /// The strong `ETag` of a body whose bytes can be asked for by their number.
    pub(crate) fn etag(&self) -> Option<&http::HeaderValue> {
        let etag = self.reply.headers().get(ETAG).filter(|_| !self.is_encoded)?;
        (!etag.is_empty() && !etag.as_bytes().starts_with(b"W/")).then_some(etag)
    }

    /// The reply so far, and whether that is all of it.
    async fn read_ahead(&mut self, is_file: &IsFile, limits: &Limits) -> Result<(Response, bool)> {
        let declared = self.reply.content_length().unwrap_or(0);
        let mut buffer = Buffer::new(self.reply.status(), self.reply.headers(), 0);
        loop {
            let before = buffer.body_len();
            match self.chunk().await {
                Ok(Some(chunk)) => buffer.push(&chunk),
                Ok(None) => return Ok((buffer.finish(limits.depth), true)),
                // What has arrived need not be fetched again.
                Err(cut) if cut.is_transient() && before > 0 && self.etag().is_some() => {
                    let reply = buffer.finish(limits.depth);
                    self.fault = Some(cut.clone());
                    return if is_file(&Beginning::of(&reply, false)) {
                        Ok((reply, false))
                    } else {
                        Err(cut)
                    };
                }
                Err(error) => return Err(error),
            }
            let has_enough = before < READ_AHEAD && buffer.body_len() >= READ_AHEAD;
            if buffer.body_len() > limits.body_len
                || (has_enough && declared > limits.body_len as u64)
            {
                let reply = buffer.finish(limits.depth);
                let is_file = is_file(&Beginning::of(&reply, true));
                return if is_file {
                    Ok((reply, false))
                } else {
                    Err(too_large(&self.target, limits))
                };
            }
            if has_enough {
                let reply = buffer.clone().finish(limits.depth);
                if is_file(&Beginning::of(&reply, false)) {
                    return Ok((reply, false));
                }
            }
        }
    }
}
