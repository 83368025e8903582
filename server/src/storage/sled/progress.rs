//! How far sled is known to have got, in a file that sled has no part in. It has two slots that take
//! turns, so a write that is torn leaves the one before.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use engine::storage::{Error, Result};

use crate::system::files;

pub const NAME: &str = "progress";
/// A page each, so that writing one cannot harm the other.
const SLOT: usize = 4096;

#[derive(Clone, Copy)]
pub struct Progress {
    /// sled has said that every commit up to this one is durable.
    pub filed: u64,
    /// After an orderly stop, the [`fingerprint`] of sled's files.
    pub left_as: Option<u32>,
}

impl Progress {
    pub fn read(directory: &Path) -> Result<Option<Self>> {
        let bytes = match fs::read(directory.join(NAME)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(Error::failed)?,
        };
        let whole = bytes
            .chunks(SLOT)
            .filter_map(|slot| Self::decode(slot).filter(|it| slot.starts_with(&it.encode())));
        let progress = whole.max_by_key(|progress| (progress.filed, progress.left_as));
        progress.map(Some).ok_or_else(|| Error::Damaged("its `progress` file fails its checksum".into()))
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (filed, rest) = bytes.split_first_chunk()?;
        let left_as = Some(u32::from_be_bytes(*rest.first_chunk()?)).filter(|it| *it != 0);
        Some(Self { filed: u64::from_be_bytes(*filed), left_as })
    }

    fn encode(self) -> Vec<u8> {
        let mut bytes = [&self.filed.to_be_bytes()[..], &self.left_as.unwrap_or(0).to_be_bytes()].concat();
        bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
        bytes
    }
}

pub struct ProgressFile {
    file: File,
    last_slot: usize,
}

impl ProgressFile {
    pub fn create(directory: &Path, progress: Progress) -> io::Result<Self> {
        let path = directory.join(NAME);
        let mut slot = progress.encode();
        slot.resize(SLOT, 0);
        files::replace(&path, &slot.repeat(2))?;
        Ok(Self { file: File::options().write(true).open(path)?, last_slot: 0 })
    }

    pub fn write(&mut self, progress: Progress) -> io::Result<()> {
        self.last_slot = 1 - self.last_slot;
        self.file.seek(SeekFrom::Start((self.last_slot * SLOT) as u64))?;
        self.file.write_all(&progress.encode())?;
        self.file.sync_data()
    }
}

/// A checksum of the name, the length and the time of change of each of sled's files.
pub fn fingerprint(home: &Path) -> io::Result<u32> {
    let mut files = Vec::new();
    for entry in fs::read_dir(home)? {
        let entry = entry?;
        let metadata = fs::metadata(entry.path())?;
        files.push(format!("{:?} {} {:?}", entry.file_name(), metadata.len(), metadata.modified()?));
    }
    files.sort();
    Ok(crc32fast::hash(files.concat().as_bytes()))
}
