//! A file that appears only when it is whole. The command includes this too, so it uses only `std`.

use std::{
    fs::{self, File},
    hash::{BuildHasher, RandomState},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

/// Unless it is [finished](Self::finish), it is removed, and an older file stays as it was.
pub(crate) struct PartFile {
    file: BufWriter<File>,
    /// Its own name and the final one. A device or a pipe is written directly, and has neither.
    names: Option<(PathBuf, PathBuf)>,
}

impl PartFile {
    /// Whether what is written to this path can be taken back.
    pub(crate) fn is_replaceable(path: &Path) -> bool {
        // These lead to a file if the shell has redirected to one, which is not ours to replace.
        let streams = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];
        !streams.iter().any(|stream| path.starts_with(stream))
            && fs::metadata(path).map_or(true, |older| older.is_file())
    }

    /// Finds a path that cannot be written, and leaves nothing behind.
    pub(crate) fn check(path: &Path) -> io::Result<()> {
        // To open a pipe and close it again would end it for its reader.
        if Self::is_replaceable(path) || path.is_dir() {
            Self::create(path).map(drop)
        } else {
            Ok(())
        }
    }

    pub(crate) fn create(path: &Path) -> io::Result<Self> {
        if !Self::is_replaceable(path) {
            return Ok(Self::new(File::options().append(true).open(path)?, None));
        }
        if path.file_name().is_none() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "it is not the name of a file",
            ));
        }
        // A symbolic link stays, and what it points to is replaced.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let part =
            path.with_file_name(format!(".lro-{:016x}.part", RandomState::new().hash_one(())));
        let older = fs::metadata(&path);
        let new = Self::new(File::create_new(&part)?, Some((part, path)));
        if let Ok(older) = older {
            // Some file systems have no permissions to set.
            _ = new.file.get_ref().set_permissions(older.permissions());
        }
        Ok(new)
    }

    /// Like curl, this does not wait for the disk, which would take several times as long as the rest.
    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.file.flush()?;
        if let Some((part, path)) = &self.names {
            fs::rename(part, path)?;
        }
        self.names = None;
        Ok(())
    }

    fn new(file: File, names: Option<(PathBuf, PathBuf)>) -> Self {
        Self { file: BufWriter::with_capacity(64 * 1024, file), names }
    }
}

impl Write for PartFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for PartFile {
    fn drop(&mut self) {
        if let Some((part, _)) = &self.names {
            _ = fs::remove_file(part);
        }
    }
}
