//! A data directory's lock and its format.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::system::files;

pub const FORMAT: u32 = 3;

/// A directory that no other process is using.
pub struct Directory {
    pub path: PathBuf,
    /// There is none until the first start has finished.
    pub format: Option<u32>,
    _lock: File,
}

impl Directory {
    pub fn lock(path: &Path) -> io::Result<Self> {
        let lock = File::options().write(true).create(true).truncate(false).open(path.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("another laasie process is using it"),
            TryLockError::Error(error) => error,
        })?;
        Ok(Self { path: path.to_owned(), format: read_format(path)?, _lock: lock })
    }

    pub fn sled_home(&self) -> PathBuf {
        self.path.join("sled")
    }

    pub fn has_older_format(&self) -> bool {
        self.format.is_some_and(|format| format < FORMAT)
    }

    /// The last step of a migration. Until it is taken, an earlier release can still use the directory.
    pub fn mark_as_current(&mut self) -> io::Result<()> {
        if self.format != Some(FORMAT) {
            files::replace(&self.path.join("format"), format!("{FORMAT}\n").as_bytes())?;
            if let Some(from) = self.format.replace(FORMAT) {
                tracing::info!(from, to = FORMAT, "migrated the data directory to a newer format");
            }
        }
        Ok(())
    }
}

fn read_format(directory: &Path) -> io::Result<Option<u32>> {
    let text = match fs::read_to_string(directory.join("format")) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        text => text?,
    };
    match text.trim().parse::<u32>() {
        Ok(found @ 1..=FORMAT) => Ok(Some(found)),
        Ok(found) if found > FORMAT => Err(io::Error::other(format!(
            "it is in format {found}, and this laasie reads up to format {FORMAT}; use a newer laasie"
        ))),
        _ => Err(io::Error::other(
            "its `format` file does not hold a format version; remove that file, and it is made again",
        )),
    }
}
