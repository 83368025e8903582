//! The writes that turn one value into another. What the two share is not looked at.

use crate::{Combiner, Key, PointUpdate, Value};

impl Value {
    /// Adds to `found` the point updates that take `self`, which lies at `keys`, to `after`.
    pub fn difference(&self, after: &Self, keys: &mut Vec<Key>, found: &mut Vec<PointUpdate>) {
        let (combiner, operand) = match (self, after) {
            (Self::Collection(before), Self::Collection(members)) => {
                for key in before.changed_keys(members) {
                    keys.push(key.clone());
                    self.get(key).difference(after.get(key), keys, found);
                    keys.pop();
                }
                return;
            }
            _ if self == after => return,
            (Self::Text(before), Self::Text(text)) if let Some(edit) = before.edit_to(text) => {
                (Combiner::Edit, edit)
            }
            _ => (Combiner::Assign, after.clone()),
        };
        found.push(PointUpdate::with_constant(keys.iter().collect(), combiner, operand));
    }

    /// The program that takes `self` to `after`.
    pub fn change_to(&self, after: &Self) -> Result<crate::Program, crate::Error> {
        let mut found = Vec::new();
        self.difference(after, &mut Vec::new(), &mut found);
        crate::Program::from_sequence(&found)
    }
}
