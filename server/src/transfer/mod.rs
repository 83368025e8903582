//! Export and import: every record of every document, as lines of JSON that name no engine.
//! docs/storage.md gives the format.

mod destination;
mod export;
mod import;
mod live;

use serde::Deserialize;
use serde_json::value::RawValue;

pub use self::export::{export, export_from, write_tables};
pub use self::import::{check, import};
pub use self::live::export_live;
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
