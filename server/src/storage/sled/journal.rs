//! Small commits, before they are filed under their own keys.
//!
//! A round puts three records for each document. As one of sled's batches that takes two writes to
//! the disk and an insert for each record, most of them soon overwritten. So a small commit that only
//! puts is stored as one record here, and many of those are filed together later.

use std::collections::HashMap;
use std::ops::{Range, RangeInclusive};

use crate::names::DocName;
use crate::storage::{Batch, Id, Table};

/// In the place of a table's number.
const PREFIX: u8 = 0;
/// A larger commit gains nothing, and filing more than this at once would hold up the next.
const FULL_AT_BYTES: usize = 128 << 10;

pub const KEYS: Range<[u8; 1]> = [PREFIX]..[PREFIX + 1];

/// What the journal on disk holds, gathered by document.
#[derive(Default)]
pub struct Journal {
    pub batches: HashMap<DocName, Batch>,
    records: u32,
    bytes: usize,
}

impl Journal {
    pub fn next_key(&self) -> Vec<u8> {
        [&[PREFIX][..], &self.records.to_be_bytes()].concat()
    }

    pub fn add(&mut self, batches: impl IntoIterator<Item = Batch>, bytes: usize) {
        (self.records, self.bytes) = (self.records + 1, self.bytes + bytes);
        for batch in batches {
            self.batches
                .entry(batch.document.clone())
                .or_insert_with(|| Batch::new(batch.document.clone()))
                .append(batch);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.records == 0
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= FULL_AT_BYTES
    }

    pub fn has_any(&self, document: &DocName, table: Table, ids: &RangeInclusive<Id>) -> bool {
        let mut puts = self.batches.get(document).into_iter().flat_map(|batch| &batch.puts);
        puts.any(|(put_table, id, _)| *put_table == table && ids.contains(id))
    }
}

/// For each put its table's number, and then its document, its id and its record, each after its
/// length in four bytes. There is none for a commit that is not for the journal.
pub fn encode(batches: &[Batch]) -> Option<Vec<u8>> {
    let puts = || batches.iter().flat_map(|batch| batch.puts.iter().map(|put| (&batch.document, put)));
    let bytes: usize =
        puts().map(|(document, (_, id, record))| 13 + document.0.len() + id.0.len() + record.len()).sum();
    if bytes >= FULL_AT_BYTES || batches.iter().any(|batch| !batch.removals.is_empty()) {
        return None;
    }
    let mut encoded = Vec::with_capacity(bytes);
    for (document, (table, id, record)) in puts() {
        encoded.push(*table as u8);
        for field in [document.0.as_bytes(), &id.0, record] {
            encoded.extend((field.len() as u32).to_be_bytes());
            encoded.extend_from_slice(field);
        }
    }
    Some(encoded)
}

pub fn decode(mut encoded: &[u8]) -> Option<Vec<Batch>> {
    let mut batches = Vec::new();
    while let Some(&number) = encoded.split_off_first() {
        let mut field = || {
            let length = u32::from_be_bytes(encoded.split_off(..4)?.try_into().ok()?);
            encoded.split_off(..length as usize)
        };
        let (document, id, record) = (std::str::from_utf8(field()?).ok()?, field()?, field()?);
        let mut batch = Batch::new(DocName(document.into()));
        batch.put_bytes(
            Table::ALL.into_iter().find(|table| *table as u8 == number)?,
            Id(id.into()),
            record.into(),
        );
        batches.push(batch);
    }
    Some(batches)
}
