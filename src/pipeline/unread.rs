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

/// Where a call's 2xx reply leaves what has not been read of it.
#[derive(Default)]
pub(crate) struct Unread {
    /// Without it, nothing is read ahead and the body is left as it came.
    is_file: Option<IsFile>,
    slot: Mutex<Option<(Response, Rest)>>,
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
    /// Leaves a body unread only if its beginning shows that it is a file.
    pub(crate) fn of_files(
        is_file: impl Fn(&Beginning<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self { is_file: Some(Box::new(is_file)), slot: Mutex::default() }
    }

    pub(super) fn is_raw(&self) -> bool {
        self.is_file.is_none()
    }

    pub(crate) fn take_raw(&self) -> Option<reqwest::Response> {
        lock(&self.slot).take().map(|(_, rest)| rest.reply)
    }

    /// The rest of the reply that the policies gave, if that is not whole.
    pub(crate) fn rest_of(&self, reply: &Response) -> Result<Option<Rest>> {
        match lock(&self.slot).take().filter(|_| reply.status().is_success()) {
            Some((beginning, _)) if beginning.body() != reply.body() => Err(Error::new(
                ErrorKind::Unsupported,
                "a policy has replaced the body of a download, of which it saw only the beginning",
            )),
            taken => Ok(taken.map(|(_, rest)| rest)),
        }
    }

    /// Gives as much of the reply as is read ahead, and keeps the rest.
    pub(super) async fn receive(&self, mut rest: Rest, limits: &Limits) -> Result<Response> {
        let (reply, is_whole) = match &self.is_file {
            Some(is_file) => rest.read_ahead(is_file, limits).await?,
            None => (head_alone(&rest.reply, limits), false),
        };
        *lock(&self.slot) = (!is_whole).then(|| (reply.clone(), rest));
        Ok(reply)
    }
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
