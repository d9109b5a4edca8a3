//! The file of `--token-file`. It holds a token, or before that the id of a start.

use std::{
    ffi::OsString,
    fs::{self, File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
};

use lro::{Error, ErrorKind, Result, Token};
use uuid::Uuid;

use super::{
    input::{STARTING, Stored, mistake},
    sink::unwritable,
};

pub struct TokenFile {
    path: PathBuf,
    _lock: Lock,
}

impl TokenFile {
    /// Has the file to itself until it is dropped or the process ends.
    pub fn open(path: &Path) -> Result<Self> {
        let resolved = resolve(path).map_err(|cause| unwritable(Some(path), cause))?;
        match Lock::take(beside(&resolved, "lock")) {
            Ok(lock) => Ok(Self { path: resolved, _lock: lock }),
            Err(TryLockError::Error(cause)) => Err(unwritable(Some(path), cause)),
            Err(TryLockError::WouldBlock) => Err(mistake(format!(
                "another lro command is using {0}; to look at its job, give @{0} as the token",
                path.display()
            ))),
        }
    }

    pub fn is_at(&self, path: &Path) -> bool {
        resolve(path).is_ok_and(|path| path == self.path)
    }

    pub fn read(&self) -> Result<Option<Stored>> {
        if !self.path.try_exists().map_err(|cause| unwritable(Some(&self.path), cause))? {
            return Ok(None);
        }
        Stored::read(&self.path).map(Some).map_err(|cause| {
            let path = self.path.display();
            let message =
                format!("nothing was started, because {path} exists and cannot be resumed");
            Error::new(ErrorKind::Token, message).with_source(cause)
        })
    }

    pub fn note_start(&self, id: Uuid) -> Result<()> {
        self.write(&format!("{STARTING}{id}\n"))
    }

    pub fn save(&self, token: &Token) -> Result<()> {
        self.write(&format!("{token}\n"))
    }

    pub fn remove(&self) -> Result<()> {
        remove_if_there(&self.path).map_err(|cause| {
            let message = format!("cannot remove {}", self.path.display());
            Error::new(ErrorKind::Other, message).with_source(cause)
        })
    }

    fn write(&self, text: &str) -> Result<()> {
        // Under the lock one name will do, so kills cannot pile these files up.
        let new = beside(&self.path, "new");
        replace(&self.path, &new, text).map_err(|cause| {
            _ = fs::remove_file(&new);
            unwritable(Some(&self.path), cause)
        })
    }
}

/// Whether it is killed or loses power, the machine keeps the old file or the new one.
fn replace(path: &Path, new: &Path, text: &str) -> io::Result<()> {
    remove_if_there(new)?;
    let mut file = for_the_owner().create_new(true).open(new)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(new, path)?;
    // Not every system can do this to a folder.
    _ = path.parent().map(|folder| File::open(folder)?.sync_all());
    Ok(())
}

/// One name for the file however it is spelled, so that all who use it take the same lock.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let not_a_file = || io::Error::new(io::ErrorKind::InvalidInput, "it is not the name of a file");
    if let Ok(target) = fs::read_link(path)
        && fs::metadata(path).is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    {
        return resolve(&path.with_file_name("").join(target));
    }
    let is_folder = path.to_string_lossy().ends_with(std::path::is_separator);
    match fs::metadata(path) {
        Ok(found) if found.is_file() => fs::canonicalize(path),
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        Err(_) if !is_folder && path != "-" => {
            let name = path.file_name().ok_or_else(not_a_file)?;
            Ok(fs::canonicalize(path.with_file_name("."))?.join(name))
        }
        _ => Err(not_a_file()),
    }
}

fn beside(path: &Path, purpose: &str) -> PathBuf {
    let mut name = OsString::from(".");
    name.push(path.file_name().unwrap_or_default());
    name.push(format!(".lro-{purpose}"));
    path.with_file_name(name)
}

fn remove_if_there(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| match error.kind() {
        io::ErrorKind::NotFound => Ok(()),
        _ => Err(error),
    })
}

fn for_the_owner() -> fs::OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true);
    options
}

/// A file of its own is locked, because the token's file is replaced with each write.
struct Lock {
    path: PathBuf,
    file: File,
}

impl Lock {
    fn take(path: PathBuf) -> Result<Self, TryLockError> {
        let file = for_the_owner().create(true).open(&path).map_err(TryLockError::Error)?;
        file.try_lock()?;
        let lock = Self { path, file };
        // Whoever held it has removed it since it was opened here, so the two did run at once.
        if lock.is_at_its_path() == Some(false) { Err(TryLockError::WouldBlock) } else { Ok(lock) }
    }

    #[cfg(unix)]
    fn is_at_its_path(&self) -> Option<bool> {
        let inode = |of: io::Result<_>| of.ok().map(|it| std::os::unix::fs::MetadataExt::ino(&it));
        Some(inode(self.file.metadata()) == inode(fs::metadata(&self.path)))
    }

    /// There is no way to tell, so the file is never removed.
    #[cfg(not(unix))]
    fn is_at_its_path(&self) -> Option<bool> {
        _ = &self.file;
        None
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.is_at_its_path() == Some(true) {
            _ = fs::remove_file(&self.path);
        }
    }
}
