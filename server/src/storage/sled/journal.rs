//! The write-ahead file. A commit is one record here, with one write and one sync.
//!
//! The file is written in full when it is made, so that a sync never waits for the file system's own
//! journal. It has two halves: one takes commits while the other's are filed into sled. Nothing is ever
//! cleared, since a record's number says whether sled has it. Each record starts with a random marker
//! of the file's own, so nothing that a user stores can be taken for one.
//!
//! A large commit is written to a second file, its *overflow*, and has a record here that points to that.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::Path;

use engine::storage::{Error, Result};

use super::changes::Change;
use crate::system::files;

pub const NAME: &str = "journal";
pub const OVERFLOW: &str = "overflow";

/// The first page holds only an empty record with the number 0, which gives the marker.
const FIRST_PAGE: usize = 4096;
pub(super) const HALF: usize = 2 << 20;
const LENGTH: usize = FIRST_PAGE + 2 * HALF;

/// The marker, a CRC-32 of the rest of the record, the length of its changes, and its number.
const HEADER: usize = 8 + 4 + 4 + 8;
const ALIGNMENT: usize = 8;
const REMOVE: u8 = 0;
const PUT: u8 = 1;
const IN_OVERFLOW: u8 = 2;

type Marker = [u8; 8];
/// A change as it is written: its kind and two fields.
type Part<'a> = (u8, [&'a [u8]; 2]);

pub struct Journal {
    file: File,
    marker: Marker,
    half: usize,
    /// How many bytes of that half are in use.
    used: usize,
    /// The number of the last commit.
    pub last: u64,
}

impl Journal {
    /// Opens the journal, or makes it. sled must have every commit up to `last`.
    pub fn open(directory: &Path, last: u64) -> io::Result<Self> {
        let path = directory.join(NAME);
        if !path.exists() {
            // Zeros that are allocated as such take no memory until they are written to.
            let mut contents = vec![0; LENGTH];
            contents[..HEADER].copy_from_slice(&encode(new_marker(), 0, &[]));
            files::replace(&path, &contents)?;
        }
        let mut file = File::options().read(true).write(true).open(path)?;
        #[cfg(target_os = "linux")]
        cache_in_small_pages(&file);
        let mut marker = Marker::default();
        io::Read::read_exact(&mut file, &mut marker)?;
        file.seek(SeekFrom::Start(FIRST_PAGE as u64))?;
        Ok(Self { file, marker, half: 0, used: 0, last })
    }

    pub fn has_room_for(&self, changes: &[Change]) -> bool {
        self.used + record_length(changes.iter().map(part)) <= HALF
    }

    /// Filing starts early, so that there is room for the commits that come meanwhile.
    pub fn is_worth_filing(&self) -> bool {
        self.used >= HALF / 2
    }

    /// Returns once the commit would survive a power cut. There must be room for it.
    pub fn append(&mut self, changes: &[Change]) -> io::Result<()> {
        self.append_parts(&changes.iter().map(part).collect::<Vec<_>>())
    }

    /// The same for a commit that is in the overflow.
    pub fn append_overflow(&mut self, overflow: &Overflow) -> io::Result<()> {
        self.append_parts(&[(IN_OVERFLOW, [&overflow.marker, &overflow.changes.to_be_bytes()])])
    }

    fn append_parts(&mut self, parts: &[Part]) -> io::Result<()> {
        let record = encode(self.marker, self.last + 1, parts);
        self.file.write_all(&record)?;
        self.file.sync_data()?;
        self.used += record.len();
        self.last += 1;
        Ok(())
    }

    /// Goes on in the other half, whose commits sled must have.
    pub fn switch_halves(&mut self) -> io::Result<()> {
        self.half = 1 - self.half;
        self.used = 0;
        self.file.seek(SeekFrom::Start((FIRST_PAGE + self.half * HALF) as u64)).map(drop)
    }
}

/// Linux caches a file that is read or written whole in large pages, and each sync then looks through all of one.
/// These are only hints, so nothing depends on them but the cost of a commit.
#[cfg(target_os = "linux")]
fn cache_in_small_pages(file: &File) {
    use rustix::fs::{Advice, fadvise};
    const AT_ONCE: u64 = 64 << 10;
    let _ = fadvise(file, 0, None, Advice::DontNeed);
    for offset in (0..LENGTH as u64).step_by(AT_ONCE as usize) {
        let _ = fadvise(file, offset, std::num::NonZero::new(AT_ONCE), Advice::WillNeed);
    }
}

/// A commit in the overflow file, as a record for each change. There is one at a time.
pub struct Overflow {
    marker: Marker,
    changes: u64,
}

impl Overflow {
    /// Returns once it would survive a power cut. It counts for nothing until the journal points to it.
    pub fn write(directory: &Path, changes: &[Change]) -> io::Result<Self> {
        let marker = new_marker();
        let write = || {
            let mut file = BufWriter::new(File::create(directory.join(OVERFLOW))?);
            for (number, change) in (0..).zip(changes) {
                file.write_all(&encode(marker, number, &[part(change)]))?;
            }
            file.into_inner()?.sync_data()?;
            files::sync_directory(directory)
        };
        // A disk that it has filled would otherwise stay full.
        write().inspect_err(|_| Self::remove(directory))?;
        Ok(Self { marker, changes: changes.len() as u64 })
    }

