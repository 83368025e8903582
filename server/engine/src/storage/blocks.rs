//! A run of entries as one record. Timestamps, times and authors go in columns, as differences and
//! indexes, which deflate to almost nothing.

use std::collections::HashMap;
use std::sync::Arc;

use barql::{Program, Value};
use compactor::{Entry, Time, Timestamp};
use serde::{Deserialize, Serialize};

/// The bytes of trees at which [`gather`] ends a block.
const GATHERED_BYTES: usize = 32 << 10;

/// Entries as [`encode`] gives them, and the timestamp of the last.
pub struct Block {
    pub last: Timestamp,
    pub json: String,
}

#[derive(Default, Serialize, Deserialize)]
struct Columns {
    timestamps: Vec<u64>,
    times: Vec<u64>,
    authors: Vec<usize>,
    names: Vec<Arc<str>>,
}

/// `[columns, [tree, …]]`
pub fn encode(entries: &[Entry]) -> String {
    let mut columns = Columns::default();
    let mut indexes = HashMap::new();
    let mut timestamp = 0;
    let mut time = 0;
    for entry in entries {
        columns.timestamps.push(entry.timestamp.0 - std::mem::replace(&mut timestamp, entry.timestamp.0));
        columns.times.push(entry.time.0 - std::mem::replace(&mut time, entry.time.0));
        columns.authors.push(*indexes.entry(&entry.author).or_insert_with(|| {
            columns.names.push(entry.author.clone());
            columns.names.len() - 1
        }));
    }
    format!(
        "[{},{}]",
        crate::json::json(&columns),
        crate::json::trees(entries.iter().map(|entry| &entry.update))
    )
}

pub fn gather(mut entries: impl Iterator<Item = Entry>) -> impl Iterator<Item = Block> {
    std::iter::from_fn(move || {
        let mut block = Vec::new();
        let mut bytes = 0;
        while bytes < GATHERED_BYTES
            && let Some(entry) = entries.next()
        {
            bytes += entry.update.tree().len();
            block.push(entry);
        }
        Some(Block { last: block.last()?.timestamp, json: encode(&block) })
    })
}

pub fn decode(json: &str) -> Result<Vec<Entry>, String> {
    let (columns, trees): (Columns, Vec<Value>) =
        barql::read_json(json).map_err(|error| error.to_string())?;
    let Columns { timestamps, times, authors, names } = columns;
    if [timestamps.len(), times.len(), authors.len()] != [trees.len(); 3] {
        return Err("columns of different lengths".into());
    }
    let mut timestamp = 0_u64;
    let mut time = 0_u64;
    let entries = trees.iter().enumerate().map(|(row, tree)| {
        timestamp = timestamp.saturating_add(timestamps[row]);
        time = time.saturating_add(times[row]);
        Ok(Entry {
            timestamp: Timestamp(timestamp),
            time: Time(time),
            author: names.get(authors[row]).ok_or("an author with no name")?.clone(),
            update: Program::from_tree(tree).map_err(|error| error.to_string())?,
        })
    });
    entries.collect()
}
