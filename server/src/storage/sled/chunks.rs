//! Records as sled's keys and values. Large pages go to `blobs/`, which sled never syncs, so a record
//! is cut into small chunks, under `table, document, id, chunk number`. Its bytes are preceded by
//! their length and their CRC-32.

use std::io;
use std::ops::{Range, RangeInclusive};

use crate::names::DocName;
use crate::storage::{Error, Id, Result, Table};

/// A page holds about 16 values, and becomes a blob at 128 KiB.
pub const CHUNK: usize = 3 << 10;
const HEADER: usize = 8;

pub fn key(record: &[u8], chunk: usize) -> Vec<u8> {
    [record, &(chunk as u32).to_be_bytes()].concat()
}

/// What is cut into chunks.
pub fn framed(record: &[u8]) -> io::Result<Vec<u8>> {
    let length = u32::try_from(record.len()).map_err(io::Error::other)?;
    Ok([&length.to_be_bytes()[..], &crc32fast::hash(record).to_be_bytes(), record].concat())
}

pub fn prefix(document: &DocName, table: Table) -> Vec<u8> {
    [&[table as u8], &Id::from(&*document.0).0[..]].concat()
}

pub fn keys(document: &DocName, table: Table, ids: &RangeInclusive<Id>) -> Range<Vec<u8>> {
    let prefix = prefix(document, table);
    [&prefix[..], &ids.start().0].concat()..[&prefix[..], &ids.end().0, &[0xFF; 4]].concat()
}

pub type Chunk = (sled::IVec, sled::IVec);

/// With its key, less the chunk number.
pub fn next_record(chunks: &mut impl Iterator<Item = Result<Chunk>>) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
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
