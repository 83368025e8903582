//! Writing an export.

use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Arc;

use serde::de::IgnoredAny;

use super::VERSIONS;
use crate::json::json;
use crate::names::DocName;
use crate::problem::{Code, Problem};
use crate::reading::Head;
use crate::storage::{self, Id, Records, Storage, Table};

pub fn write_tables(
    records: &Records,
    tables: impl Iterator<Item = Table>,
    out: &mut dyn Write,
) -> Result<(), Problem> {
    for table in tables {
        for record in records.raw(table) {
            let (id, mut record) = record?;
            // A job that is running here has brought nothing down where this is imported.
            if table == Table::Head && record.contains("compacting") {
                record = json(&Head { compacting: None, ..Head::decode(record.as_bytes())? });
            }
            let name = json(&table);
            let id = id.to_json(table);
            writeln!(out, r#"{{"table":{name},"id":{id},"record":{record}}}"#).map_err(cannot_write)?;
        }
    }
    Ok(())
}

pub fn cannot_write(error: std::io::Error) -> Problem {
    Problem::new(Code::Unavailable, format!("cannot write the export: {error}"))
}

/// For storage that stands still.
pub fn write_all(
    storage: Arc<dyn Storage>,
    out: impl Write,
    mut progress: impl FnMut(&str),
) -> Result<(), Problem> {
    write_documents(&*storage, out, |document, out| {
        progress(document.as_str());
        write_tables(&Records { storage: storage.clone(), document }, Table::ALL.into_iter(), out)
    })
}

/// If a document first needs the later one while it is being exported, an earlier release refuses its blocks.
fn version(storage: &dyn Storage) -> storage::Result<u32> {
    for document in storage::all_documents(storage) {
        if Head::decode(&document?.1).is_ok_and(|head| head.extended || head.users.is_some()) {
            return Ok(VERSIONS[1]);
        }
    }
    for table in Table::WITHOUT_A_HEAD.into_iter().chain([Table::Automata]) {
        if !storage.documents(table, None, 1)?.is_empty() {
            return Ok(VERSIONS[1]);
        }
    }
    Ok(VERSIONS[0])
}

/// Migrations come first, so that none is exported as further on than its documents are.
fn names(storage: &dyn Storage) -> storage::Result<impl Iterator<Item = storage::Result<DocName>>> {
    let mut first = BTreeSet::new();
    for table in Table::WITHOUT_A_HEAD {
        for record in storage::all_of::<IgnoredAny>(storage, table) {
            let (name, _) = record?;
            if storage.scan(&name, Table::Head, Id::all()).next().is_none() {
                first.insert(name);
            }
        }
    }
    let headless: Vec<_> = first.iter().cloned().map(Ok).collect();
    let documents = storage::all_documents(storage).map(|document| Ok(document?.0));
    Ok(headless
        .into_iter()
        .chain(documents.filter(move |name| !name.as_ref().is_ok_and(|name| first.contains(name)))))
}

/// Writes all of an export but for each document's records. Without its last line, it was cut short.
pub fn write_documents(
    storage: &dyn Storage,
    mut out: impl Write,
    mut write_records: impl FnMut(DocName, &mut dyn Write) -> Result<(), Problem>,
) -> Result<(), Problem> {
    writeln!(out, r#"{{"laasieExport":{}}}"#, version(storage)?).map_err(cannot_write)?;
    let mut count = 0;
    for name in names(storage)? {
        let name = name?;
        writeln!(out, r#"{{"document":{}}}"#, json(&name)).map_err(cannot_write)?;
        write_records(name, &mut out)?;
        count += 1;
    }
    writeln!(out, r#"{{"end":{count}}}"#).and_then(|()| out.flush()).map_err(cannot_write)
}
