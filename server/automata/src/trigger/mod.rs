//! Triggers, in EventScript: Norman H. Cohen, *EventScript: Using Regular Expressions to Program Event-Processing
//! Agents* (IBM Research), sections 2 and 3.
//!
//! A program is parsed into a `source`, whose actions are checked into `code`. Its regular expression becomes a
//! `graph`, and that a `table` with one state for each set of `paths` that can be feasible together. So an
//! event costs one lookup, and the actions that it reaches. Each of the `groups` is one run through the table.

mod calendar;
mod check;
mod code;
mod declarations;
mod evaluate;
mod functions;
mod graph;
mod groups;
mod memory;
mod parse;
mod paths;
mod source;
mod table;
mod types;
mod typing;
mod waits;
mod warnings;

use std::sync::Arc;

use self::code::{Action, Code};
use self::graph::Graph;
pub(crate) use self::groups::Groups;
pub(crate) use self::parse::without_waits;
use self::source::{Output, Timing};
use self::table::Table;
use self::types::Type;
pub use self::waits::{EarlierWaits, Waits};
use crate::Language;
use crate::syntax::{Name, Place, Remark, Result, Tokens};

const ERROR: &str = Language::EventScript.error_name();

/// What the automaton reads: an input in one of its classes, or the firing of one `elapse` or `arrive`.
type Symbol = usize;

pub(crate) struct Trigger {
    pub inputs: Vec<Input>,
    pub outputs: Vec<Output>,
    /// The types of the parts of a group's key. There are none in a program without groups.
    key: Vec<Type>,
    variables: Vec<Variable>,
    /// These two are in the order of the text.
    markers: Vec<Marker>,
    blocks: Vec<Vec<Action>>,
    /// The name of each symbol that is not a timer's. Those come first.
    classes: Vec<Arc<str>>,
    table: Table,
}

pub(crate) struct Input {
    pub name: Arc<str>,
    value: Type,
    /// In these two, the event's value is the only variable.
    key: Vec<Code>,
    symbol: Code,
}

struct Variable {
    name: Name,
    value: Type,
}

struct Marker {
    place: Place,
    symbols: Vec<Symbol>,
    variable: Option<usize>,
    timing: Option<Timing<Code>>,
}

impl Trigger {
    pub fn compile(tokens: Tokens, warnings: &mut Vec<Remark>) -> Result<Self> {
        let source = parse::parse(tokens)?;
        let mut trigger = check::check(&source)?;
        let graph = Graph::new(&source.pattern, source.place)?;
        trigger.table = Table::new(&graph, &trigger.markers, trigger.classes.len(), source.place, warnings)?;
        warnings::add(&trigger, source.place, warnings);
        Ok(trigger)
    }
}
