//! Files for the tests of downloads, and a folder to save them in.

use std::{fs, path::PathBuf};

use lro::{Client, Download, Result};

use crate::fake::*;

/// Longer than what a download reads ahead.
pub const LONG: usize = 300_000;

/// Bytes that are not text, and that differ from version to version.
pub fn bytes(length: usize, version: u8) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(version.into()).fill(&mut bytes);
    bytes.iter_mut().take(1).for_each(|first| *first = 0x89);
    bytes
}

pub fn file(length: usize, version: u8) -> Reply {
    let head = status(200).header("ETag", format!("\"{version}\""));
    head.header("Content-Length", length.to_string()).body(bytes(length, version))
}

pub fn part(length: usize, version: u8, first: usize) -> Reply {
    let head = status(206).header("ETag", format!("\"{version}\""));
    let range = format!("bytes {first}-{}/{length}", length - 1);
    head.header("Content-Range", range).body(&bytes(length, version)[first..])
}

/// A job that has succeeded, whose result is at `/file`.
pub fn export(replies: impl IntoIterator<Item = Reply>) -> Fake {
    Fake::monitor([says("Succeeded").header("Resource-Location", "/file")]).on("GET /file", replies)
}

pub async fn read_all(mut download: Download) -> Result<Vec<u8>> {
    let mut all = Vec::new();
    while let Some(bytes) = download.try_next().await? {
        all.extend_from_slice(&bytes);
    }
    Ok(all)
}

/// Removed when it is dropped.
pub struct Folder(pub PathBuf);

impl Folder {
    pub fn new() -> Self {
        let name = format!("folder-{}", uuid::Uuid::new_v4());
        let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::create_dir_all(&folder).unwrap();
        Self(folder)
    }

    pub fn file(&self) -> PathBuf {
        self.0.join("result")
    }

    /// What `file` holds. Nothing else may be in the folder.
    #[track_caller]
    pub fn saved(&self) -> Option<Vec<u8>> {
        let saved = fs::read(self.file()).ok();
        assert_eq!(fs::read_dir(&self.0).unwrap().count(), usize::from(saved.is_some()));
        saved
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

pub async fn download(client: &Client) -> Result<Vec<u8>> {
    read_all(begin(client, "POST /jobs").await?.download()).await
}

pub fn at_location(replies: impl IntoIterator<Item = Reply>) -> Fake {
    Fake::new().on("POST /jobs", [redirect(202, "/file")]).on("GET /file", replies)
}
