//! The value of an expression, kept current as its input changes.
//!
//! `map` and `filter` treat each member alone. So where an expression is a chain of them over one
//! collection, perhaps under `count` or `sum`, only the members that changed are run again.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::eval::Evaluator;
use crate::program::{Expr, Function};
use crate::{Collection, Key, Program, Value, limits};

/// An expression with its value on the latest input.
pub struct LiveValue {
    program: Program,
    chain: Option<Chain>,
    value: Result<Value>,
}

struct Chain {
    source: Vec<Key>,
    /// The maps and filters, over `id` in place of the source.
    stages: Expr,
    fold: Option<Function>,
    /// The source as last seen, and what the stages made of it.
    input: Collection,
    output: Collection,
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

impl LiveValue {
    /// Evaluates `program` on `input`.
    pub fn new(program: Program, input: &Value) -> Self {
        let mut live = Self { chain: Chain::of(program.expr()), program, value: Ok(Value::Null) };
        live.update(input);
        live
    }

    /// What evaluating the expression on the latest input gives, unless that is too large to keep.
    pub fn value(&self) -> &Result<Value> {
        &self.value
    }

    /// Moves on to the next input.
    pub fn update(&mut self, input: &Value) {
        let quick = self.chain.as_mut().and_then(|chain| chain.update(input));
        self.chain.take_if(|chain| chain.is_too_large(input));
        let (value, limit) = (quick.map_or_else(|| self.program.evaluate(input), Ok), limits::view_of(input));
        self.value = value
            .and_then(|value| if value.size() > limit.maximum { Err(limit.passed()) } else { Ok(value) });
    }
}

impl Chain {
    fn of(expr: &Expr) -> Option<Self> {
        fn split(expr: &Expr) -> Option<(Vec<Key>, Expr)> {
            match expr {
                Expr::Read(keys) => Some((keys.clone(), Expr::ID)),
                Expr::Map(members, body) => {
                    split(members).map(|(keys, inner)| (keys, Expr::Map(inner.into(), body.clone())))
                }
                Expr::Filter(members, test) => {
                    split(members).map(|(keys, inner)| (keys, Expr::Filter(inner.into(), test.clone())))
                }
                _ => None,
            }
        }
        let (fold, members) = match expr {
            Expr::Call(Function::Count, members) if matches!(**members, Expr::Read(_)) => return None,
            Expr::Call(fold @ (Function::Count | Function::Sum), members) => (Some(*fold), &**members),
            Expr::Read(_) => return None,
            members => (None, members),
        };
        let ((source, stages), (input, output, failing, totals)) = (split(members)?, Default::default());
        Some(Self { source, stages, fold, input, output, failing, totals })
    }

    fn is_too_large(&self, input: &Value) -> bool {
        self.output.size() > limits::view_of(input).maximum.min(limits::SIZE.maximum)
    }

    /// Nothing, if only evaluating the whole expression gives the right value or the right error.
    fn update(&mut self, input: &Value) -> Option<Value> {
        let Value::Collection(members) = input.at(&self.source) else { return None };
        let before = std::mem::replace(&mut self.input, members.clone());
        let mut evaluator = Evaluator::strict();
        for key in before.changed_keys(members) {
            let alone = Value::Collection(
                members.get(key).map(|member| (key.clone(), member.clone())).into_iter().collect(),
            );
            let result = evaluator.run(&self.stages, alone);
            match result {
                Ok(_) => self.failing.remove(key),
                Err(_) => self.failing.insert(key.clone()),
            };
            let made = result.map_or(Value::Null, |result| result.get(key).clone());
            self.totals.add(self.output.get(key).unwrap_or(&Value::Null), -1);
            self.totals.add(&made, 1);
            self.output.set(key, made);
            if self.is_too_large(input) {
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
}

impl Totals {
    fn add(&mut self, member: &Value, sign: i128) {
        match member.as_safe_integer().map(i128::from) {
            Some(integer) => {
                (self.sum, self.magnitude) =
                    (self.sum + sign * integer, self.magnitude + sign * integer.abs())
            }
            None if member.is_null() => {}
            None => self.not_integers += sign,
        }
    }
}
