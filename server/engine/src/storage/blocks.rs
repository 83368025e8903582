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

/// What is left to read of a block.
struct Reader<'a>(&'a str);

/// `[columns, [tree, …]]`, and then `[[row, tree], …]` if any entries have extended forms. Format 1 has no third
/// part, and its readers refuse a block that has one.
pub fn encode(entries: &[Entry]) -> String {
    encode_with(entries, &crate::json::trees(entries.iter().map(|entry| &entry.update)))
}

/// The same, for a caller that has the array of their `trees`.
pub(crate) fn encode_with(entries: &[Entry], trees: &str) -> String {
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
    let extended = if extended.is_empty() { String::new() } else { format!(",[{}]", extended.join(",")) };
    ["[", &crate::json::json(&columns), ",", trees, &extended, "]"].concat()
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
    let mut reader = Reader(json);
    reader.expect('[')?;
    let Columns { timestamps, times, authors, names, written: plainly_written } = reader.json()?;
    reader.expect(',')?;
    let updates = reader.updates(timestamps.len())?;
    let mut written: Vec<(usize, Value)> = if reader.eat(',') { reader.screened_json()? } else { Vec::new() };
    reader.expect(']')?;
    if !reader.0.trim_ascii().is_empty() {
        return Err("more after the end of a block".into());
    }
    for (row, tree) in plainly_written {
        written.push((row, Value::from_json(tree.get()).map_err(|error| error.to_string())?));
    }
    if [timestamps.len(), times.len(), authors.len()] != [updates.len(); 3] {
        return Err("columns of different lengths".into());
    }
    let mut timestamp = 0_u64;
    let mut time = 0_u64;
    let entries = updates.into_iter().enumerate().map(|(row, update)| {
        timestamp = timestamp.saturating_add(timestamps[row]);
        time = time.saturating_add(times[row]);
        Ok(Entry {
            timestamp: Timestamp(timestamp),
            time: Time(time),
            author: names.get(authors[row]).ok_or("an author with no name")?.clone(),
            update,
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

fn program(tree: &Value) -> Result<Program, String> {
    Program::from_tree(tree).map_err(|error| error.to_string())
}

impl<'a> Reader<'a> {
    /// An array of trees. Most are plain writes, and those are read in one pass.
    fn updates(&mut self, expected: usize) -> Result<Vec<Program>, String> {
        let mut plain = PlainWrites::default();
        let mut updates = Vec::with_capacity(expected);
        self.expect('[')?;
        while !self.eat(']') {
            if !updates.is_empty() {
                self.expect(',')?;
            }
            updates.push(match plain.read_first(&mut self.0) {
                Some(write) => write,
                None => program(&self.screened_json()?)?,
            });
        }
        Ok(updates)
    }

    /// By BarQL's rules on numbers and depth.
    fn screened_json<T: Deserialize<'a>>(&mut self) -> Result<T, String> {
        barql::read_json(self.json::<&RawValue>()?.get()).map_err(|error| error.to_string())
    }

    fn json<T: Deserialize<'a>>(&mut self) -> Result<T, String> {
        let mut values = serde_json::Deserializer::from_str(self.0).into_iter();
        let value = values.next().ok_or("a block that ends early")?.map_err(|error| error.to_string())?;
        self.0 = &self.0[values.byte_offset()..];
        Ok(value)
    }

    fn eat(&mut self, symbol: char) -> bool {
        self.0.trim_ascii_start().strip_prefix(symbol).map(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, symbol: char) -> Result<(), String> {
        self.eat(symbol).then_some(()).ok_or_else(|| format!("a block that lacks a `{symbol}`"))
    }
}

#[test]
fn a_block_is_read_whole_or_not_at_all() {
    let sources = ["a.b := {x: 1.5, y: [true, \"é\"]}", "n += m", "s := \"],\\\"\"", "votes[$user] := 1"];
    let entry = |(row, source): (u64, &str)| {
        let written: Program = source.parse().unwrap();
        Entry {
            timestamp: Timestamp(7 + 2 * row),
            time: Time(1000 + row),
            author: ["kim", "},["][row as usize % 2].into(),
            update: if written.is_extended() { "votes.kim := 1".parse().unwrap() } else { written.clone() },
            written: written.is_extended().then_some(written),
        }
    };
    let entries: Vec<Entry> = (0..).zip(sources).map(entry).collect();
    let block = encode(&entries);
    assert_eq!(decode(&block).as_ref(), Ok(&entries));

    let spaced = serde_json::to_string_pretty(&serde_json::from_str::<serde_json::Value>(&block).unwrap());
    assert_eq!(decode(&spaced.unwrap()).as_ref(), Ok(&entries));
    for (end, _) in block.char_indices() {
        assert!(decode(&block[..end]).is_err(), "{}", &block[..end]);
    }
    assert!(decode(&format!("{block}]")).is_err());
}
