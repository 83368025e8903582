//! Records as sled's keys and values. Large pages go to `blobs/`, which sled never syncs, so a record
//! is cut into small chunks, under `table, document, id, chunk number`. Its bytes are preceded by
//! their length and their CRC-32.

use std::io;
use std::ops::{Range, RangeInclusive};

use engine::names::DocName;
use engine::storage::{Error, Id, Result, Table};

/// A page holds about 16 values, and becomes a blob at 128 KiB.
pub const CHUNK: usize = 3 << 10;
const HEADER: usize = 8;

pub type Key = Vec<u8>;

pub fn chunk_key(record: &[u8], chunk: usize) -> Key {
    [record, &(chunk as u32).to_be_bytes()].concat()
}

/// The keys of all the chunks that a record may have.
pub fn of_record(record: &[u8]) -> Range<Key> {
    record.to_vec()..[record, &[0xFF; 4]].concat()
}

/// What is cut into chunks.
pub fn framed(record: &[u8]) -> io::Result<Vec<u8>> {
    let length = u32::try_from(record.len()).map_err(io::Error::other)?;
    Ok([&length.to_be_bytes()[..], &crc32fast::hash(record).to_be_bytes(), record].concat())
}

/// The key of a record, less the chunk number.
pub fn record_key(document: &DocName, table: Table, id: &Id) -> Key {
    [&[table as u8], &Id::from(document.as_str()).0[..], &id.0].concat()
}

pub fn keys(document: &DocName, table: Table, ids: &RangeInclusive<Id>) -> Range<Key> {
    record_key(document, table, ids.start())..of_record(&record_key(document, table, ids.end())).end
}

pub type Chunk = (sled::IVec, sled::IVec);

/// With its key, less the chunk number.
pub fn next_record(chunks: &mut impl Iterator<Item = Result<Chunk>>) -> Result<Option<(Key, Vec<u8>)>> {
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
