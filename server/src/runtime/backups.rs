//! Scheduled backups. Each is an export that has been read back and verified before it gets its name.
//!
//! The directory is the only record of when the last was made. So a restart does not put one off, and
//! servers that share a directory make one between them.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufReader, BufWriter, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use compactor::Time;
use engine::transfer;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::export::export_live;
use super::registry::Registry;
use crate::error::Error;
use crate::system::clock::now;
use crate::system::files;

/// A backup is named for when it was begun, in UTC.
const NAME: &str = "laasie-%Y%m%dT%H%M%SZ.jsonl";
const DRAFT: &str = ".draft";
const LOCK: &str = ".lock";

/// The directory is looked at this often, since others may add to it or take from it.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
const LONGEST_BEFORE_A_RETRY: Duration = Duration::from_mins(10);

/// Makes the directory, and fails if it takes no files.
pub fn prepare(directory: &Path) -> Result<(), Error> {
    let prepared = files::create_directory(directory).and_then(|()| tempfile::tempfile_in(directory));
    match prepared {
        Ok(_) => Ok(()),
        Err(error) => {
            Err(Error::Setting(format!("backup_dir: cannot write in {}: {error}", directory.display())))
        }
    }
}

pub async fn keep_making(registry: &Arc<Registry>) {
    let Some(directory) = &registry.context.settings.backup_dir else { return };
    loop {
        let backups = Backups { registry: registry.clone(), directory: directory.clone() };
        let outcome = spawn_blocking(move || backups.make_if_due()).await;
        let pause = outcome.unwrap_or_else(|bug| Err(io::Error::other(bug))).unwrap_or_else(|error| {
            tracing::error!(%error, directory = %directory.display(), "cannot make a backup");
            registry.context.metrics.backup_failures.inc();
            registry.context.settings.backup_every.min(LONGEST_BEFORE_A_RETRY)
        });
        sleep(pause).await;
    }
}

struct Backups {
    registry: Arc<Registry>,
    directory: PathBuf,
}

struct Backup {
    begun: Time,
    path: PathBuf,
}

impl Backups {
    /// Returns how long to wait before looking again.
    fn make_if_due(&self) -> io::Result<Duration> {
        if self.until_due()?.is_zero() {
            let lock =
                File::options().write(true).create(true).truncate(false).open(self.directory.join(LOCK))?;
            match lock.try_lock() {
                Ok(()) if self.until_due()?.is_zero() => self.make()?,
                // Another server has just made one, or is making it.
                Ok(()) | Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
        Ok(self.until_due()?.clamp(Duration::from_secs(1), LONGEST_SLEEP))
    }

    fn until_due(&self) -> io::Result<Duration> {
        let latest = self.list()?.first().map(|backup| backup.begun);
        self.registry.context.metrics.backup_age.count_from(latest);
        let every = self.registry.context.settings.backup_every;
        Ok(latest.map_or(Duration::ZERO, |begun| every.saturating_sub(begun.age(now()))))
    }

    fn make(&self) -> io::Result<()> {
        let begun = Timestamp::from_millisecond(now().0 as i64).map_err(io::Error::other)?;
        let path = self.directory.join(begun.strftime(NAME).to_string());
        // A server that was killed may have left one.
        drop(fs::remove_file(self.directory.join(DRAFT)));
        let mut draft = tempfile::Builder::new().prefix(DRAFT).rand_bytes(0).tempfile_in(&self.directory)?;

        let written = export_live(&self.registry, BufWriter::new(&mut draft));
        written.map_err(|problem| io::Error::other(problem.message))?;
        draft.rewind()?;
        let documents = transfer::check(BufReader::new(&mut draft)).map_err(io::Error::other)?;
        // A volume that is not mounted, or a wrong `data`, must not cost the backups of the right one.
        let length = draft.as_file().metadata()?.len();
        let is_longer = |backup: &Backup| fs::metadata(&backup.path).is_ok_and(|file| file.len() > length);
        if documents == 0 && self.list()?.iter().any(is_longer) {
            return Err(io::Error::other(
                "the server has no documents, and earlier backups have; if that is right, move those away",
            ));
        }
        files::publish(draft, &path)?;
        tracing::info!(file = %path.display(), documents, "made a backup");

        for old in self.list()?.iter().skip(self.registry.context.settings.backup_keep) {
            fs::remove_file(&old.path)?;
            tracing::info!(file = %old.path.display(), "removed an old backup");
        }
        Ok(())
    }

    /// The latest first. Any that a wrong clock dated in the future neither count nor are removed.
    fn list(&self) -> io::Result<Vec<Backup>> {
        let mut backups = Vec::new();
        for entry in fs::read_dir(&self.directory)? {
            let entry = entry?;
            if let Some(begun) = entry.file_name().to_str().and_then(time_in).filter(|begun| *begun <= now())
            {
                backups.push(Backup { begun, path: entry.path() });
            }
        }
        backups.sort_by_key(|backup| std::cmp::Reverse(backup.begun));
        Ok(backups)
    }
}

fn time_in(name: &str) -> Option<Time> {
    let begun = Offset::UTC.to_timestamp(DateTime::strptime(NAME, name).ok()?).ok()?;
    begun.as_millisecond().try_into().ok().map(Time)
}
