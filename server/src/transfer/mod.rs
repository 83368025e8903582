//! Export and import: every record of every document, as lines of JSON that name no engine.
//! docs/storage.md gives the format.

mod destination;
mod export;
mod import;

use serde::Deserialize;
use serde_json::value::RawValue;

pub use self::export::{
    cannot_write, document_line, export, export_from, first_line, last_line, write_all, write_tables,
};
pub use self::import::import;
use crate::names::DocName;
use crate::storage::Table;

const VERSION: u32 = 1;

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
