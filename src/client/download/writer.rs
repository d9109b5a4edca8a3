//! Writes a file on tokio's blocking threads, while the next bytes are read.

use std::{
    io::{self, Write},
    path::Path,
};

use bytes::Bytes;
use tokio::task::{JoinHandle, spawn_blocking};

use crate::part_file::PartFile;

/// A batch is handed over at either of these.
const BATCH_BYTES: usize = 1 << 20;
const BATCH_PIECES: usize = 256;

pub(super) struct Writer {
    /// Gives the file back when it has written the last batch.
    writing: JoinHandle<io::Result<PartFile>>,
    batch: Vec<Bytes>,
    batch_len: usize,
}

impl Writer {
    /// Fails if the path cannot be written, and tells whether a file there can be begun again.
    pub(super) async fn check(path: &Path) -> io::Result<bool> {
        let path = path.to_owned();
        spawn_blocking(move || PartFile::check(&path).map(|()| PartFile::is_replaceable(&path)))
            .await?
    }

    pub(super) fn new(path: &Path) -> Self {
        let path = path.to_owned();
        Self {
            writing: spawn_blocking(move || PartFile::create(&path)),
            batch: Vec::new(),
            batch_len: 0,
        }
    }

    pub(super) async fn write(&mut self, bytes: Bytes) -> io::Result<()> {
        self.batch_len += bytes.len();
        self.batch.push(bytes);
        if self.batch_len >= BATCH_BYTES || self.batch.len() == BATCH_PIECES {
            self.hand_over().await?;
        }
        Ok(())
    }

    pub(super) async fn finish(mut self) -> io::Result<()> {
        self.hand_over().await?;
        let file = self.writing.await??;
        spawn_blocking(move || file.finish()).await?
    }

    async fn hand_over(&mut self) -> io::Result<()> {
        let (mut file, batch) = ((&mut self.writing).await??, std::mem::take(&mut self.batch));
        self.batch_len = 0;
        self.writing = spawn_blocking(move || {
            batch.iter().try_for_each(|it| file.write_all(it)).map(|()| file)
        });
        Ok(())
    }
}
