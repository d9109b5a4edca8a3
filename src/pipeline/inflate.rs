//! Inflates gzip. reqwest stops after a body's first member, and a body may have several.

use std::io::{self, Write};

use bytes::{Buf, Bytes};
use flate2::write::MultiGzDecoder;
use futures_util::stream;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};

use crate::error::BoxError;

/// Input goes in by pieces of this size, because each can grow a thousandfold.
const PIECE: usize = 1024;

pub(super) fn is_gzip(reply: &reqwest::Response) -> bool {
    reply.headers().get(CONTENT_ENCODING).is_some_and(|label| {
        [&b"gzip"[..], b"x-gzip"].iter().any(|gzip| label.as_bytes().eq_ignore_ascii_case(gzip))
    })
}

/// The same reply, with a body that is inflated as it is read and with headers that describe that.
pub(super) fn inflated(mut reply: reqwest::Response) -> reqwest::Response {
    reply.headers_mut().remove(CONTENT_ENCODING);
    reply.headers_mut().remove(CONTENT_LENGTH);
    let mut head = http::Response::new(());
    (*head.status_mut(), *head.headers_mut()) =
        (reply.status(), std::mem::take(reply.headers_mut()));
    let inflater = Inflater { reply, decoder: None, input: Bytes::new() };
    let body = stream::try_unfold(inflater, async |mut inflater| {
        Ok::<_, BoxError>(inflater.next().await?.map(|piece| (piece, inflater)))
    });
    head.map(|()| reqwest::Body::wrap_stream(body)).into()
}

struct Inflater {
    reply: reqwest::Response,
    /// Absent until the first byte, since an empty body is no broken one.
    decoder: Option<MultiGzDecoder<Vec<u8>>>,
    input: Bytes,
}

impl Inflater {
    async fn next(&mut self) -> Result<Option<Vec<u8>>, BoxError> {
        if self.input.is_empty() {
            match self.reply.chunk().await? {
                Some(chunk) => self.input = chunk,
                None => {
                    return Ok(self
                        .decoder
                        .take()
                        .map(MultiGzDecoder::finish)
                        .transpose()
                        .map_err(NotGzip)?);
                }
            }
        }
        let decoder = self.decoder.get_or_insert_with(|| MultiGzDecoder::new(Vec::new()));
        let length = self.input.len().min(PIECE);
        decoder.write_all(&self.input[..length]).map_err(NotGzip)?;
        self.input.advance(length);
        Ok(Some(std::mem::take(decoder.get_mut())))
    }
}

/// The body arrived whole, so asking again would bring the same bytes.
#[derive(Debug, thiserror::Error)]
#[error("it is not valid gzip: {0}")]
pub(super) struct NotGzip(io::Error);
