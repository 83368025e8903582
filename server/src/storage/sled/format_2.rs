//! Reads the journal of format 2, which was kept in sled, under keys that start with a zero.

use std::ops::Range;

use engine::names::DocName;
use engine::storage::{Error, Id, Result, Table};

use super::changes::Change;
use super::chunks::{self, Key};
use super::journal::field;
use super::tree::Tree;

/// The changes that file that journal, and remove it.
pub fn journal(tree: &Tree) -> Result<Vec<Change>> {
    let keys: Range<Key> = vec![0]..vec![1];
    let mut stored = tree.chunks(keys.clone()).collect::<Result<Vec<_>>>()?;
    // A commit's first chunk was written last. Without it, the last commit was never confirmed.
    if let Some((last, _)) = stored.last().cloned() {
        let last = &last[..last.len().saturating_sub(4)];
        if !stored.iter().any(|(key, _)| *key == chunks::chunk_key(last, 0)) {
            stored.retain(|(key, _)| !key.starts_with(last));
        }
    }

    let mut changes = vec![Change::Remove(keys)];
    let mut stored = stored.into_iter().map(Ok);
    for number in 0_u32.. {
        let Some((key, commit)) = chunks::next_record(&mut stored)? else { break };
        let puts = decode(&commit).filter(|_| key[1..] == number.to_be_bytes());
        changes.extend(puts.ok_or_else(|| Error::Damaged("a commit is missing or malformed".into()))?);
    }
    Ok(changes)
}

/// For each put there is its table's number, and then its document, its id and its record.
fn decode(mut commit: &[u8]) -> Option<Vec<Change>> {
    let mut puts = Vec::new();
    while let Some(&number) = commit.split_off_first() {
        let table = Table::ALL.into_iter().find(|table| *table as u8 == number)?;
        let document = match String::from_utf8(field(&mut commit)?.into()).ok()? {
            name if name.is_empty() => DocName::draft(),
            name => name.try_into().ok()?,
        };
        let id = Id(field(&mut commit)?.into());
        puts.push(Change::Put(chunks::record_key(&document, table, &id), field(&mut commit)?.into()));
    }
    Some(puts)
}
