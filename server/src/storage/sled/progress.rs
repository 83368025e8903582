//! How far sled is known to have got, in a file that sled has no part in.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::Path;

use engine::storage::{Error, Result};

use crate::system::files;

const NAME: &str = "progress";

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
        let progress = Self::decode(&bytes).filter(|progress| progress.encode() == bytes);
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

pub struct ProgressFile(File);

impl ProgressFile {
    pub fn create(directory: &Path, progress: Progress) -> io::Result<Self> {
        let path = directory.join(NAME);
        files::replace(&path, &progress.encode())?;
        File::options().write(true).open(path).map(Self)
    }

    /// It lies within one sector, which a disk writes whole or not at all.
    pub fn write(&mut self, progress: Progress) -> io::Result<()> {
        self.0.rewind()?;
        self.0.write_all(&progress.encode())?;
        self.0.sync_data()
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
