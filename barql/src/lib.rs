//! BarQL, the update language of Laasie. A program is a function from a value to a value, and an
//! update is a program applied to a document. This crate does no I/O.
//!
//! ```
//! use laasie_barql::{Program, Value};
//!
//! let update: Program = "require seats.a1 == null; seats.a1 := \"kim\"".parse()?;
//! let taken = update.apply(&Value::from_json("{}")?)?;
//! assert_eq!(taken.to_string(), r#"{"seats":{"a1":"kim"}}"#);
//! assert_eq!(update.apply(&taken).unwrap_err().code(), "precondition");
//! # Ok::<(), laasie_barql::Error>(())
//! ```

#![warn(missing_docs)]

mod analysis;
mod collection;
mod difference;
mod effect;
mod error;
mod eval;
mod functions;
mod height;
mod json;
mod keeper;
mod lex;
mod limits;
mod live;
mod memory;
mod merge;
mod meter;
mod moves;
mod nulls;
mod number;
mod operators;
mod parse;
mod patch;
mod path;
mod plain;
mod print;
mod program;
mod rank;
mod spelling;
mod text;
mod tree;
mod value;
mod variables;
mod warnings;
mod write;

pub use analysis::{PointUpdate, in_sequence};
pub use collection::Collection;
pub use error::Error;
pub use json::read_json;
pub use live::LiveValue;
pub use path::{Path, Step};
pub use program::Program;
pub use spelling::Combiner;
pub use text::{Composition, Text};
pub use value::{Array, Key, Value};
// For the server, which pins this crate's exact version.
#[doc(hidden)]
pub use {
    analysis::Depth, difference::Difference, effect::Applied, keeper::Keeper, keeper::Keeps, merge::Merge,
    meter::Meter, plain::PlainWrites, variables::Variables,
};
