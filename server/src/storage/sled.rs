//! The engine on sled 0.34.7, which needs care to be durable:
//!
//! - `flush` does not fsync on Linux, so each commit also syncs sled's `db` file.
//! - Large pages go to `blobs/`, which is never synced, so records are cut into small chunks.
//! - A batch can be read before it is synced, and after it has failed. Owners read only what they
//!   know to be committed; the list of documents waits for the commit; a failure stops all reads.
//!
//! Everything is in one tree, under `table, document, id, chunk number`. A record's bytes are
//! preceded by their length and their CRC-32.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::ops::{Range, RangeInclusive};
use std::path::Path;
use std::sync::{PoisonError, RwLock};

use tokio::sync::SetOnce;

use super::{Batch, Error, Id, Result, Scan, Storage, Table};
use crate::names::DocName;

const FORMAT: u32 = 1;
/// A page holds about 16 values, and becomes a blob at 128 KiB.
const CHUNK: usize = 3 << 10;
const HEADER: usize = 8;
const CACHE_BYTES: u64 = 4 << 20;

pub struct Sled {
    db: sled::Db,
    file: File,
    failure: SetOnce<Error>,
    committing: RwLock<()>,
    _lock: File,
}

impl Sled {
    /// Opens a data directory, creating it if need be.
    pub fn open(directory: &Path) -> std::result::Result<Self, crate::Error> {
        let unusable = |cause: String| crate::Error::Data { directory: directory.to_owned(), cause };
        Self::try_open(directory).map_err(|error| unusable(error.to_string()))
    }

    pub fn open_existing(directory: &Path) -> std::result::Result<Self, crate::Error> {
        match directory.join("format").exists() {
            true => Self::open(directory),
            false => Err(crate::Error::Data {
                directory: directory.to_owned(),
                cause: "it holds no laasie data".into(),
            }),
        }
    }

    fn try_open(directory: &Path) -> io::Result<Self> {
        let home = directory.join("sled");
        fs::create_dir_all(&home)?;
        let lock = File::create(directory.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("another laasie process is using it"),
            TryLockError::Error(error) => error,
        })?;
        check_format(directory)?;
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
        Ok(Self { db, file, failure: SetOnce::new(), committing: RwLock::new(()), _lock: lock })
    }

    /// Returns once a write has failed. Only a new process can then open the data safely.
    pub async fn failed(&self) {
        self.failure.wait().await;
    }

    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// The records under a range of keys, each with its key less the chunk number.
    fn records(&self, keys: Range<Vec<u8>>) -> impl Iterator<Item = Result<(Vec<u8>, Vec<u8>)>> {
        let mut chunks = self.db.range(keys).map(|chunk| chunk.map_err(Error::failed));
        std::iter::from_fn(move || self.check().and_then(|()| next_record(&mut chunks)).transpose())
    }

    fn write(&self, batches: &[Batch]) -> sled::Result<()> {
        let mut changes = sled::Batch::default();
        for Batch { document, removals, puts } in batches {
            for (table, ids) in removals {
                for key in self.db.range(keys(document, *table, ids)).keys() {
                    changes.remove(key?);
                }
            }
            for (table, id, bytes) in puts {
                let length = u32::try_from(bytes.len()).map_err(io::Error::other)?;
                let framed =
                    [&length.to_be_bytes()[..], &crc32fast::hash(bytes).to_be_bytes(), bytes].concat();
                let key = |chunk: usize| {
                    [&prefix(document, *table)[..], &id.0, &(chunk as u32).to_be_bytes()].concat()
                };
                for (number, chunk) in framed.chunks(CHUNK).enumerate() {
                    changes.insert(key(number), chunk);
                }
                // What an earlier, longer record under this id leaves over.
                let mut surplus = framed.len().div_ceil(CHUNK);
                while self.db.contains_key(key(surplus))? {
                    changes.remove(key(surplus));
                    surplus += 1;
                }
            }
        }
        self.db.apply_batch(changes)?;
        self.db.flush()?;
        Ok(self.file.sync_data()?)
    }
}

impl Storage for Sled {
    fn scan(&self, document: &DocName, table: Table, ids: RangeInclusive<Id>) -> Scan<'_> {
        let skipped = prefix(document, table).len();
        let records = self.records(keys(document, table, &ids));
        Box::new(records.map(move |record| record.map(|(key, bytes)| (Id(key[skipped..].to_vec()), bytes))))
    }

    fn documents(&self, after: Option<&DocName>, limit: usize) -> Result<Vec<(DocName, Vec<u8>)>> {
        let table = Table::Head as u8;
        let start = keys(after.unwrap_or(&DocName::draft()), Table::Head, &Id::all()).end;
        let _no_commit = self.committing.read().unwrap_or_else(PoisonError::into_inner);
        let heads = self.records(start..vec![table + 1]).take(limit).map(|record| {
            let (key, head) = record?;
            let name =
                Id(key[1..].to_vec()).to_name().ok_or_else(|| Error::Damaged("a document's name".into()))?;
            Ok((DocName(name.into()), head))
        });
        heads.collect()
    }

    fn commit(&self, batches: &[Batch]) -> Result<()> {
        let _committing = self.committing.write().unwrap_or_else(PoisonError::into_inner);
        self.check()?;
        // After a failed write or sync, nothing says what the disk holds until sled recovers from it.
        self.write(batches).map_err(|error| {
            tracing::error!(%error, "nothing more will be confirmed until the disk takes writes again");
            drop(self.failure.set(Error::failed(&error)));
            Error::failed(error)
        })
    }
}