    /// Call once sled has it. One that is left behind does no harm.
    pub fn remove(directory: &Path) {
        drop(fs::remove_file(directory.join(OVERFLOW)));
    }

    fn read(directory: &Path, marker: &[u8], changes: &[u8]) -> Option<Vec<Change>> {
        let contents = fs::read(directory.join(OVERFLOW)).ok()?;
        let mut rest = &contents[..];
        let read = (0..u64::from_be_bytes(changes.try_into().ok()?)).map(|number| {
            let record = Record::at(rest, marker).filter(|record| record.number == number)?;
            rest = rest.get((HEADER + record.changes.len()).next_multiple_of(ALIGNMENT)..)?;
            record.decode(directory)?.pop()
        });
        read.collect()
    }
}

fn new_marker() -> Marker {
    uuid::Uuid::new_v4().as_u64_pair().1.to_be_bytes()
}

/// The changes of the commits after `filed`, in order, and the number of the last.
///
/// A commit is written only once the one before it is durable. So the last may be torn, and was then
/// never confirmed; but if one is unreadable and a later one is whole, the file is damaged.
pub fn replay(directory: &Path, filed: u64) -> Result<(Vec<Change>, u64)> {
    let damaged = |what: &str| Error::Damaged(format!("its journal {what}"));
    let contents = fs::read(directory.join(NAME)).map_err(Error::failed)?;
    if contents.len() != LENGTH {
        return Err(damaged(&format!("has {} bytes, and should have {LENGTH}", contents.len())));
    }
    let marker = &contents[..size_of::<Marker>()];
    if Record::at(&contents, marker).is_none_or(|first| first.number != 0) {
        return Err(damaged("has lost its start"));
    }

    let places = (FIRST_PAGE..LENGTH).step_by(ALIGNMENT);
    let mut records: Vec<Record> = places.filter_map(|at| Record::at(&contents[at..], marker)).collect();
    records.retain(|record| record.number > filed);
    records.sort_by_key(|record| record.number);

    let mut changes = Vec::new();
    let mut last = filed;
    for record in records {
        last += 1;
        let whole = record.decode(directory).filter(|_| record.number == last);
        changes.extend(whole.ok_or_else(|| damaged(&format!("has lost commit {last}, and has later ones")))?);
    }
    Ok((changes, last))
}

struct Record<'a> {
    number: u64,
    changes: &'a [u8],
}

impl<'a> Record<'a> {
    /// The record that starts these bytes, if it is whole.
    fn at(bytes: &'a [u8], marker: &[u8]) -> Option<Self> {
        let (checksum, checked) = bytes.strip_prefix(marker)?.split_first_chunk()?;
        let (length, rest) = checked.split_first_chunk()?;
        let (number, rest) = rest.split_first_chunk()?;
        let changes = rest.get(..u32::from_be_bytes(*length) as usize)?;
        let checked = &checked[..length.len() + number.len() + changes.len()];
        let is_whole = crc32fast::hash(checked) == u32::from_be_bytes(*checksum);
        is_whole.then_some(Self { number: u64::from_be_bytes(*number), changes })
    }

    fn decode(&self, directory: &Path) -> Option<Vec<Change>> {
        let mut rest = self.changes;
        let mut changes = Vec::new();
        while let Some(&kind) = rest.split_off_first() {
            let key = field(&mut rest)?.to_vec();
            let second = field(&mut rest)?;
            changes.push(match kind {
                REMOVE => Change::Remove(key..second.to_vec()),
                PUT => Change::Put(key, second.into()),
                IN_OVERFLOW => return Overflow::read(directory, &key, second),
                _ => return None,
            });
        }
        Some(changes)
    }
}

/// Takes four bytes of length, and then that many.
pub fn field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_be_bytes(bytes.split_off(..4)?.try_into().ok()?);
    bytes.split_off(..length as usize)
}

fn part(change: &Change) -> Part<'_> {
    match change {
        Change::Remove(keys) => (REMOVE, [&keys.start, &keys.end]),
        Change::Put(key, record) => (PUT, [key, record]),
    }
}

fn changes_length<'a>(parts: impl Iterator<Item = Part<'a>>) -> usize {
    parts.map(|(_, [first, second])| 1 + 4 + first.len() + 4 + second.len()).sum()
}

fn record_length<'a>(parts: impl Iterator<Item = Part<'a>>) -> usize {
    (HEADER + changes_length(parts)).next_multiple_of(ALIGNMENT)
}

fn encode(marker: Marker, number: u64, parts: &[Part]) -> Vec<u8> {
    let length = record_length(parts.iter().copied());
    let mut record = Vec::with_capacity(length);
    record.extend(marker);
    record.extend([0; 4]);
    let checked_from = record.len();
    record.extend((changes_length(parts.iter().copied()) as u32).to_be_bytes());
    record.extend(number.to_be_bytes());
    for &(kind, fields) in parts {
        record.push(kind);
        for field in fields {
            record.extend((field.len() as u32).to_be_bytes());
            record.extend_from_slice(field);
        }
    }
    let checksum = crc32fast::hash(&record[checked_from..]);
    record[marker.len()..checked_from].copy_from_slice(&checksum.to_be_bytes());
    record.resize(length, 0);
    record
}
