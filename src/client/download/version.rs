//! One version of a file, and whether a reply goes on with it.

use http::{
    HeaderMap, HeaderValue,
    header::{IF_RANGE, RANGE},
};

use crate::{Error, Response, Result, pipeline::Rest};

pub(super) struct Version {
    /// Without it, a cut cannot be mended.
    etag: Option<HeaderValue>,
    pub(super) length: Option<u64>,
}

impl Version {
    /// The version whose first bytes are in this reply.
    pub(super) fn of(reply: &Response, rest: Option<&Rest>) -> Result<Self> {
        let length = match (content_range(reply), rest) {
            (Some((0, Some(total))), _) => Some(total),
            _ if reply.status() == 206 => {
                return Err(Error::protocol("the service sent only a part of the file"));
            }
            (_, Some(_)) => reply.header("content-length").and_then(|it| it.parse().ok()),
            (_, None) => Some(reply.body().len() as u64),
        };
        Ok(Self { etag: rest.and_then(Rest::etag).cloned(), length })
    }

    /// The headers that ask for this version from that byte on.
    pub(super) fn range_from(&self, first: u64) -> Option<HeaderMap> {
        let range = HeaderValue::try_from(format!("bytes={first}-")).ok()?;
        Some(HeaderMap::from_iter([(RANGE, range), (IF_RANGE, self.etag.clone()?)]))
    }

    /// Fails unless the reply has this version from that byte on. Some services ignore `If-Range`.
    pub(super) fn go_on_in(&mut self, reply: &Response, first: u64) -> Result<()> {
        let etag = reply.header_bytes("etag").next();
        let is_same = etag == self.etag.as_ref().map(|ours| ours.as_bytes().trim_ascii());
        let is_plain = reply.header("content-encoding").is_none_or(|it| it == "identity");
        // A range may end early, so only a length can show that the file is whole.
        let range = content_range(reply).map(|(start, total)| (start, total.or(self.length)));
        match range {
            Some((start, Some(total)))
                if is_same
                    && is_plain
                    && start == first
                    && self.length.is_none_or(|it| it == total) =>
            {
                self.length = Some(total);
                Ok(())
            }
            _ if etag.is_some() && !is_same => Err(Error::protocol(format_args!(
                "the file changed after {first} bytes had been read"
            ))),
            _ => Err(Error::protocol(format_args!(
                "the download was cut after {first} bytes, and the service answered {} and cannot go on from there",
                reply.status()
            ))),
        }
    }
}

/// The first byte of a 206, and the length of the whole file if that is told.
fn content_range(reply: &Response) -> Option<(u64, Option<u64>)> {
    let range = reply.header("content-range").filter(|_| reply.status() == 206)?;
    let (span, total) = range.split_once([' ', '='])?.1.split_once('/')?;
    Some((span.split_once('-')?.0.trim().parse().ok()?, total.parse().ok()))
}
