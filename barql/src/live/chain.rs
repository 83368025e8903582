//! An expression that is all stages, perhaps under `count` or `sum`.

use std::collections::BTreeSet;

use super::stages::Stages;
use crate::eval::Evaluator;
use crate::program::Expr;
use crate::spelling::Function;
use crate::{Collection, Key, Meter, Value, limits, memory};

pub(super) struct Chain {
    stages: Stages,
    fold: Option<Function>,
    seen: Seen,
}

#[derive(Default)]
struct Seen {
    /// The source as last seen, and what the stages made of it. Under `count`, that is only each size.
    input: Collection,
    output: Collection,
    /// What the members of the output do not share with the input, at most.
    own_memory: u64,
    /// The members on which the stages fail.
    failing: BTreeSet<Key>,
    totals: Totals,
}

/// Adding doubles in key order gives `sum` exactly, if all are integers and `magnitude` is safe.
#[derive(Default)]
struct Totals {
    sum: i128,
    magnitude: i128,
    not_integers: i128,
}

impl Chain {
    pub fn of(expr: &Expr) -> Option<Self> {
        let (fold, members) = match expr {
            Expr::Call(Function::Count, members) if matches!(**members, Expr::Read(_)) => return None,
            Expr::Call(fold @ (Function::Count | Function::Sum), members) => (Some(*fold), &**members),
            Expr::Read(_) => return None,
            members => (None, members),
        };
        Some(Self { stages: Stages::of(members, None)?, fold, seen: Seen::default() })
    }

    pub fn memory(&self) -> u64 {
        let Seen { own_memory, output, failing, .. } = &self.seen;
        own_memory + (output.len() + failing.len()) as u64 * memory::MEMBER_OF_A_TREE
    }

    pub fn borrowed_memory(&self) -> u64 {
        if self.fold.is_none() { self.seen.output.memory() } else { 0 }
    }

    pub fn is_too_large(&self, input: &Value, room: u64) -> bool {
        let counted = if self.fold == Some(Function::Count) { self.seen.totals.sum as u64 } else { 0 };
        self.seen.output.size() + counted > limits::view_of(input).maximum.min(limits::SIZE.maximum)
            || self.memory() > room
    }

    /// Nothing, if only evaluating the whole expression gives the right value or the right error.
    pub fn update(&mut self, input: &Value, meter: Meter) -> Option<Value> {
        if self.stages.move_on_to(input) {
            self.seen = Seen::default();
        }
        let Value::Collection(members) = self.stages.source(input) else { return None };
        let before = std::mem::replace(&mut self.seen.input, members.clone());
        let mut evaluator = Evaluator::strict().metered(meter);
        evaluator.scope.doc = input.clone();
        for key in before.changed_keys(members) {
            self.run(&mut evaluator, key, members.get(key));
            if self.is_too_large(input, meter.room()) {
                return None;
            }
        }
        let Seen { output, failing, totals, .. } = &self.seen;
        match self.fold {
            _ if !failing.is_empty() => None,
            None => Evaluator::strict().bounded(Value::Collection(output.clone())).ok(),
            Some(Function::Count) => Some(Value::Number(output.len() as f64)),
            Some(_) => {
                let is_exact = totals.not_integers == 0 && totals.magnitude < 1 << 53;
                is_exact.then_some(Value::Number(totals.sum as f64))
            }
        }
    }

    fn run(&mut self, evaluator: &mut Evaluator, key: &Key, member: Option<&Value>) {
        let seen = &mut self.seen;
        let built_before = evaluator.meter.built();
        let result = self.stages.run(evaluator, key, member);
        match result {
            Ok(_) => seen.failing.remove(key),
            Err(_) => seen.failing.insert(key.clone()),
        };
        let made = match (result.unwrap_or_default(), self.fold) {
            (Value::Null, _) => Value::Null,
            (made, Some(Function::Count)) => Value::Number(made.size() as f64),
            (made @ Value::Number(_), _) | (made, None) => made,
            // Anything else is just as much an error to `sum`.
            (_, Some(_)) => Value::Boolean(true),
        };
        seen.own_memory += made.memory().min(evaluator.meter.built() - built_before);
        seen.totals.add(seen.output.get(key).unwrap_or(&Value::Null), -1);
        seen.totals.add(&made, 1);
        seen.output.set(key, made);
        seen.own_memory = seen.own_memory.min(seen.output.memory());
    }
}

impl Totals {
    fn add(&mut self, member: &Value, sign: i128) {
        match member.as_safe_integer().map(i128::from) {
            Some(integer) => {
                self.sum += sign * integer;
                self.magnitude += sign * integer.abs();
            }
            None if member.is_null() => {}
            None => self.not_integers += sign,
        }
    }
}
