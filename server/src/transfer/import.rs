//! Reading an export in.

use std::io::{BufRead, Read};

use super::destination::{Destination, Reservation};
use super::{Line, VERSION};
use crate::names::DocName;
use crate::problem::{Code, Problem};
use crate::storage::{self, Batch, Id, Records, Table};
use crate::verify::verify_document;
use crate::{Error, Settings, decode_text};

/// An import commits this much at a time.
const BATCH_BYTES: usize = 8 << 20;

/// Imports into a database, or a data directory that no server is using. Each document is verified,
/// and arrives whole or not at all. One that exists is an error, unless `replace`.
pub fn import(
    settings: &Settings,
    input: impl BufRead,
    replace: bool,
    progress: impl FnMut(&str),
) -> Result<(), Error> {
    let mode = if replace { Mode::Replace } else { Mode::Add };
    read(&Destination::open(settings)?, input, mode, progress).map(drop)
}

/// Verifies an export just as an import would, and keeps none of it. Returns how many documents it has.
pub fn check(input: impl BufRead) -> Result<u64, Error> {
    read(&Destination::in_memory(), input, Mode::Check, |_| ())
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Add,
    Replace,
    Check,
}

fn read(
    destination: &Destination,
    input: impl BufRead,
    mode: Mode,
    mut progress: impl FnMut(&str),
) -> Result<u64, Error> {
    let (draft, _reserved) =
        destination.reserve(DocName::draft()).map_err(|problem| Error::Transfer(problem.message))?;
    let (mut arriving, mut count): (Option<Arriving>, u64) = (None, 0);
    let lines =
        lines(input)?.zip(1..).filter(|(line, _)| !line.as_ref().is_ok_and(|line| line.trim().is_empty()));
    for (index, (text, number)) in lines.enumerate() {
        let at_line = |cause: String| {
            Error::Transfer(format!("line {number}: {cause}; documents imported before it: {count}"))
        };
        let text = text.map_err(|error| at_line(error.to_string()))?;
        let line = serde_json::from_str::<Line>(text.trim_start_matches('\u{feff}'));
        match (index, line.as_ref().map(|line| line.laasie_export)) {
            (0, Ok(Some(VERSION))) => continue,
            (0, Ok(Some(newer))) => {
                return Err(at_line(format!("this export is in format {newer}; use a newer laasie")));
            }
            (0, _) => return Err(at_line("this is not an export of laasie's".into())),
            _ => {}
        }
        let line = line.map_err(|error| at_line(error.to_string()))?;
        if let (Some(table), Some(record), Some(arriving)) = (line.table, line.record, &mut arriving) {
            arriving.add(table, &line.id, record.get()).map_err(|problem| at_line(problem.message))?;
            continue;
        }
        let finished =
            arriving.take().map(Arriving::finish).transpose().map_err(|problem| at_line(problem.message))?;
        let imported = count + u64::from(finished.is_some());
        match (line.document, line.end) {
            (Some(document), _) => {
                progress(&document.0);
                let begun =
                    destination.reserve(document).and_then(|own| Arriving::begin(own, draft.clone(), mode));
                arriving = Some(begun.map_err(|problem| at_line(problem.message))?);
            }
            (_, Some(total)) if total == imported => return Ok(total),
            _ => {
                return Err(at_line(
                    "expected a document, one of its records, or the right count at the end".into(),
                ));
            }
        }
        count = imported;
    }
    Err(Error::Transfer(format!("the export is cut short; documents imported before that: {count}")))
}

/// UTF-8 is read as it comes. UTF-16, which PowerShell's `>` writes, is read whole.
fn lines<'a>(
    mut input: impl BufRead + 'a,
) -> Result<Box<dyn Iterator<Item = std::io::Result<String>> + 'a>, Error> {
    if !matches!(input.fill_buf()?, [0xFF | 0xFE | 0, ..] | [_, 0, ..]) {
        return Ok(Box::new(input.lines()));
    }
    let mut bytes = Vec::new();
    Read::read_to_end(&mut input, &mut bytes)?;
    Ok(Box::new(std::io::Cursor::new(decode_text(&bytes).map_err(Error::Transfer)?).lines()))
}

/// A document on its way in. It is gathered under a name that no document can have, and takes its
/// own only once it has been verified, so a bad export never costs what it was to replace.
struct Arriving {
    name: DocName,
    mode: Mode,
    draft: Records,
    batch: Batch,
    bytes: usize,
    _reserved: Reservation,
}

impl Arriving {
    fn begin(
        (records, reserved): (Records, Reservation),
        draft: Records,
        mode: Mode,
    ) -> Result<Self, Problem> {
        let exists = match records.storage.scan(&records.document, Table::Head, Id::all()).next() {
            Some(Ok(_) | Err(storage::Error::Damaged(_))) => true,
            head => head.transpose()?.is_some(),
        };
        if exists && mode == Mode::Add {
            return Err(Problem::new(
                Code::Conflict,
                format!("{} exists already; --replace overwrites it", records.document),
            ));
        }
        let mut batch = draft.batch();
        batch.remove_document();
        Ok(Self { name: records.document, mode, draft, batch, bytes: 0, _reserved: reserved })
    }

    fn add(&mut self, table: Table, id: &serde_json::Value, record: &str) -> Result<(), Problem> {
        let id = Id::from_json(table, id)
            .ok_or_else(|| Problem::new(Code::Invalid, format!("{id} is no id in {table:?}")))?;
        self.batch.put_json(table, id, record.to_owned());
        self.bytes += record.len();
        if self.bytes >= BATCH_BYTES { self.commit() } else { Ok(()) }
    }

    fn commit(&mut self) -> Result<(), Problem> {
        self.bytes = 0;
        Ok(self.draft.storage.commit(&[std::mem::replace(&mut self.batch, self.draft.batch())])?)
    }

    fn finish(mut self) -> Result<(), Problem> {
        self.commit()?;
        let damaged =
            |problem: Problem| Problem::new(Code::Invalid, format!("{} is damaged: {problem}", self.name));
        verify_document(self.draft.clone()).map_err(damaged)?;
        if self.mode == Mode::Check {
            return Ok(());
        }
        let mut batch = Batch::new(self.name.clone());
        batch.remove_document();
        for table in Table::ALL {
            for record in self.draft.storage.scan(&self.draft.document, table, Id::all()) {
                record.map(|(id, bytes)| batch.put_bytes(table, id, bytes))?;
            }
        }
        Ok(self.draft.storage.commit(&[batch])?)
    }
}

impl Drop for Arriving {
    fn drop(&mut self) {
        let mut batch = self.draft.batch();
        batch.remove_document();
        // A draft that is left is in no list, and the next import removes it.
        drop(self.draft.storage.commit(&[batch]));
    }
}
