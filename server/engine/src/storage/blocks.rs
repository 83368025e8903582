//! A run of entries as one record. Timestamps, times and authors go in columns, as differences and
//! indexes, which deflate to almost nothing.

use std::collections::HashMap;
use std::sync::Arc;

use barql::{PlainWrites, Program, Value};
use compactor::{Entry, Time, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

/// The bytes of trees at which [`gather`] ends a block.
const GATHERED_BYTES: u64 = 32 << 10;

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
    /// The trees as written, by row, of entries that differ from their effects only by keeping texts. Readers of
    /// format 1 pass over this, and lose nothing that they could use.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    written: Vec<(usize, Box<RawValue>)>,
}

/// Format 1 has no third part, and its readers refuse a block that has one.
#[derive(Deserialize)]
struct Parts<'a>(Columns, #[serde(borrow)] Vec<&'a RawValue>, #[serde(default)] Vec<(usize, Value)>);

/// `[columns, [tree, …]]`, and then `[[row, tree], …]` if any entries have extended forms.
pub fn encode(entries: &[Entry]) -> String {
    let mut columns = Columns::default();
    let mut indexes = HashMap::new();
    let mut timestamp = 0;
    let mut time = 0;
    for entry in entries {
        columns.timestamps.push(entry.timestamp.0 - std::mem::replace(&mut timestamp, entry.timestamp.0));
        columns.times.push(entry.time.0 - std::mem::replace(&mut time, entry.time.0));
        let last = columns.authors.last().copied().filter(|last| columns.names[*last] == entry.author);
        columns.authors.push(last.unwrap_or_else(|| {
            *indexes.entry(&entry.author).or_insert_with(|| {
                columns.names.push(entry.author.clone());
                columns.names.len() - 1
            })
        }));
    }
    let mut extended = Vec::new();
    for (row, written) in entries.iter().enumerate().filter_map(|(row, it)| Some((row, it.written.as_ref()?)))
    {
        if written.is_extended() {
            extended.push(format!("[{row},{}]", written.tree()));
        } else {
            columns.written.extend(barql::read_json(written.tree()).map(|tree| (row, tree)));
        }
    }
    format!(
        "[{},{}{}]",
        crate::json::json(&columns),
        crate::json::trees(entries.iter().map(|entry| &entry.update)),
        if extended.is_empty() { String::new() } else { format!(",[{}]", extended.join(",")) },
    )
}

pub fn gather(mut entries: impl Iterator<Item = Entry>) -> impl Iterator<Item = Block> {
    std::iter::from_fn(move || {
        let mut block = Vec::new();
        let mut bytes = 0;
        while bytes < GATHERED_BYTES
            && let Some(entry) = entries.next()
        {
            bytes += entry.bytes();
            block.push(entry);
        }
        Some(Block { last: block.last()?.timestamp, json: encode(&block) })
    })
}

pub fn decode(json: &str) -> Result<Vec<Entry>, String> {
    let Parts(columns, trees, mut written) = barql::read_json(json).map_err(|error| error.to_string())?;
    let program = |tree: &Value| Program::from_tree(tree).map_err(|error| error.to_string());
    let Columns { timestamps, times, authors, names, written: plainly_written } = columns;
    for (row, tree) in plainly_written {
        written.push((row, Value::from_json(tree.get()).map_err(|error| error.to_string())?));
    }
    if [timestamps.len(), times.len(), authors.len()] != [trees.len(); 3] {
        return Err("columns of different lengths".into());
    }
    let mut plain = PlainWrites::default();
    let mut read = |tree: &str| match plain.read(tree) {
        Some(write) => Ok(write),
        None => program(&Value::from_json(tree).map_err(|error| error.to_string())?),
    };
    let mut timestamp = 0_u64;
    let mut time = 0_u64;
    let entries = trees.iter().enumerate().map(|(row, tree)| {
        timestamp = timestamp.saturating_add(timestamps[row]);
        time = time.saturating_add(times[row]);
        Ok(Entry {
            timestamp: Timestamp(timestamp),
            time: Time(time),
            author: names.get(authors[row]).ok_or("an author with no name")?.clone(),
            update: read(tree.get())?,
            written: None,
        })
    });
    let mut entries = entries.collect::<Result<Vec<Entry>, String>>()?;
    for (row, tree) in &written {
        entries.get_mut(*row).ok_or("an update for no entry")?.written = Some(program(tree)?);
    }
    if entries.iter().any(|entry| entry.update.is_extended()) {
        return Err("an effect that replicas could not replay".into());
    }
    Ok(entries)
}
