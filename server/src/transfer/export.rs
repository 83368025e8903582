//! Writing an export.

use std::io::{BufRead, Write};
use std::sync::Arc;

use super::{Line, VERSION};
use crate::json::json;
use crate::names::DocName;
use crate::problem::{Code, Problem};
use crate::storage::{self, Records, Storage, Table};
use crate::{Error, Settings, fetch};

pub fn write_tables(
    records: &Records,
    tables: impl Iterator<Item = Table>,
    out: &mut dyn Write,
) -> Result<(), Problem> {
    for table in tables {
        for record in records.raw(table) {
            let (id, record) = record?;
            let (name, id) = (json(&table), id.to_json(table));
            writeln!(out, r#"{{"table":{name},"id":{id},"record":{record}}}"#).map_err(cannot_write)?;
        }
    }
    Ok(())
}

pub fn cannot_write(error: std::io::Error) -> Problem {
    Problem::new(Code::Unavailable, format!("cannot write the export: {error}"))
}

/// Exports a database, or a data directory that no server is using. `progress` is told each document's name.
pub fn export(settings: &Settings, out: impl Write, progress: impl FnMut(&str)) -> Result<(), Error> {
    write_all(storage::open_to_read(settings)?, out, progress)
        .map_err(|problem| Error::Transfer(problem.message))
}

/// For storage that stands still.
pub fn write_all(
    storage: Arc<dyn Storage>,
    out: impl Write,
    mut progress: impl FnMut(&str),
) -> Result<(), Problem> {
    write_documents(&*storage, out, |document, out| {
        progress(&document.0);
        write_tables(&Records { storage: storage.clone(), document }, Table::ALL.into_iter(), out)
    })
}

/// Writes all of an export but for each document's records. Without its last line, it was cut short.
pub fn write_documents(
    storage: &dyn Storage,
    mut out: impl Write,
    mut write_records: impl FnMut(DocName, &mut dyn Write) -> Result<(), Problem>,
) -> Result<(), Problem> {
    writeln!(out, r#"{{"laasieExport":{VERSION}}}"#).map_err(cannot_write)?;
    let mut count = 0;
    for document in storage::all_documents(storage) {
        let (name, _) = document?;
        writeln!(out, r#"{{"document":{}}}"#, json(&name)).map_err(cannot_write)?;
        write_records(name, &mut out)?;
        count += 1;
    }
    writeln!(out, r#"{{"end":{count}}}"#).and_then(|()| out.flush()).map_err(cannot_write)
}

/// Exports from the server at `url`, and fails unless the whole of it arrived.
pub fn export_from(
    url: &str,
    token: Option<&str>,
    mut out: impl Write,
    mut progress: impl FnMut(&str),
) -> Result<(), Error> {
    let failed = |cause: String| Error::Transfer(format!("{url}: {cause}"));
    let body =
        fetch::get(&format!("{}/v1/export", url.trim_end_matches('/')), token, None).map_err(failed)?;
    let mut is_whole = false;
    for line in std::io::BufReader::new(body).lines() {
        let line = line.map_err(|error| failed(format!("the export was cut short: {error}")))?;
        if line.starts_with("{\"document\"") {
            serde_json::from_str::<Line>(&line)
                .into_iter()
                .flat_map(|line| line.document)
                .for_each(|name| progress(&name.0));
        }
        is_whole = line.starts_with("{\"end\"");
        writeln!(out, "{line}")?;
    }
    out.flush()?;
    if is_whole { Ok(()) } else { Err(failed("the export was cut short".into())) }
}
