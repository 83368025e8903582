//! Reading an export in. Each document is verified, and arrives whole or not at all.

use std::io::{self, BufRead};
use std::sync::Arc;

use self::ImportError::Refused;
use super::{Line, VERSIONS};
use crate::encoding::{decode_text, is_utf16};
use crate::names::DocName;
use crate::problem::{Code, Problem};
use crate::reading::Head;
use crate::storage::{self, Batch, Id, Memory, Records, Storage, Table};
use crate::verify::verify_document;

/// An import commits this much at a time.
const BATCH_BYTES: usize = 8 << 20;

/// Where an import writes.
pub trait Destination {
    /// Keeps others away from one document, until it is dropped.
    type Reservation;

    fn storage(&self) -> Arc<dyn Storage>;

    fn reserve(&self, document: &DocName) -> Result<Self::Reservation, Problem>;

    /// Fails if anything that shares the storage could not read what only format 2 has.
    fn allow_format_2(&self) -> Result<(), Problem> {
        Ok(())
    }
}

/// Storage that nobody else is using.
pub struct Exclusive(pub Arc<dyn Storage>);

impl Destination for Exclusive {
    type Reservation = ();

    fn storage(&self) -> Arc<dyn Storage> {
        self.0.clone()
    }

    fn reserve(&self, _: &DocName) -> Result<(), Problem> {
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// A document that exists is an error.
    Add,
    Replace,
    /// Nothing is kept.
    Check,
}

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    /// The input failed before it gave a line.
    #[error(transparent)]
    Unreadable(#[from] io::Error),
    #[error("{0}")]
    Refused(String),
}

/// Verifies an export just as an import would. Returns how many documents it has.
pub fn check(input: impl BufRead) -> Result<u64, ImportError> {
    import(&Exclusive(Arc::new(Memory::default())), input, Mode::Check, |_| ())
}

/// `progress` is told each document's name. Returns how many there were.
pub fn import(
    destination: &impl Destination,
    input: impl BufRead,
    mode: Mode,
    mut progress: impl FnMut(&str),
) -> Result<u64, ImportError> {
    let _reserved = destination.reserve(&DocName::draft()).map_err(|problem| Refused(problem.message))?;
    let mut arriving: Option<Arriving<_>> = None;
    let mut count = 0;
    let is_blank = |line: &io::Result<String>| line.as_ref().is_ok_and(|line| line.trim().is_empty());
    for (index, (text, number)) in lines(input)?.zip(1..).filter(|(line, _)| !is_blank(line)).enumerate() {
        let at_line =
            |cause: String| Refused(format!("line {number}: {cause}; documents imported before it: {count}"));
        let text = text.map_err(|error| at_line(error.to_string()))?;
        let line = serde_json::from_str::<Line>(text.trim_start_matches('\u{feff}'));
        if index == 0 {
            check_version(line.ok().and_then(|line| line.laasie_export)).map_err(at_line)?;
            continue;
        }
        let line = line.map_err(|error| at_line(error.to_string()))?;
        if let (Some(table), Some(record), Some(arriving)) = (line.table, line.record, &mut arriving) {
            arriving.add(table, &line.id, record.get()).map_err(|problem| at_line(problem.message))?;
            continue;
        }

        let mut imported = count;
        if let Some(whole) = arriving.take() {
            whole.finish(destination).map_err(|problem| at_line(problem.message))?;
            imported += 1;
        }
        match (line.document, line.end) {
            (Some(document), _) => {
                progress(document.as_str());
                let begun = Arriving::begin(destination, document, mode);
                arriving = Some(begun.map_err(|problem| at_line(problem.message))?);
            }
            (None, Some(total)) if total == imported => return Ok(total),
            (None, _) => {
                return Err(at_line(
                    "expected a document, one of its records, or the right count at the end".into(),
                ));
            }
        }
        count = imported;
    }
    Err(Refused(format!("the export is cut short; documents imported before that: {count}")))
}

fn check_version(version: Option<u32>) -> Result<(), String> {
    match version {
        Some(known) if VERSIONS.contains(&known) => Ok(()),
        Some(newer) => Err(format!("this export is in format {newer}; use a newer laasie")),
        None => Err("this is not an export of laasie's".into()),
    }
}

type Lines<'a> = Box<dyn Iterator<Item = io::Result<String>> + 'a>;

/// UTF-8 is read as it comes. UTF-16, which PowerShell's `>` writes, is read whole.
fn lines<'a>(mut input: impl BufRead + 'a) -> Result<Lines<'a>, ImportError> {
    if !is_utf16(input.fill_buf()?) {
        return Ok(Box::new(input.lines()));
    }
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes)?;
    Ok(Box::new(io::Cursor::new(decode_text(&bytes).map_err(Refused)?).lines()))
}

/// A document on its way in. It is gathered under a name that no document can have, and takes its
/// own only once it has been verified, so a bad export never costs what it was to replace.
struct Arriving<R> {
    name: DocName,
    mode: Mode,
    draft: Records,
    batch: Batch,
    bytes: usize,
    _reserved: R,
}

impl<R> Arriving<R> {
    fn begin(
        destination: &impl Destination<Reservation = R>,
        name: DocName,
        mode: Mode,
    ) -> Result<Self, Problem> {
        let reserved = destination.reserve(&name)?;
        let draft = Records { storage: destination.storage(), document: DocName::draft() };
        let exists = match draft.storage.scan(&name, Table::Head, Id::all()).next() {
            Some(Ok(_) | Err(storage::Error::Damaged(_))) => true,
            Some(Err(error)) => return Err(error.into()),
            None => false,
        };
        if exists && mode == Mode::Add {
            return Err(Problem::new(
                Code::Conflict,
                format!("{name} exists already; --replace overwrites it"),
            ));
        }
        let mut batch = draft.batch();
        batch.remove_document();
        Ok(Self { name, mode, draft, batch, bytes: 0, _reserved: reserved })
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

    fn finish(mut self, destination: &impl Destination) -> Result<(), Problem> {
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
                let (id, bytes) = record?;
                batch.put_bytes(table, id, bytes);
            }
        }
        let is_extended = self.draft.get::<Head>(Table::Head, Id::ONLY)?.is_some_and(|head| head.extended);
        if is_extended || batch.puts.iter().any(|(table, ..)| table.needs_format_2()) {
            destination.allow_format_2()?;
        }
        Ok(self.draft.storage.commit(&[batch])?)
    }
}

impl<R> Drop for Arriving<R> {
    fn drop(&mut self) {
        let mut batch = self.draft.batch();
        batch.remove_document();
        // A draft that is left is in no list, and the next import removes it.
        drop(self.draft.storage.commit(&[batch]));
    }
}
