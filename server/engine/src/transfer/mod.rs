//! Export and import: every record of every document, as lines of JSON that name no storage engine.
//! docs/storage.md gives the format.

mod export;
mod import;

use serde::Deserialize;
use serde_json::value::RawValue;

pub use self::export::{cannot_write, write_all, write_documents, write_tables};
pub use self::import::{Destination, Exclusive, ImportError, Mode, check, import};
use crate::names::DocName;
use crate::storage::Table;

/// The second is written only if a document needs it, so that an earlier release can read the others.
const VERSIONS: [u32; 2] = [1, 2];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Line<'a> {
    laasie_export: Option<u32>,
    document: Option<DocName>,
    table: Option<Table>,
    #[serde(default)]
    id: serde_json::Value,
    #[serde(borrow)]
    record: Option<&'a RawValue>,
    end: Option<u64>,
}

/// The document whose records follow this line of an export, if it is such a line.
pub fn document_begun_by(line: &str) -> Option<DocName> {
    line.starts_with(r#"{"document""#).then(|| serde_json::from_str::<Line>(line).ok()?.document).flatten()
}

/// An export that lacks such a line was cut short.
pub fn is_last_line(line: &str) -> bool {
    line.starts_with(r#"{"end""#)
}
