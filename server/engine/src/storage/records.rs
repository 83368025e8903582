//! Records with their types. Each is JSON, or a zero byte and then JSON deflated.

use std::io::{Read, Write};
use std::ops::RangeInclusive;
use std::sync::Arc;

use barql::Value;
use compactor::{Entry, Timestamp};
use flate2::Compression;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Batch, Error, Id, Result, Storage, Table, blocks, each_of};
use crate::names::DocName;

/// Reads one document's records.
#[derive(Clone)]
pub struct Records {
    pub storage: Arc<dyn Storage>,
    pub document: DocName,
}

impl Records {
    pub fn batch(&self) -> Batch {
        Batch::new(self.document.clone())
    }

    pub fn get<T: DeserializeOwned>(&self, table: Table, id: impl Into<Id>) -> Result<Option<T>> {
        let id = id.into();
        self.scan(table, id.clone()..=id).next().transpose()
    }

    pub fn scan<T: DeserializeOwned>(
        &self,
        table: Table,
        ids: RangeInclusive<Id>,
    ) -> impl Iterator<Item = Result<T>> {
        self.decoded(table, ids, |json| barql::read_json(json).map_err(|error| error.to_string()))
    }

    /// The entries after `since`. A block is filed under its last timestamp, so none is read in vain.
    pub fn entries(&self, table: Table, since: Timestamp) -> impl Iterator<Item = Result<Entry>> {
        unpack(self.decoded(table, Id::after(since), blocks::decode), since)
    }

    /// The tail's entries after `since`, as they were stored together.
    pub fn rounds(&self, since: Timestamp) -> impl Iterator<Item = Result<Vec<Entry>>> {
        self.decoded(Table::Tail, Id::after(since), blocks::decode)
            .map(move |entries| Ok(entries?.into_iter().filter(|entry| entry.timestamp > since).collect()))
    }

    /// The blocks that hold those entries, not yet decoded.
    pub fn blocks(&self, table: Table, since: Timestamp) -> impl Iterator<Item = Result<blocks::Block>> {
        self.raw_within(table, Id::after(since)).map(move |record| {
            let (id, json) = record?;
            let last = id.to_timestamp().ok_or_else(|| self.damaged(table, "a block has no timestamp"))?;
            Ok(blocks::Block { last, json })
        })
    }

    /// The entries after `since` in the given blocks, each of which must be there.
    pub fn listed_entries(
        &self,
        table: Table,
        ids: Vec<Timestamp>,
        since: Timestamp,
    ) -> impl Iterator<Item = Result<Entry>> {
        let blocks = ids.into_iter().map(move |id| {
            let block = self.decoded(table, id.into()..=id.into(), blocks::decode).next();
            block.unwrap_or_else(|| {
                Err(self.damaged(table, format!("the block that ends at {id} is missing")))
            })
        });
        unpack(blocks, since)
    }

    /// Every record of a table, as its JSON.
    pub fn raw(&self, table: Table) -> impl Iterator<Item = Result<(Id, String)>> {
        self.raw_within(table, Id::all())
    }

    fn raw_within(
        &self,
        table: Table,
        ids: RangeInclusive<Id>,
    ) -> impl Iterator<Item = Result<(Id, String)>> {
        let records = self.storage.scan(&self.document, table, ids);
        records.map(move |record| {
            record.and_then(|(id, bytes)| Ok((id, inflate(bytes).map_err(|what| self.damaged(table, what))?)))
        })
    }

    /// A snapshot that must be there.
    pub fn snapshot(&self, table: Table, id: impl Into<Id>) -> Result<Value> {
        let tree = self.get(table, id)?.ok_or_else(|| self.damaged(table, "a snapshot is missing"))?;
        Value::from_tree(&tree).map_err(|error| self.damaged(table, error))
    }

    /// The snapshot at a timestamp. The one at 0 is not stored.
    pub fn state(&self, table: Table, at: Timestamp) -> Result<Value> {
        if at == Timestamp::ZERO { Ok(Value::empty()) } else { self.snapshot(table, at) }
    }

    pub fn damaged(&self, table: Table, what: impl std::fmt::Display) -> Error {
        damaged(&self.document, table, what)
    }

    fn decoded<T>(
        &self,
        table: Table,
        ids: RangeInclusive<Id>,
        decode: fn(&str) -> std::result::Result<T, String>,
    ) -> impl Iterator<Item = Result<T>> {
        self.storage.scan(&self.document, table, ids).map(move |record| match record {
            Ok((_, bytes)) => {
                inflate(bytes).and_then(|json| decode(&json)).map_err(|what| self.damaged(table, what))
            }
            Err(Error::Damaged(what)) => Err(self.damaged(table, what)),
            Err(failed) => Err(failed),
        })
    }
}

pub(super) fn damaged(document: &DocName, table: Table, what: impl std::fmt::Display) -> Error {
    Error::Damaged(format!("document {document}, table {table:?}: {what}"))
}

pub(super) fn decode<T: DeserializeOwned>(bytes: Vec<u8>) -> std::result::Result<T, String> {
    barql::read_json(&inflate(bytes)?).map_err(|error| error.to_string())
}

fn unpack(
    blocks: impl Iterator<Item = Result<Vec<Entry>>>,
    since: Timestamp,
) -> impl Iterator<Item = Result<Entry>> {
    blocks.flat_map(each_of).filter(move |entry| entry.as_ref().map_or(true, |entry| entry.timestamp > since))
}

impl Batch {
    pub fn put(&mut self, table: Table, id: impl Into<Id>, record: &impl Serialize) {
        self.put_bytes(table, id, crate::json::json(record).into_bytes());
    }

    pub fn put_json(&mut self, table: Table, id: Id, json: String) {
        // The list of documents reads heads as they are.
        self.put_bytes(table, id, if table == Table::Head { json.into_bytes() } else { packed(json) });
    }

    pub fn put_snapshot(&mut self, table: Table, id: impl Into<Id>, state: &Value) {
        self.put_bytes(table, id, packed(state.to_tree()));
    }

    pub fn put_block(&mut self, table: Table, entries: &[Entry]) {
        if let Some(last) = entries.last() {
            self.put_bytes(table, last.timestamp, packed(blocks::encode(entries)));
        }
    }
}

/// zlib's format, for sending.
pub fn deflate(json: &str) -> Vec<u8> {
    deflate_onto(Vec::new(), json, Compression::default())
}

fn deflate_onto(output: Vec<u8>, json: &str, level: Compression) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(output, level);
    encoder.write_all(json.as_bytes()).and_then(|()| encoder.finish()).expect("writing to memory succeeds")
}

/// Most records are soon replaced or never read, so they are deflated at a quick level.
fn packed(json: String) -> Vec<u8> {
    if json.len() < 256 { json.into_bytes() } else { deflate_onto(vec![0], &json, Compression::new(2)) }
}

fn inflate(bytes: Vec<u8>) -> std::result::Result<String, String> {
    let Some(deflated) = bytes.strip_prefix(&[0]) else {
        return String::from_utf8(bytes).map_err(|error| error.to_string());
    };
    let mut json = String::new();
    flate2::read::ZlibDecoder::new(deflated).read_to_string(&mut json).map_err(|error| error.to_string())?;
    Ok(json)
}
