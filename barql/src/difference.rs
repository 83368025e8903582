//! The writes that turn one value into another. What the two share is not looked at.

use std::mem::take;

use crate::{Combiner, Error, Key, PointUpdate, Program, Value};

/// Writes that come to less than this are never replaced by one of what holds them.
const LEAST_TO_REPLACE: u64 = 1 << 20;

impl Value {
    /// Adds to `found` the point updates that take `self`, which lies at `keys`, to `after`.
    pub fn difference(&self, after: &Self, keys: &mut Vec<Key>, found: &mut Vec<PointUpdate>) {
        let mut difference = Difference { keys: take(keys), is_exact: true, ..Difference::default() };
        difference.add(self, after);
        *keys = difference.keys;
        found.append(&mut difference.found);
    }

    /// The program that takes `self` to `after`.
    pub fn change_to(&self, after: &Self) -> Result<Program, Error> {
        let mut difference = Difference::default();
        difference.add(self, after);
        difference.finish()
    }
}

/// Gathers writes. Each spells out its whole path, so many under a long one could be far larger than
/// the value. Those are replaced by one write of the collection that holds them.
#[derive(Default)]
pub struct Difference {
    keys: Vec<Key>,
    found: Vec<PointUpdate>,
    /// About how many bytes those are as JSON.
    size: u64,
    /// Nothing is replaced.
    is_exact: bool,
}

impl Difference {
    /// Where the values that are being compared lie.
    pub fn keys(&self) -> &[Key] {
        &self.keys
    }

    /// Adds the writes that take `before` to `after`.
    pub fn add(&mut self, before: &Value, after: &Value) {
        match (before, after) {
            (Value::Collection(old), Value::Collection(new)) => self.add_members(
                old.changed_keys(new),
                |this, key| this.add(before.get(key), after.get(key)),
                |_| after.clone(),
            ),
            _ if before == after => {}
            (Value::Text(old), Value::Text(new)) if let Some(edit) = old.edit_to(new) => {
                self.write(Combiner::Edit, edit)
            }
            _ => self.write(Combiner::Assign, after.clone()),
        }
    }

    /// Has `add` compare the members under each key. `whole` gives the collection that they end up in.
    pub fn add_members(
        &mut self,
        changed: Vec<&Key>,
        mut add: impl FnMut(&mut Self, &Key),
        whole: impl Fn(&[Key]) -> Value,
    ) {
        let count_before = self.found.len();
        let size_before = self.size;
        let mut collection = None;
        for key in changed {
            self.keys.push(key.clone());
            add(self, key);
            self.keys.pop();

            let size = self.size - size_before;
            if size < LEAST_TO_REPLACE || self.is_exact {
                continue;
            }
            let collection = collection.get_or_insert_with(|| whole(&self.keys));
            if size > collection.size().saturating_mul(2) {
                self.found.truncate(count_before);
                self.size = size_before;
                return self.write(Combiner::Assign, collection.clone());
            }
        }
    }

    fn write(&mut self, combiner: Combiner, operand: Value) {
        let update = PointUpdate::with_constant(self.keys.iter().collect(), combiner, operand);
        self.size += update.size();
        self.found.push(update);
    }

    /// The program that makes the writes.
    pub fn finish(self) -> Result<Program, Error> {
        Program::from_sequence(&self.found)
    }
}
