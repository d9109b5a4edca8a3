//! Where the command writes data. It writes on another thread, so that a reader who has paused
//! cannot keep a signal from being seen.

use std::{
    io::{self, Write},
    path::Path,
    pin::pin,
};

use futures_util::future::poll_immediate;
use lro::{Error, ErrorKind};
use tokio::task::spawn_blocking;

use super::part_file::PartFile;

const BATCH: usize = 256 * 1024;

pub struct Sink {
    /// `None` is standard output.
    file: Option<PartFile>,
    batch: Vec<u8>,
}

impl Sink {
    pub async fn open(path: Option<&Path>) -> io::Result<Self> {
        let path = path.map(Path::to_owned);
        let file =
            spawn_blocking(move || path.as_deref().map(PartFile::create).transpose()).await??;
        Ok(Self { file, batch: Vec::new() })
    }

    /// Adds the bytes, and then awaits `next`. A reader gets what there is before that has to wait.
    pub async fn write_before<T>(
        mut self,
        bytes: &[u8],
        next: impl Future<Output = T>,
    ) -> io::Result<(Self, T)> {
        self.batch.extend_from_slice(bytes);
        let mut next = pin!(next);
        match poll_immediate(&mut next).await {
            Some(ready) if self.batch.len() < BATCH => Ok((self, ready)),
            Some(ready) => Ok((self.flushed().await?, ready)),
            None => Ok((self.flushed().await?, next.await)),
        }
    }

    /// Writes what is left. A file appears only if it `is_whole`.
    pub async fn close(self, is_whole: bool) -> io::Result<()> {
        let file = self.flushed().await?.file.filter(|_| is_whole);
        spawn_blocking(|| file.map_or(Ok(()), PartFile::finish)).await?
    }

    async fn flushed(mut self) -> io::Result<Self> {
        spawn_blocking(move || {
            let mut stdout = io::stdout();
            let writer: &mut dyn Write = self.file.as_mut().map_or(&mut stdout, |file| file);
            writer.write_all(&self.batch)?;
            writer.flush()?;
            self.batch.clear();
            Ok(self)
        })
        .await?
    }
}

/// `None` is standard output.
pub fn unwritable(path: Option<&Path>, cause: io::Error) -> Error {
    let place = path.map_or("to standard output".into(), Path::to_string_lossy);
    Error::new(ErrorKind::Other, format_args!("cannot write {place}")).with_source(cause)
}
