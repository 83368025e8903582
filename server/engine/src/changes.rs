//! What an update has changed, as a pattern sees it.
//!
//! A [`Change`] is a path that matches the pattern, and whose value differs between two states. So it does not
//! depend on how the update was spelled. What the states share is not looked at, so finding the changes costs
//! what was written.

use std::fmt;
use std::str::FromStr;

use barql::{Key, Meter, Path, Step, Value};

use crate::problem::Problem;

/// A path such as `cards.$card.column`, in which `*` and `$name` match any key or index.
#[derive(Clone, Debug)]
pub struct Pattern {
    spelling: String,
    path: Path,
    /// For each step.
    names: Vec<Option<Key>>,
}

pub struct Change<'a> {
    pattern: &'a Pattern,
    /// For each step, a key as a string or an index as a number.
    keys: &'a [Value],
    pub old: &'a Value,
    pub new: &'a Value,
}

type Visit<'a> = &'a mut dyn FnMut(&Change, &mut Meter) -> Result<(), Problem>;

impl FromStr for Pattern {
    type Err = barql::Error;

    fn from_str(spelling: &str) -> Result<Self, barql::Error> {
        let (path, names) = Path::parse_pattern(spelling)?;
        Ok(Self { spelling: spelling.trim().to_owned(), path, names })
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelling)
    }
}

impl Pattern {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().flatten().map(|name| &**name)
    }

    /// Visits the changes in the order of their keys, and stops at the first error.
    pub fn each_change(
        &self,
        before: &Value,
        after: &Value,
        meter: &mut Meter,
        visit: Visit,
    ) -> Result<(), Problem> {
        meter.charge_memory(after.memory().saturating_sub(before.memory()))?;
        self.descend(&mut Vec::with_capacity(self.names.len()), before, after, meter, visit)
    }

    fn descend(
        &self,
        keys: &mut Vec<Value>,
        old: &Value,
        new: &Value,
        meter: &mut Meter,
        visit: Visit,
    ) -> Result<(), Problem> {
        meter.charge(1)?;
        let candidates = match self.path.steps().get(keys.len()) {
            _ if old.is_same(new) => return Ok(()),
            None if old == new => return Ok(()),
            None => return visit(&Change { pattern: self, keys, old, new }, meter),
            Some(Step::Key(key)) => vec![key.clone()],
            Some(Step::Every) => keys_that_may_differ(old, new),
        };
        for key in candidates {
            let (old_member, new_member) = (old.get(&key), new.get(&key));
            let holder = if new_member.is_null() { old } else { new };
            keys.push(match (holder, key.parse()) {
                (Value::Array(_), Ok(index)) => Value::Number(index),
                _ => Value::String(key),
            });
            self.descend(keys, old_member, new_member, meter, visit)?;
            keys.pop();
        }
        Ok(())
    }
}

fn keys_that_may_differ(old: &Value, new: &Value) -> Vec<Key> {
    let of = |value: &Value| match value {
        Value::Collection(members) => members.iter().map(|(key, _)| key.clone()).collect(),
        _ => Vec::new(),
    };
    let length = |value: &Value| if let Value::Array(elements) = value { elements.len() } else { 0 };
    if let (Value::Collection(old), Value::Collection(new)) = (old, new) {
        return old.changed_keys(new).into_iter().cloned().collect();
    }
    // At most one is a collection, and it may have keys that spell the other's indexes.
    let indexes = (0..length(old).max(length(new))).map(|index| Key::from(index.to_string()));
    let is_new = |index: &Key| [old, new].iter().all(|it| length(it) > 0 || it.get(index).is_null());
    indexes.filter(is_new).chain(of(old)).chain(of(new)).collect()
}

impl Change<'_> {
    pub fn path(&self) -> Path {
        let key = |key: &Value| Step::Key(key.as_str().cloned().unwrap_or_else(|| key.to_string().into()));
        self.keys.iter().map(key).collect()
    }

    /// What each of the pattern's `$names` matched.
    pub fn named_keys(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.pattern.names.iter().zip(self.keys).filter_map(|(name, key)| Some((name.as_deref()?, key)))
    }
}
