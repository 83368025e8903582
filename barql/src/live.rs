//! The value of an expression, kept current as its input changes.
//!
//! `map` and `filter` treat each member alone. So where an expression is a chain of them over one
//! collection, perhaps under `count` or `sum`, only the members that changed are run again.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::eval::Evaluator;
use crate::program::{Expr, Function};
use crate::{Collection, Key, Meter, Program, Value, limits, memory};

/// An expression with its value on the latest input.
pub struct LiveValue {
    program: Program,
    chain: Option<Chain>,
    value: Result<Value>,
    /// What a value that was evaluated whole does not share with its input, at most.
    own_memory: u64,
    room: u64,
}

struct Chain {
    source: Vec<Key>,
    stages: Vec<Stage>,
    fold: Option<Function>,
    /// The source as last seen, and what the stages made of it. Under `count`, that is only each size.
    input: Collection,
    output: Collection,
    /// What the members of the output do not share with the input, at most.
    own_memory: u64,
    /// The members on which the stages fail.
    failing: BTreeSet<Key>,
    totals: Totals,
}

enum Stage {
    Map(Expr),
    Filter(Expr),
}

/// Adding doubles in key order gives `sum` exactly, if all are integers and `magnitude` is safe.
#[derive(Default)]
struct Totals {
    sum: i128,
    magnitude: i128,
    not_integers: i128,
}

impl LiveValue {
    /// Evaluates `program` on `input`.
    pub fn new(program: Program, input: &Value) -> Self {
        Self::within(program, input, u64::MAX)
    }

    /// The same, where an evaluation may build at most `room` bytes of memory.
    #[doc(hidden)]
    pub fn within(program: Program, input: &Value, room: u64) -> Self {
        let chain = Chain::of(program.expr());
        let mut live = Self { program, chain, value: Ok(Value::Null), own_memory: 0, room };
        live.update(input);
        live
    }

    /// What evaluating the expression on the latest input gives, unless that is too large to keep.
    pub fn value(&self) -> &Result<Value> {
        &self.value
    }

    /// About how many bytes of memory it keeps that its input does not.
    #[doc(hidden)]
    pub fn memory(&self) -> u64 {
        self.own_memory + self.chain.as_ref().map_or(0, Chain::memory)
    }

    /// The most that it keeps of earlier inputs: members that have since been replaced by equal ones.
    #[doc(hidden)]
    pub fn borrowed_memory(&self) -> u64 {
        self.chain.as_ref().filter(|chain| chain.fold.is_none()).map_or(0, |chain| chain.output.memory())
    }

    /// Moves on to the next input.
    pub fn update(&mut self, input: &Value) {
        let fresh = Meter::default().with_room(self.room.max(input.memory()));
        let quick = self.chain.as_mut().and_then(|chain| chain.update(input, fresh));
        self.chain.take_if(|chain| chain.is_too_large(input, fresh.room()));

        let mut meter = fresh;
        let value = quick.map_or_else(|| self.program.evaluate_metered(input, &mut meter), Ok);
        let limit = limits::view_of(input);
        self.value = value
            .and_then(|value| if value.size() > limit.maximum { Err(limit.passed()) } else { Ok(value) });
        self.own_memory = self.value.as_ref().map_or(0, Value::memory).min(meter.built());
    }
}

impl Chain {
    fn of(expr: &Expr) -> Option<Self> {
        let (fold, mut members) = match expr {
            Expr::Call(Function::Count, members) if matches!(**members, Expr::Read(_)) => return None,
            Expr::Call(fold @ (Function::Count | Function::Sum), members) => (Some(*fold), &**members),
            Expr::Read(_) => return None,
            members => (None, members),
        };
        let mut stages = Vec::new();
        let source = loop {
            let (inner, stage) = match members {
                Expr::Read(keys) => break keys.clone(),
                Expr::Map(inner, body) => (inner, Stage::Map((**body).clone())),
                Expr::Filter(inner, test) => (inner, Stage::Filter((**test).clone())),
                _ => return None,
            };
            stages.insert(0, stage);
            members = inner;
        };
        Some(Self {
            source,
            stages,
            fold,
            input: Collection::default(),
            output: Collection::default(),
            own_memory: 0,
            failing: BTreeSet::new(),
            totals: Totals::default(),
        })
    }

    fn memory(&self) -> u64 {
        self.own_memory + (self.output.len() + self.failing.len()) as u64 * memory::MEMBER_OF_A_TREE
    }

    fn is_too_large(&self, input: &Value, room: u64) -> bool {
        let counted = if self.fold == Some(Function::Count) { self.totals.sum as u64 } else { 0 };
        self.output.size() + counted > limits::view_of(input).maximum.min(limits::SIZE.maximum)
            || self.memory() > room
    }

    /// Nothing, if only evaluating the whole expression gives the right value or the right error.
    fn update(&mut self, input: &Value, meter: Meter) -> Option<Value> {
        let Value::Collection(members) = input.at(&self.source) else { return None };
        let before = std::mem::replace(&mut self.input, members.clone());
        let mut evaluator = Evaluator::strict().metered(meter);
        for key in before.changed_keys(members) {
            let built_before = evaluator.meter.built();
            let result = self.run_stages(&mut evaluator, members.get(key).cloned().unwrap_or_default());
            match result {
                Ok(_) => self.failing.remove(key),
                Err(_) => self.failing.insert(key.clone()),
            };
            let made = match (result.unwrap_or_default(), self.fold) {
                (Value::Null, _) => Value::Null,
                (made, Some(Function::Count)) => Value::Number(made.size() as f64),
                (made @ Value::Number(_), _) | (made, None) => made,
                // Anything else is just as much an error to `sum`.
                (_, Some(_)) => Value::Boolean(true),
            };
            self.own_memory += made.memory().min(evaluator.meter.built() - built_before);
            self.totals.add(self.output.get(key).unwrap_or(&Value::Null), -1);
            self.totals.add(&made, 1);
            self.output.set(key, made);
            self.own_memory = self.own_memory.min(self.output.memory());
            if self.is_too_large(input, meter.room()) {
                return None;
            }
        }
        match self.fold {
            _ if !self.failing.is_empty() => None,
            None => Evaluator::strict().bounded(Value::Collection(self.output.clone())).ok(),
            Some(Function::Count) => Some(Value::Number(self.output.len() as f64)),
            Some(_) => {
                let Totals { sum, magnitude, not_integers } = self.totals;
                (not_integers == 0 && magnitude < 1 << 53).then_some(Value::Number(sum as f64))
            }
        }
    }

    fn run_stages(&self, evaluator: &mut Evaluator, mut member: Value) -> Result<Value> {
        for stage in &self.stages {
            member = match stage {
                _ if member.is_null() => break,
                Stage::Map(body) => evaluator.run(body, member)?,
                Stage::Filter(test) if evaluator.test("filter", test, &member)? => member,
                Stage::Filter(_) => Value::Null,
            };
            if !member.fits_at(1) {
                return Err(limits::VALUE_DEPTH.passed());
            }
        }
        Ok(member)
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
