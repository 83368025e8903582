//! Carrying a point update down its path. Only the collections on the path are copied.

use crate::error::Result;
use crate::eval::{Evaluator, KEY_BYTES_PER_STEP};
use crate::{Collection, Combiner, Error, Key, Step, Value, memory, operators};

impl Evaluator<'_> {
    /// `value`, with `operand` combined into whatever lies at `steps`.
    pub fn write(
        &mut self,
        value: Value,
        steps: &[Step],
        combiner: Combiner,
        operand: &Value,
    ) -> Result<Value> {
        self.descend(value, steps, combiner, operand).map_err(|error| {
            error.located(|path| {
                path.get_or_insert_default();
            })
        })
    }

    pub fn combine(&mut self, combiner: Combiner, old: Value, operand: &Value) -> Result<Value> {
        match combiner.operator() {
            Some(operator) => self.binary(operator, old, operand),
            None if combiner == Combiner::Edit => self.edit(old, operand),
            None => {
                // Sooner or later, what is replaced has to be freed.
                self.meter.charge_memory(old.memory())?;
                Ok(operand.clone())
            }
        }
    }

    fn descend(
        &mut self,
        value: Value,
        steps: &[Step],
        combiner: Combiner,
        operand: &Value,
    ) -> Result<Value> {
        self.spend(1)?;
        let Some((step, rest)) = steps.split_first() else {
            return self.combine(combiner, value, operand);
        };
        if combiner == Combiner::Delete && !matches!(value, Value::Collection(_)) {
            return match value {
                Value::Array(_) if !self.replaying => Err(not_writable(&value)),
                untouched => Ok(untouched),
            };
        }
        let Step::Key(key) = step else {
            return self.each_member("*", &value, |this, key, member| {
                this.descend(member, rest, combiner, operand)
                    .map_err(|error| under(operators::key(&key).unwrap_or_default(), error))
            });
        };
        let mut members = match value {
            Value::Collection(members) => members,
            other if other.is_null() || self.replaying => Collection::default(),
            other => return Err(not_writable(&other)),
        };
        self.meter.charge(key.len() as u64 / KEY_BYTES_PER_STEP)?;
        self.build(members.memory_to_change() + if members.is_empty() { memory::CONTAINER } else { 0 })?;
        let count = members.len();
        members
            .change(key, |member| self.descend(member, rest, combiner, operand))
            .map_err(|error| under(key.clone(), error))?;
        if members.len() > count {
            self.build(memory::MEMBER_OF_A_TREE)?;
        }
        Ok(Value::Collection(members))
    }
}

/// An error's path is built on the way back up, so that a write that succeeds pays nothing for it.
fn under(key: Key, error: Error) -> Error {
    error.located(|path| path.get_or_insert_default().0.insert(0, Step::Key(key)))
}

fn not_writable(value: &Value) -> Error {
    Error::wrong_type(match value {
        Value::Array(_) => {
            "an array cannot be changed by index; replace it whole, or use a collection".into()
        }
        other => format!("cannot write a key into {}", other.described()),
    })
}
