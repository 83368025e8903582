//! Views: expressions whose subscribers are sent the value, and then only its differences.
//!
//! A [`View`] is one of them, for all who follow an equal one. A [`ReadIndex`] finds those that a change
//! concerns by following it down a trie of their reads, so a view whose reads did not change is not run.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use barql::{Combiner, Key, LiveValue, Meter, Path, PointUpdate, Program, Value};
use compactor::Timestamp;

use crate::access::Mask;
use crate::problem::{Code, Problem};

/// The tree of a program that takes the subscriber's value to the new one, or why there is none.
pub type Change = Result<Arc<str>, Problem>;

/// Views with the same name are one.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ViewName {
    tree: Arc<str>,
    is_restricted: bool,
    /// The fingerprint of the mask, if that makes a difference to the view.
    mask: Option<String>,
}

/// An expression, and what it may see of a document.
#[derive(Clone)]
pub struct Query {
    program: Program,
    /// All that its value depends on. None of them lies within another.
    sources: Vec<Path>,
    /// It is shown its sources alone, so that even its limits depend on nothing else.
    is_restricted: bool,
    /// If that conceals anything in them.
    mask: Option<Arc<Mask>>,
}

/// A view's expression as one user's own. It belongs to no entry, so it has no `$now` and no `$t`.
pub fn for_user(view: &Program, user: Option<&Arc<str>>) -> Result<Program, Problem> {
    let view = view.bind(&[("user", user.cloned().map_or(Value::Null, Value::String))])?;
    match view.variables().first() {
        Some(name) => {
            Err(Problem::new(Code::Syntax, format!("there is no `${name}` in a view, only in an update")))
        }
        None => Ok(view),
    }
}

impl Query {
    pub fn new(program: Program, mask: Option<Arc<Mask>>) -> Self {
        let is_restricted = mask.is_some();
        let mut reads: BTreeSet<Path> =
            program.value_reads().iter().map(|path| path.stem().collect()).collect();
        let mask = mask.filter(|mask| reads.iter().any(|path| mask.touches(path)));
        if let Some(mask) = &mask {
            reads = reads.iter().map(|path| mask.source_of(path)).collect();
        }
        let mut sources = Vec::from_iter(reads);
        sources.dedup_by(|path, earlier| path.is_within(earlier));
        Self { program, sources, is_restricted, mask }
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    pub fn name(&self) -> ViewName {
        ViewName {
            tree: self.program.tree().into(),
            is_restricted: self.is_restricted,
            mask: self.mask.as_ref().map(|mask| mask.fingerprint.clone()),
        }
    }

    /// Evaluates it once.
    pub fn answer(&self, state: &Value, room: u64) -> Result<Value, Problem> {
        let part = self.part_of(state);
        let input =
            self.mask.as_ref().map_or_else(|| part.clone(), |mask| self.part_of(&mask.conceal(&part)));
        let mut meter = Meter::default().with_room(room.max(input.memory()));
        Ok(self.program.evaluate_metered(&input, &mut meter)?)
    }

    /// Its sources, in the collections that lead to them. Taken again after concealing, it loses those that
    /// led only to something hidden.
    fn part_of(&self, state: &Value) -> Value {
        if !self.is_restricted {
            return state.clone();
        }
        let mut part = Value::empty();
        for source in &self.sources {
            let value = state.at(source.stem());
            if !value.is_null() {
                let write = PointUpdate::with_constant(source.clone(), Combiner::Assign, Value::Null);
                part = write.write(part, value).unwrap_or_default();
            }
        }
        part
    }
}

/// A query with its latest value.
pub struct View {
    query: Query,
    /// The memory that it may keep. On the way, it may build four times that.
    room: u64,
    live: Option<LiveValue>,
    masked: Option<Masked>,
    /// What its subscribers have, unless that has been forgotten.
    value: Option<Result<Value, Problem>>,
    unchanged_since: Timestamp,
}

/// A view's part of the latest state, as it is and as it is shown.
struct Masked {
    real: Value,
    shown: Value,
}

impl View {
    pub fn new(query: Query, room: u64) -> Self {
        Self { query, room, live: None, masked: None, value: None, unchanged_since: Timestamp::ZERO }
    }

