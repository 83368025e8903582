//! Monitors, in Daut: Klaus Havelund, *Monitoring with Data Automata* (2014), sections 3 and 4.
//!
//! `parse` reduces a program to the paper's kernel, in which every state has a name. The `configuration` is the set
//! of live states, and its `index` finds the few that an event can concern.

mod atom;
mod configuration;
mod index;
mod parse;
mod step;
mod terms;

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use serde_json::Value as Json;

use self::atom::Atom;
pub(crate) use self::configuration::Configuration;
use crate::syntax::{Name, Operator, Place, abridged};
use crate::{Event, Language};

const ERROR: &str = Language::Daut.error_name();

/// All the monitors of one program. They share nothing but their events.
#[derive(Default)]
pub(crate) struct Monitors {
    kinds: Vec<Kind>,
    /// Each is of one kind of state, by some of its parameters.
    indexes: Vec<Projection>,
    /// For each event's name, where to look for the states that it may move.
    lookups: HashMap<Arc<str>, Vec<Lookup>>,
    /// For each event's name, how many arguments its patterns have.
    argument_counts: HashMap<Arc<str>, BTreeSet<usize>>,
}

/// A state as it is declared. A live one also has values for its parameters.
struct Kind {
    monitor: Arc<str>,
    name: Name,
    parameters: Vec<Arc<str>>,
    is_initial: bool,
    is_always: bool,
    is_hot: bool,
    transitions: Vec<Transition>,
    /// The first is by all of its parameters.
    indexes: Vec<usize>,
}

#[derive(PartialEq)]
struct Projection {
    kind: usize,
    parameters: Vec<usize>,
}

#[derive(PartialEq)]
struct Lookup {
    index: usize,
    /// The event's arguments that give the key.
    arguments: Vec<usize>,
}

/// Its variables are numbered: first its state's parameters, and then those that its pattern binds.
struct Transition {
    event: Arc<str>,
    pattern: Vec<Argument>,
    condition: Option<Term>,
    actions: Vec<Action>,
    place: Place,
}

enum Argument {
    Any,
    Binds,
    Variable(usize),
    Constant(Atom),
}

enum Action {
    Ok,
    Error,
    Enter(usize, Vec<Term>),
    If(Term, Box<Action>, Box<Action>),
}

enum Term {
    Constant(Atom),
    Variable(usize),
    /// Whether a state is live. The terms give the key of an index.
    IsLive(usize, Vec<Term>),
    Not(Box<Term>),
    Binary(Operator, Box<Term>, Box<Term>),
}

impl Monitors {
    pub fn event_names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.lookups.keys().map(|name| &**name).collect();
        names.sort_unstable();
        names
    }

    pub fn misfit(&self, Event { name, value, .. }: &Event) -> Option<String> {
        let given = arguments_in(value).len();
        let Some(counts) = self.argument_counts.get(name) else {
            return Some(format!("no transition is for `{}`", abridged(name)));
        };
        (!counts.contains(&given)).then(|| {
            let counts: Vec<String> = counts.iter().map(usize::to_string).collect();
            let noun = if counts == ["1"] { "argument" } else { "arguments" };
            format!("the transitions for `{name}` take {} {noun}, not {given}", counts.join(" or "))
        })
    }

    fn index_of(&mut self, kind: usize, parameters: Vec<usize>) -> usize {
        let wanted = Projection { kind, parameters };
        let known = self.kinds[kind].indexes.iter().copied().find(|index| self.indexes[*index] == wanted);
        known.unwrap_or_else(|| {
            self.kinds[kind].indexes.push(self.indexes.len());
            self.indexes.push(wanted);
            self.indexes.len() - 1
        })
    }

    fn add_transition(&mut self, kind: usize, transition: Transition) {
        let count = self.kinds[kind].parameters.len();
        let position = |parameter: usize| {
            transition
                .pattern
                .iter()
                .position(|it| matches!(it, Argument::Variable(own) if *own == parameter))
        };
        let (parameters, arguments) = (0..count).filter_map(|it| Some((it, position(it)?))).unzip();
        let lookup = Lookup { index: self.index_of(kind, parameters), arguments };
        let lookups = self.lookups.entry(transition.event.clone()).or_default();
        if !lookups.contains(&lookup) {
            lookups.push(lookup);
        }
        self.argument_counts.entry(transition.event.clone()).or_default().insert(transition.pattern.len());
        self.kinds[kind].transitions.push(transition);
    }
}

/// A value that is not an array is the only argument.
fn arguments_in(value: &Json) -> &[Json] {
    match value {
        Json::Array(arguments) => arguments,
        Json::Null => &[],
        only => std::slice::from_ref(only),
    }
}
