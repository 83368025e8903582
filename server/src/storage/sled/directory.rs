//! Opening a data directory, whatever state a crash has left it in.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::Path;

const FORMAT: u32 = 2;
const CACHE_BYTES: u64 = 4 << 20;

pub struct Directory {
    pub db: sled::Db,
    /// sled's own, to sync it.
    pub file: File,
    _lock: File,
}

/// One that `will_write` is brought to this format. Format 1 is format 2 with an empty journal.
pub fn open(directory: &Path, will_write: bool) -> io::Result<Directory> {
    let home = directory.join("sled");
    fs::create_dir_all(&home)?;
    let lock = File::create(directory.join("lock"))?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => io::Error::other("another laasie process is using it"),
        TryLockError::Error(error) => error,
    })?;
    if format(directory)? < FORMAT && will_write {
        write_format(directory)?;
    }
    // A kill during start-up can leave one of these, which would break the next open.
    for file in fs::read_dir(&home)? {
        let path = file?.path();
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }

    // After a failed sync, Linux keeps showing pages that never reached the disk.
    #[cfg(target_os = "linux")]
    if let Ok(file) = File::open(home.join("db")) {
        file.sync_all()?;
        rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed)?;
    }

    let db = sled::Config::new().path(&home).cache_capacity(CACHE_BYTES).open()?;
    db.flush()?;
    // A process that was killed may have written what it never synced, and that is now readable.
    for file in fs::read_dir(&home)? {
        File::open(file?.path())?.sync_all()?;
    }
    for folder in home.canonicalize()?.ancestors().take(3) {
        File::open(folder).and_then(|folder| folder.sync_all()).or_else(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => Ok(()),
            _ => Err(error),
        })?;
    }
    let file = File::options().write(true).open(home.join("db"))?;
    Ok(Directory { db, file, _lock: lock })
}

/// 0 for a new directory.
fn format(directory: &Path) -> io::Result<u32> {
    let text = match fs::read_to_string(directory.join("format")) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(0),
        text => text?,
    };
    match text.trim().parse::<u32>() {
        Ok(found @ 1..=FORMAT) => Ok(found),
        Ok(found) if found > FORMAT => Err(io::Error::other(format!(
            "it is in format {found}, and this laasie reads up to format {FORMAT}; use a newer laasie"
        ))),
        _ => Err(io::Error::other("its `format` file does not hold a format version")),
    }
}

fn write_format(directory: &Path) -> io::Result<()> {
    let draft = directory.join("format.new");
    let mut file = File::create(&draft)?;
    writeln!(file, "{FORMAT}")?;
    file.sync_all()?;
    fs::rename(draft, directory.join("format"))
}
