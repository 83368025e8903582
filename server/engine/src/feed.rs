//! A document's changes, one after another, found by replaying its history.
//!
//! A [`Follower`] first fetches a stretch of entries, which needs a hold and is quick. Working out their changes
//! then needs nothing of the document, so it can be done at any pace.

use std::collections::VecDeque;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use barql::{Key, Meter, Path, Program, Value};
use compactor::{Entry, Stamp, Time, Timestamp};
use serde::{Deserialize, Serialize};

use crate::access::Mistake;
use crate::changes::Pattern;
use crate::json::json;
use crate::names::DocName;
use crate::problem::Problem;
use crate::reading::Reading;
use crate::revision::Revision;
use crate::storage;

/// A stretch ends with the entry that takes it past this many bytes of trees.
const STRETCH_BYTES: u64 = 512 << 10;

/// A place among the changes: after a state, and after so many changes of the entry that follows it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Cursor {
    pub revision: Revision,
    pub changes: u64,
}

#[derive(Clone)]
pub struct Change {
    /// Which of its follower's patterns it matches.
    pub pattern: usize,
    pub t: Timestamp,
    pub author: Arc<str>,
    pub time: Time,
    pub path: Path,
    /// What the pattern's `$names` matched.
    pub keys: Vec<(Key, Value)>,
    pub old: Value,
    pub new: Value,
    /// The whole document, as its entry found it.
    pub before: Value,
}

pub struct Follower {
    /// An entry's changes come in the order of these.
    patterns: Vec<Pattern>,
    cursor: Cursor,
    /// The last state that has been replayed, and its name.
    state: Value,
    reached: Revision,
    /// What is left of the changes that led there.
    found: VecDeque<Change>,
    /// Each with the name of the state after it.
    entries: VecDeque<(Entry, Revision)>,
    /// The state after those, if they reached the head when they were fetched.
    head: Option<Value>,
}

impl Follower {
    /// Starts after `since`, or else as early as the history goes.
    pub fn new(reading: &Reading, patterns: Vec<Pattern>, since: Option<&Cursor>) -> Result<Self, Problem> {
        let t =
            since.map_or(Ok(reading.archive.history.start.t), |since| reading.find(&since.revision, None))?;
        let reached = reading.revision_at(t, None);
        let inside = since.filter(|since| since.changes > 0).cloned();
        Ok(Self {
            patterns,
            cursor: inside.unwrap_or_else(|| reached.clone().into()),
            state: reading.state_at(t)?,
            reached,
            found: VecDeque::new(),
            entries: VecDeque::new(),
            head: None,
        })
    }

    /// Just after the last change that was given, or after later entries that had none.
    pub fn cursor(&self) -> &Cursor {
        &self.cursor
    }

    /// The time of the first entry that it has fetched and not finished with.
    pub fn waiting_since(&self) -> Option<Time> {
        self.found.front().map(|change| change.time).or(self.entries.front().map(|(entry, _)| entry.time))
    }

    /// Whether it has given every change up to the head that it last saw.
    pub fn is_at_the_head(&self) -> bool {
        self.head.is_some() && self.entries.is_empty() && self.found.is_empty()
    }

    pub fn can_go_on_in(&self, reading: &Reading) -> bool {
        reading.find(&self.reached, None).and_then(|t| reading.check_retained(t)).is_ok()
    }

    /// Fails if the history has been erased meanwhile, or has expired past here.
    pub fn fetch(&mut self, reading: &Reading) -> Result<(), Problem> {
        reading.find(&self.reached, None)?;
        self.head = None;
        if !self.entries.is_empty() {
            return Ok(());
        }
        let mut bytes = 0;
        for entry in reading.history(self.reached.t)? {
            if bytes >= STRETCH_BYTES {
                return Ok(());
            }
            let entry = entry?;
            bytes += entry.bytes();
            let revision = reading.revision_at(entry.timestamp, None);
            self.entries.push_back((entry, revision));
        }
        self.head = Some(reading.state.clone());
        Ok(())
    }

