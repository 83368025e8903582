//! Finding what a data directory holds, whatever state it was left in.
//!
//! sled's recovery writes over all that it cannot make sense of, and then reports success. So unless its
//! files are just as an orderly stop left them, it is rehearsed on a copy, and a store that turns out to
//! have lost anything is refused as it lies.

use std::path::Path;
use std::{fs, io};

use engine::storage::{Error, Result};

use super::changes::Changes;
use super::directory::{Directory, FORMAT};
use super::progress::{self, Progress, fingerprint};
use super::tree::{Tree, catching_panics};
use super::{format_2, journal};
use crate::system::files;

/// Where the copy goes.
const REHEARSAL: &str = "rehearsal";

pub struct Recovered {
    pub tree: Tree,
    pub digest: u64,
    /// The commits that the journal has, and sled has not.
    pub unfiled: Changes,
    /// The number of the last commit.
    pub last: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Scrutiny {
    /// Whether sled has got as far as it is known to have.
    Progress,
    /// Also whether every chunk is there.
    Contents,
}

pub fn recover(directory: &Directory) -> Result<Recovered> {
    let home = directory.sled_home();
    let progress = known_progress(directory)?;
    read_from_the_disk(directory).map_err(Error::failed)?;
    let open = |home: &Path, scrutiny| catching_panics(|| examine(directory, home, progress, scrutiny));

    let is_new = progress.is_none() && directory.format.is_none() && !home.exists();
    let left_as = progress.and_then(|progress| progress.left_as);
    if is_new || (left_as.is_some() && left_as == fingerprint(&home).ok()) {
        return open(&home, Scrutiny::Progress);
    }

    let copy = directory.path.join(REHEARSAL);
    let rehearsal = make_copy(&home, &copy).map_err(Error::failed);
    let rehearsal = rehearsal.and_then(|()| open(&copy, Scrutiny::Contents).map(drop));
    // Whatever is left goes at the next start.
    drop(fs::remove_dir_all(&copy));
    match rehearsal {
        Ok(()) => open(&home, Scrutiny::Progress),
        Err(Error::Failed(cause)) => {
            tracing::warn!(cause, "cannot check a copy of the data, so it is checked where it is");
            open(&home, Scrutiny::Contents)
        }
        Err(damage) => Err(damage),
    }
}

/// Earlier formats kept none, and a release that knows only those may have run since it was written.
fn known_progress(directory: &Directory) -> Result<Option<Progress>> {
    if directory.has_older_format() {
        return Ok(None);
    }
    let missing = |file| Err(Error::Damaged(format!("its `{file}` file is missing")));
    match Progress::read(&directory.path)? {
        None if directory.format == Some(FORMAT) => missing(progress::NAME),
        Some(_) if !directory.path.join(journal::NAME).exists() => missing(journal::NAME),
        progress => Ok(progress),
    }
}

fn examine(
    directory: &Directory,
    home: &Path,
    progress: Option<Progress>,
    scrutiny: Scrutiny,
) -> Result<Recovered> {
    let tree = Tree::open(home)?;
    let tally = tree.tally()?;
    if tree.is_new() && (progress.is_some() || directory.format.is_some()) {
        return Err(Error::Damaged("sled finds nothing in its files".into()));
    }
    if let Some(Progress { filed: known, .. }) = progress
        && tally.filed < known
    {
        let found = tally.filed;
        return Err(Error::Damaged(format!("sled has gone back from commit {known} to commit {found}")));
    }

    let must_read_all = scrutiny == Scrutiny::Contents || progress.is_none();
    let digest = if must_read_all { tree.actual_digest()? } else { tally.digest };
    if progress.is_some() && digest != tally.digest {
        return Err(Error::Damaged("sled has lost some of what it was given".into()));
    }

    let mut unfiled = Changes::default();
    let mut last = tally.filed;
    if directory.has_older_format() || progress.is_none() {
        unfiled.extend(format_2::journal(&tree)?);
    }
    if directory.path.join(journal::NAME).exists() {
        let changes;
        (changes, last) = journal::replay(&directory.path, tally.filed)?;
        unfiled.extend(changes);
    }
    Ok(Recovered { tree, digest, unfiled, last })
}

/// Makes what can be read the same as what the disk holds. A process that was killed may have written
/// what it never synced; and after a failed sync, Linux keeps showing pages that never reached the disk.
fn read_from_the_disk(directory: &Directory) -> io::Result<()> {
    for name in [journal::NAME, journal::OVERFLOW, progress::NAME] {
        files::sync_if_there(&directory.path.join(name))?;
    }
    if directory.sled_home().exists() {
        files::sync_each_in(&directory.sled_home())?;
        files::sync_directory(&directory.sled_home())?;
    }
    files::sync_directory(&directory.path)?;
    #[cfg(target_os = "linux")]
    for path in [directory.path.join(journal::NAME), directory.sled_home().join("db")] {
        if let Ok(file) = fs::File::open(path) {
            rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed)?;
        }
    }
    Ok(())
}

fn make_copy(home: &Path, copy: &Path) -> io::Result<()> {
    if copy.exists() {
        fs::remove_dir_all(copy)?;
    }
    fs::create_dir(copy)?;
    if !home.exists() {
        return Ok(());
    }
    // To fill the disk, however briefly, would harm whatever else uses it.
    #[cfg(unix)]
    if let Ok(db) = fs::metadata(home.join("db")) {
        let disk = rustix::fs::statvfs(copy)?;
        if disk.f_bavail.saturating_mul(disk.f_frsize) < db.len() + db.len() / 8 {
            return Err(io::ErrorKind::StorageFull.into());
        }
    }
    copy_contents(home, copy)
}

fn copy_contents(from: &Path, to: &Path) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            fs::create_dir(&target)?;
            copy_contents(&entry.path(), &target)?;
        } else {
            fs::copy(entry.path(), target)?;
        }
    }
    Ok(())
}