fn prefix(document: &DocName, table: Table) -> Vec<u8> {
    [&[table as u8], &Id::from(&*document.0).0[..]].concat()
}

fn keys(document: &DocName, table: Table, ids: &RangeInclusive<Id>) -> Range<Vec<u8>> {
    let prefix = prefix(document, table);
    [&prefix[..], &ids.start().0].concat()..[&prefix[..], &ids.end().0, &[0xFF; 4]].concat()
}

type Chunk = (sled::IVec, sled::IVec);

fn next_record(chunks: &mut impl Iterator<Item = Result<Chunk>>) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
    let Some((key, first)) = chunks.next().transpose()? else { return Ok(None) };
    let damaged = |what| Error::Damaged(format!("a record {what}"));
    let (Some(key), Some((&[l0, l1, l2, l3, c0, c1, c2, c3], bytes))) =
        (key.strip_suffix(&[0; 4]), first.split_first_chunk::<HEADER>())
    else {
        return Err(damaged("has lost its start"));
    };
    let mut bytes = bytes.to_vec();
    while bytes.len() < u32::from_be_bytes([l0, l1, l2, l3]) as usize {
        match chunks.next().transpose()? {
            Some((next_key, chunk)) if next_key.starts_with(key) => bytes.extend_from_slice(&chunk),
            _ => return Err(damaged("has lost a part")),
        }
    }
    if crc32fast::hash(&bytes) != u32::from_be_bytes([c0, c1, c2, c3]) {
        return Err(damaged("fails its checksum"));
    }
    Ok(Some((key.to_vec(), bytes)))
}

fn check_format(directory: &Path) -> io::Result<()> {
    let path = directory.join("format");
    if !path.exists() {
        let draft = directory.join("format.new");
        let mut file = File::create(&draft)?;
        writeln!(file, "{FORMAT}")?;
        file.sync_all()?;
        return fs::rename(draft, path);
    }
    match fs::read_to_string(&path)?.trim().parse::<u32>() {
        Ok(FORMAT) => Ok(()),
        Ok(found) if found > FORMAT => Err(io::Error::other(format!(
            "it is in format {found}, and this laasie reads up to format {FORMAT}; use a newer laasie"
        ))),
        _ => Err(io::Error::other("its `format` file does not hold a format version")),
    }
}

#[cfg(test)]
mod tests {
    use compactor::Timestamp;

    use super::*;

    fn store(sled: &Sled, timestamp: u64, bytes: usize) {
        let mut batch = Batch::new(DocName("d".repeat(200).into()));
        batch.put_bytes(Table::Log, Timestamp(timestamp), vec![timestamp as u8; bytes]);
        sled.commit(&[batch]).unwrap();
    }

    #[test]
    fn large_records_stay_out_of_blobs() {
        let directory = tempfile::tempdir().unwrap();
        let sled = Sled::open(directory.path()).unwrap();
        for round in 0..60 {
            store(&sled, round % 7, 10_000 * round as usize);
            assert_eq!(fs::read_dir(directory.path().join("sled/blobs")).unwrap().count(), 0);
        }
    }

    #[test]
    fn a_damaged_record_is_an_error() {
        type Damage = fn(&sled::Db, &[sled::IVec]) -> sled::Result<Option<sled::IVec>>;
        let damages: [(Damage, &str); 3] = [
            (|db, keys| db.remove(&keys[0]), "lost its start"),
            (|db, keys| db.remove(&keys[1]), "lost a part"),
            (|db, keys| db.insert(&keys[1], vec![9; CHUNK]), "checksum"),
        ];
        for (damage, message) in damages {
            let directory = tempfile::tempdir().unwrap();
            let sled = Sled::open(directory.path()).unwrap();
            store(&sled, 1, 3 * CHUNK);
            damage(&sled.db, &sled.db.iter().keys().map(|key| key.unwrap()).collect::<Vec<_>>()).unwrap();
            let read = sled.scan(&DocName("d".repeat(200).into()), Table::Log, Id::all()).next().unwrap();
            assert!(read.unwrap_err().to_string().contains(message));
        }
    }

    #[test]
    fn opening_explains_a_lock_and_a_newer_format_and_clears_a_half_made_snapshot() {
        let directory = tempfile::tempdir().unwrap();
        let refusal = || Sled::open(directory.path()).err().unwrap().to_string();
        let leftover = directory.path().join("sled/snap.00000000000000FF.generating");
        fs::create_dir(directory.path().join("sled")).unwrap();
        fs::write(&leftover, "half").unwrap();

        let first = Sled::open(directory.path()).unwrap();
        assert!(!leftover.exists());
        assert!(refusal().contains("another laasie process"));
        drop(first);
        fs::write(directory.path().join("format"), "99\n").unwrap();
        assert!(refusal().contains("format 99"));
    }
}