    /// Brings it up to date. Unless its last value still holds, gives what works out the change from that.
    pub fn advance(&mut self, head: Timestamp, state: &Value) -> Option<impl FnOnce() -> Change + use<>> {
        let input = self.input(state);
        let live = match self.live.take() {
            Some(mut live) => {
                live.update(&input);
                live
            }
            None => LiveValue::within(self.query.program.clone(), &input, self.room.saturating_mul(4)),
        };
        let value = match live.value() {
            Err(barql::Error::Limit { name: "document_memory", .. }) => Err(self.too_large()),
            _ if live.memory() > self.room => Err(self.too_large()),
            value => value.clone().map_err(Problem::from),
        };
        self.live = Some(live).filter(|live| live.memory() <= self.room);

        let old = self.value.replace(value.clone());
        if old.as_ref() == Some(&value) {
            return None;
        }
        self.unchanged_since = head;
        Some(move || change(old.and_then(Result::ok).as_ref(), value))
    }

    /// What to send a new subscriber, who last had the value at `seen`. Call after [`View::advance`].
    /// Writing it out is left to the caller.
    pub fn first_change(&self, seen: Option<Timestamp>) -> impl FnOnce() -> Change + Send + use<> {
        let value = self.value.clone().unwrap_or(Ok(Value::Null));
        let known = value.clone().ok().filter(|_| seen >= Some(self.unchanged_since));
        move || change(known.as_ref(), value)
    }

    /// Gives up all that it has of an old state. Its next change is its whole value.
    pub fn forget(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.query.clone(), self.room))
    }

    /// About what its value takes that the document does not.
    pub fn memory(&self) -> u64 {
        self.live.as_ref().map_or(0, LiveValue::memory)
    }

    /// The most that it keeps of the document besides: a concealed copy, or members of earlier states.
    pub fn document_memory(&self) -> u64 {
        let masked = self.masked.as_ref().map_or(0, |masked| masked.shown.memory());
        masked.max(self.live.as_ref().map_or(0, LiveValue::borrowed_memory))
    }

    fn input(&mut self, state: &Value) -> Value {
        let real = self.query.part_of(state);
        let Some(mask) = &self.query.mask else { return real };
        let followed =
            self.masked.take().and_then(|old| mask.effect(&old.real, &real).replay(old.shown).ok());
        let shown = followed.unwrap_or_else(|| mask.conceal(&real));
        let input = self.query.part_of(&shown);
        self.masked = Some(Masked { real, shown });
        input
    }

    fn too_large(&self) -> Problem {
        Problem::limit("view_memory", format!("a view may take at most {} bytes of memory", self.room))
    }
}

fn change(known: Option<&Value>, value: Result<Value, Problem>) -> Change {
    let value = value?;
    let program =
        known.map_or_else(|| Program::replace_with(value.clone()), |known| known.change_to(&value))?;
    Ok(program.tree().into())
}

/// Views by what they read.
#[derive(Default)]
pub struct ReadIndex {
    here: BTreeSet<ViewName>,
    below: HashMap<Key, ReadIndex>,
}

impl ReadIndex {
    pub fn insert(&mut self, name: &ViewName, query: &Query) {
        for source in &query.sources {
            let node = source.stem().fold(&mut *self, |node, key| node.below.entry(key.clone()).or_default());
            node.here.insert(name.clone());
        }
    }

    pub fn remove(&mut self, name: &ViewName, query: &Query) {
        for source in &query.sources {
            self.remove_at(&mut source.stem(), name);
        }
    }

    fn remove_at(&mut self, keys: &mut dyn Iterator<Item = &Key>, name: &ViewName) {
        self.here.remove(name);
        let Some((key, child)) = keys.next().and_then(|key| Some((key, self.below.get_mut(key)?))) else {
            return;
        };
        child.remove_at(keys, name);
        if child.here.is_empty() && child.below.is_empty() {
            self.below.remove(key);
        }
    }

    /// Adds the views that read something that has been written between two states. An equal copy counts,
    /// or they would keep the old one in memory.
    pub fn concerned<'a>(&'a self, before: &Value, after: &Value, found: &mut Vec<&'a ViewName>) {
        if before.is_same(after) {
            return;
        }
        found.extend(&self.here);
        for (key, child) in &self.below {
            child.concerned(before.get(key), after.get(key), found);
        }
    }
}
