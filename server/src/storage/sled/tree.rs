//! sled itself: one tree of chunks, and a tally of them that is written with every change.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use engine::storage::{Error, Result};

use super::changes::Changes;
use super::chunks::{self, CHUNK, Chunk, Key};
use crate::system::files;

const CACHE_BYTES: u64 = 4 << 20;
const CHUNKS_PER_PART: usize = 128;
/// After every table's keys.
const TALLY: &[u8] = &[0xFF];
/// sled's threads let go of its file a little after it is dropped.
const PAUSES_FOR_THE_LOCK: [Duration; 200] = [Duration::from_millis(10); _];

pub struct Tree {
    pub(super) db: sled::Db,
    pub home: PathBuf,
}

/// What the tree should hold. sled passes in silence over what it cannot recover, and this shows it.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// The number of the last commit that it has all of.
    pub filed: u64,
    /// The sum of a checksum of each chunk.
    pub digest: u64,
}

impl Tree {
    /// Runs sled's recovery, which writes over whatever it takes for garbage.
    pub fn open(home: &Path) -> Result<Self> {
        prepare(home).map_err(Error::failed)?;
        let config = sled::Config::new().path(home).cache_capacity(CACHE_BYTES);
        let mut pauses = PAUSES_FOR_THE_LOCK.into_iter();
        let db = loop {
            match (config.open(), pauses.next()) {
                (Err(sled::Error::Io(error)), Some(pause)) if error.to_string().contains("acquire lock") => {
                    std::thread::sleep(pause);
                }
                (outcome, _) => break outcome.map_err(failure)?,
            }
        };
        db.flush().map_err(failure)?;
        // sled syncs neither its settings nor the names of its files.
        files::sync_each_in(home).and_then(|_| files::sync_directory(home)).map_err(Error::failed)?;
        Ok(Self { db, home: home.to_owned() })
    }

    /// Whether sled found nothing, and started afresh.
    pub fn is_new(&self) -> bool {
        !self.db.was_recovered()
    }

    pub fn chunks(&self, keys: Range<Key>) -> impl Iterator<Item = Result<Chunk>> + use<> {
        self.db.range(keys).map(|chunk| chunk.map_err(failure))
    }

    /// Each with its key, less the chunk number.
    pub fn records(&self, keys: Range<Key>) -> impl Iterator<Item = Result<(Key, Vec<u8>)>> + use<> {
        let mut chunks = self.chunks(keys);
        std::iter::from_fn(move || chunks::next_record(&mut chunks).transpose())
    }

    pub fn tally(&self) -> Result<Tally> {
        let Some(stored) = self.db.get(TALLY).map_err(failure)? else { return Ok(Tally::default()) };
        match stored.as_chunks() {
            ([filed, digest], []) => {
                Ok(Tally { filed: u64::from_be_bytes(*filed), digest: u64::from_be_bytes(*digest) })
            }
            _ => Err(Error::Damaged("sled's tally is malformed".into())),
        }
    }

    /// Reads all of the tree.
    pub fn actual_digest(&self) -> Result<u64> {
        self.chunks(Key::new()..TALLY.into()).try_fold(0_u64, |digest, chunk| {
            let (key, value) = chunk?;
            Ok(digest.wrapping_add(checksum(&key, &value)))
        })
    }

    /// Returns once the changes would survive a power cut. `tally` is the tree's before, and `filed` the
    /// number of the last commit among the changes.
    pub fn file(&self, changes: &Changes, tally: Tally, filed: u64, filing: Filing) -> Result<()> {
        let mut part = Part { db: &self.db, batch: sled::Batch::default(), chunks: 0, tally, filing };
        with_real_syncs(|| {
            for chunk in changes.overwritten().into_iter().flat_map(|keys| self.chunks(keys)) {
                let (key, value) = chunk?;
                part.remove(&key, &value)?;
            }
            for (key, record) in changes.puts() {
                for (number, value) in
                    chunks::framed(record).map_err(Error::failed)?.chunks(CHUNK).enumerate()
                {
                    part.insert(chunks::chunk_key(key, number), value)?;
                }
            }
            part.tally.filed = filed;
            part.apply()?;
            self.db.flush().map(drop).map_err(failure)
        })?;
        // Chunks keep leaves out of here. An index of the very longest keys might still not fit a segment.
        let blobs = self.home.join("blobs");
        if files::sync_each_in(&blobs).map_err(Error::failed)? > 0 {
            files::sync_directory(&blobs).map_err(Error::failed)?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Filing {
    AtOnce,
    /// A crash may leave some of the changes made, so the journal must have them all. Until a batch ends, sled
    /// keeps a copy of a leaf for each chunk in it, which is ten times the chunk.
    InParts,
}

/// The changes that go into sled as its next atomic batch, along with the tally that they leave.
struct Part<'a> {
    db: &'a sled::Db,
    batch: sled::Batch,
    chunks: usize,
    tally: Tally,
    filing: Filing,
}

impl Part<'_> {
    fn remove(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.tally.digest = self.tally.digest.wrapping_sub(checksum(key, value));
        self.batch.remove(key);
        self.count()
    }

    fn insert(&mut self, key: Key, value: &[u8]) -> Result<()> {
        self.tally.digest = self.tally.digest.wrapping_add(checksum(&key, value));
        self.batch.insert(key, value);
        self.count()
    }

    fn count(&mut self) -> Result<()> {
        self.chunks += 1;
        let is_full = self.filing == Filing::InParts && self.chunks.is_multiple_of(CHUNKS_PER_PART);
        if is_full { self.apply() } else { Ok(()) }
    }

    fn apply(&mut self) -> Result<()> {
        let mut batch = std::mem::take(&mut self.batch);
        batch.insert(TALLY, [self.tally.filed.to_be_bytes(), self.tally.digest.to_be_bytes()].concat());
        self.db.apply_batch(batch).map_err(failure)
    }
}

/// sled panics on some kinds of damage.
pub fn catching_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Error::Damaged("sled panics on it".into())))
}

/// Fails unless the write was synced by way of `datasync`.
#[cfg(target_os = "linux")]
fn with_real_syncs(write: impl FnOnce() -> Result<()>) -> Result<()> {
    let before = datasync::calls();
    write()?;
    if datasync::calls() == before {
        return Err(Error::failed(
            "sled's writes would not survive a power cut, since this program does not use laasie's \
             `sync_file_range`; link a shared library with `-Wl,-Bsymbolic-functions`",
        ));
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn with_real_syncs(write: impl FnOnce() -> Result<()>) -> Result<()> {
    write()
}

/// A kill during start-up can leave half a snapshot, which sled would take for a whole one.
fn prepare(home: &Path) -> io::Result<()> {
    fs::create_dir_all(home)?;
    for entry in fs::read_dir(home)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

fn checksum(key: &[u8], value: &[u8]) -> u64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(value);
    hasher.finalize().into()
}

/// A disk that is full or failing says nothing about what it holds.
pub fn failure(error: sled::Error) -> Error {
    use io::ErrorKind::{InvalidData, UnexpectedEof};
    match error {
        sled::Error::Io(error) if !matches!(error.kind(), InvalidData | UnexpectedEof) => {
            Error::failed(error)
        }
        other => Error::Damaged(format!("sled cannot read it ({other})")),
    }
}
