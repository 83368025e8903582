//! Changes to files that survive a power cut, in ways that Linux, macOS and Windows all allow.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;

/// Afterwards the file has these contents. A crash leaves it as it was, or with all of them.
pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = File::create(&draft)?;
    file.write_all(contents)?;
    file.sync_all()?;
    drop(file);
    fs::rename(draft, path)?;
    sync_parent(path)
}

/// Gives a finished draft its name, which must be in the same directory.
pub fn publish(draft: NamedTempFile, path: &Path) -> io::Result<()> {
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    sync_parent(path)
}

/// Makes a directory and any that it lacks above it.
pub fn create_directory(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path)?;
    // A process that was killed may have made any of them, and synced none.
    for directory in path.canonicalize()?.ancestors() {
        match sync_directory(directory) {
            // This user cannot have made it, or its file system takes no writes.
            Err(error) if is_not_ours(&error) => break,
            outcome => outcome?,
        }
    }
    Ok(())
}

fn is_not_ours(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem | InvalidInput | Unsupported)
}

/// Syncs each file that is directly in a directory. Returns how many there were.
pub fn sync_each_in(directory: &Path) -> io::Result<usize> {
    let mut count = 0;
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        if path.is_file() {
            sync_if_there(&path)?;
            count += 1;
        }
    }
    Ok(count)
}

pub fn sync_if_there(path: &Path) -> io::Result<()> {
    // Windows syncs only through a handle that may write. Elsewhere the file may be another user's.
    match File::options().read(true).write(cfg!(windows)).open(path).and_then(|file| file.sync_all()) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => {
            outcome.map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
        }
    }
}

/// Makes the names in a directory durable. Windows has no call for that, and NTFS logs them in order
/// with the next sync of a file.
pub fn sync_directory(directory: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
}

fn sync_parent(path: &Path) -> io::Result<()> {
    std::path::absolute(path)?.parent().map_or(Ok(()), sync_directory)
}