    /// Nothing, once it has gone through all that was fetched, or has reached `until`.
    pub fn next_change(&mut self, until: Option<&Cursor>) -> Result<Option<Change>, Problem> {
        while self.found.is_empty()
            && !self.has_reached(until)
            && let Some((entry, revision)) = self.entries.pop_front()
        {
            self.replay(&entry)?;
            self.cursor.revision.epoch = self.cursor.revision.epoch.take().or_else(|| revision.epoch.clone());
            self.reached = revision;
            self.found.drain(..self.found.len().min(self.cursor.changes as usize));
            self.leave_entry_if_done();
        }
        if self.has_reached(until) {
            return Ok(None);
        }
        let Some(change) = self.found.pop_front() else {
            // The same value, but one that shares its memory with the document.
            if let Some(head) = &self.head {
                self.state = head.clone();
            }
            return Ok(None);
        };
        self.cursor.changes += 1;
        self.leave_entry_if_done();
        Ok(Some(change))
    }

    pub fn has_reached(&self, until: Option<&Cursor>) -> bool {
        let order = |cursor: &Cursor| (cursor.revision.t, cursor.changes);
        until.is_some_and(|until| order(&self.cursor) >= order(until))
    }

    fn leave_entry_if_done(&mut self) {
        if self.found.is_empty() {
            self.cursor = Cursor { revision: self.reached.clone(), changes: 0 };
        }
    }

    fn replay(&mut self, entry: &Entry) -> Result<(), Problem> {
        let Self { patterns, state, found, .. } = self;
        let before = std::mem::take(state);
        *state = compactor::replay(before.clone(), [entry]).map_err(storage::Error::from)?;
        for (number, pattern) in patterns.iter().enumerate() {
            pattern.each_change(&before, state, &mut Meter::default(), &mut |change, _| {
                // A text that has only gained or lost its ids is the same to a reader.
                if !change.old.looks_like(change.new) {
                    found.push_back(Change {
                        pattern: number,
                        t: entry.timestamp,
                        author: entry.author.clone(),
                        time: entry.time,
                        path: change.path(),
                        keys: change.named_keys().map(|(name, key)| (name.into(), key.clone())).collect(),
                        old: change.old.clone(),
                        new: change.new.clone(),
                        before: before.clone(),
                    });
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Change {
    /// What a program about a change sees, besides its pattern's names.
    pub(crate) const VARIABLES: [&str; 5] = ["old", "new", "user", "now", "t"];

    /// Reads such a program from a `key` of the settings.
    pub(crate) fn program(key: &str, source: &str, pattern: &Pattern) -> Result<Program, Mistake> {
        let variables: Vec<&str> = Self::VARIABLES.into_iter().chain(pattern.names()).collect();
        Mistake::program_without_slips(key, source, &variables)
    }

    pub(crate) fn evaluate(&self, program: &Program) -> Result<Value, barql::Error> {
        let keys = self.keys.iter().map(|(name, key)| (&**name, key.clone()));
        let values = [("old", self.old.clone()), ("new", self.new.clone())];
        let stamp = Stamp { timestamp: self.t, time: self.time, author: &self.author };
        let variables: Vec<_> = values.into_iter().chain(keys).chain(stamp.variables()).collect();
        program.evaluate_with(&self.before, &variables, &mut Meter::default())
    }

    /// As with a rule, anything but `true` is a no.
    pub(crate) fn meets(&self, condition: &Program) -> bool {
        self.evaluate(condition) == Ok(Value::Boolean(true))
    }

    /// About the bytes of its JSON.
    pub fn size(&self) -> u64 {
        let keys: u64 = self.keys.iter().map(|(_, key)| 2 * key.size()).sum();
        128 + keys + self.old.size() + self.new.size()
    }

    pub fn to_json(&self, document: &DocName) -> String {
        let Self { t, time, old, new, .. } = self;
        let document = json(document);
        let author = json(&self.author);
        let path = json(&self.path.to_string());
        let keys = Value::Collection(self.keys.iter().cloned().collect());
        format!(
            r#"{{"doc":{document},"t":{t},"author":{author},"time":"{time}","path":{path},"keys":{keys},"old":{old},"new":{new}}}"#
        )
    }
}

impl From<Revision> for Cursor {
    fn from(revision: Revision) -> Self {
        Self { revision, changes: 0 }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.changes {
            0 => self.revision.fmt(f),
            changes => write!(f, "{}.{changes}", self.revision),
        }
    }
}

impl FromStr for Cursor {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (revision, changes) = text.split_once('.').unwrap_or((text, "0"));
        let cursor = Self { revision: revision.parse()?, changes: changes.parse().map_err(drop)? };
        // Or 1.5 would pass for a timestamp.
        let is_given_out = cursor.changes == 0 || cursor.revision.epoch.is_some();
        is_given_out.then_some(cursor).ok_or(())
    }
}
