//! A result as a stream of bytes.

mod source;
mod version;
mod writer;

use std::{
    fmt,
    future::poll_fn,
    io,
    path::Path,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_util::{
    Stream, StreamExt,
    stream::{self, BoxStream},
};

use self::{
    source::{Piece, Source},
    writer::Writer,
};
use super::HttpOperation;
use crate::{Error, ErrorKind, Handle, Poller, Result, poller::result_unread};

type Callback = Box<dyn FnMut(u64, Option<u64>) + Send>;

/// A result of any size, as a [`Stream`] of bytes or as a file. [`Poller::download`] makes one.
///
/// If the body is cut, the download goes on from that byte where the service allows it. It never
/// joins two versions of a file, and it ends without an error only after the last byte. An error
/// that is not final has a [token](Error::token), from which you can download again.
#[must_use = "a download does nothing until it is read or saved"]
pub struct Download {
    pieces: BoxStream<'static, Result<Piece>>,
    handle: Handle,
    max_len: u64,
    callbacks: Vec<Callback>,
    has_begun: bool,
    length: Option<u64>,
    received: u64,
    failure: Option<Error>,
    /// A `Stream` ends after its error, or `collect` would never return.
    has_yielded_failure: bool,
}

impl<T: 'static> Poller<HttpOperation, T> {
    /// Waits for the operation, and then gives its result as the service sent it, in constant memory.
    ///
    /// The bytes come from a description's `download`, or else from the result's URL, or else from
    /// the last reply. The poller's timeout and stop signals hold until the last byte.
    ///
    /// ```
    /// # async fn export(client: lro::Client) -> lro::Result<()> {
    /// let poller = client.begin::<()>(client.post("/exports")).await?;
    /// poller.download().save("export.zip").await?;
    /// # Ok(()) }
    /// ```
    pub fn download(self) -> Download {
        let handle = self.handle();
        let pieces = stream::try_unfold(Source::new(self), async |mut source| {
            Ok(source.next().await?.map(|piece| (piece, source)))
        });
        Download {
            pieces: pieces.fuse().boxed(),
            handle,
            max_len: u64::MAX,
            callbacks: Vec::new(),
            has_begun: false,
            length: None,
            received: 0,
            failure: None,
            has_yielded_failure: false,
        }
    }
}

impl Download {
    /// Ends the download with [`ErrorKind::Limit`] if the result is longer than this, after
    /// decompression. By default there is no limit.
    pub fn max_len(self, bytes: u64) -> Self {
        Self { max_len: bytes, ..self }
    }

    /// Calls `callback` with the number of bytes so far, and the length if the service has told it.
    /// The number goes back to 0 if [`save`](Self::save) begins again.
    pub fn on_progress(mut self, callback: impl FnMut(u64, Option<u64>) + Send + 'static) -> Self {
        self.callbacks.push(Box::new(callback));
        self
    }

    /// Waits until the result begins, and gives its length if the service has told it.
    ///
    /// # Errors
    /// As for [`try_next`](Self::try_next).
    ///
    /// # Cancel safety
    /// Dropping the future loses nothing.
    pub async fn content_length(&mut self) -> Result<Option<u64>> {
        if !self.has_begun {
            poll_fn(|cx| self.poll_piece(cx)).await?;
        }
        Ok(self.length)
    }

    /// The next bytes, with no stream trait to import.
    ///
    /// # Errors
    /// The operation did not succeed, or its result could not be read to the end. Later calls give
    /// the same error.
    ///
    /// # Cancel safety
    /// Dropping the future loses no byte. A request in flight stays in the download.
    pub async fn try_next(&mut self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.poll_bytes(cx)).await
    }

    /// Saves the result at `path`, and gives its length.
    ///
    /// The file appears only when it is whole, and an older one stays until then. If a cut cannot
    /// be mended or the file changes, this begins again, up to five times. A device or a pipe is
    /// written directly, and only once.
    ///
    /// # Errors
    /// As for [`try_next`](Self::try_next), or the file cannot be written. A wrong path is found
    /// before the wait. [`ErrorKind::InvalidInput`] if some bytes have already been taken.
    ///
    /// # Cancel safety
    /// Dropping the future removes what was written. Take a token first, to download again.
    pub async fn save(mut self, path: impl AsRef<Path>) -> Result<u64> {
        let path = path.as_ref();
        if self.received > 0 {
            return Err(
                self.fail(Error::invalid_input("a download that is partly read cannot be saved"))
            );
        }
        let unwritable = |cause: io::Error| {
            Error::new(ErrorKind::Other, format_args!("cannot write {}", path.display()))
                .with_source(cause)
        };
        let unsaved = |cause| {
            unwritable(cause).context("the operation succeeded, but its result could not be saved")
        };
        let can_begin_again =
            Writer::check(path).await.map_err(|cause| self.fail(unwritable(cause)))?;
        let mut writer = None;
        while let Some(piece) = poll_fn(|cx| self.poll_piece(cx)).await? {
            match piece {
                Piece::Begin(_) => {}
                Piece::Bytes(bytes) => {
                    let writer = writer.get_or_insert_with(|| Writer::new(path));
                    writer.write(bytes).await.map_err(|cause| self.fail(unsaved(cause)))?;
                }
                Piece::Abandon(_) if can_begin_again => writer = None,
                Piece::Abandon(error) => return Err(self.fail(error)),
            }
        }
        let writer = writer.unwrap_or_else(|| Writer::new(path));
        writer.finish().await.map_err(|cause| self.fail(unsaved(cause)))?;
        Ok(self.received)
    }

    fn poll_bytes(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>>> {
        loop {
            match ready!(self.poll_piece(cx))? {
                Some(Piece::Begin(_)) => {}
                Some(Piece::Bytes(bytes)) => return Poll::Ready(Ok(Some(bytes))),
                Some(Piece::Abandon(error)) => return Poll::Ready(Err(self.fail(error))),
                None => return Poll::Ready(Ok(None)),
            }
        }
    }

    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Piece>>> {
        if let Some(failure) = &self.failure {
            return Poll::Ready(Err(failure.clone()));
        }
        let piece = ready!(self.pieces.poll_next_unpin(cx)).map(|piece| self.count(piece?));
        Poll::Ready(piece.transpose().map_err(|error| self.fail(error)))
    }

    fn count(&mut self, piece: Piece) -> Result<Piece> {
        match &piece {
            Piece::Begin(length) => {
                (self.has_begun, self.length, self.received) = (true, *length, 0)
            }
            Piece::Bytes(bytes) => self.received += bytes.len() as u64,
            Piece::Abandon(_) => return Ok(piece),
        }
        if self.length.unwrap_or(0).max(self.received) > self.max_len {
            let message = format!("it is past the download's limit of {} bytes", self.max_len);
            return Err(result_unread(Error::new(ErrorKind::Limit, message)));
        }
        self.callbacks.iter_mut().for_each(|callback| callback(self.received, self.length));
        Ok(piece)
    }

    /// Ends the download, and lets go of its connection.
    fn fail(&mut self, error: Error) -> Error {
        self.pieces = stream::empty().boxed();
        let token = if error.is_final() { None } else { self.handle.token().ok() };
        self.failure.insert(error.with_token(token)).clone()
    }
}

impl Stream for Download {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.has_yielded_failure {
            return Poll::Ready(None);
        }
        let next = ready!(self.poll_bytes(cx));
        self.has_yielded_failure = next.is_err();
        Poll::Ready(next.transpose())
    }
}

impl fmt::Debug for Download {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Download").field("received", &self.received).finish_non_exhaustive()
    }
}
