//! The value of an expression, kept current as its input changes.
//!
//! `map` and `filter` treat each member alone. So where they are `stages` over one collection, only the members
//! that changed are run again. A `chain` does that for a whole expression, perhaps under `count` or `sum`. A
//! `ranking` does it for a `first` or a `last`, and the rest of the expression is then run on its result.

mod chain;
mod ranking;
mod stages;

use self::chain::Chain;
use self::ranking::Ranking;
use crate::error::Result;
use crate::eval::Evaluator;
use crate::program::Expr;
use crate::{Meter, Program, Value, limits};

/// An expression with its value on the latest input.
pub struct LiveValue {
    program: Program,
    shortcut: Option<Shortcut>,
    value: Result<Value>,
    /// What a value that was evaluated whole does not share with its input, at most.
    own_memory: u64,
    room: u64,
}

enum Shortcut {
    Chain(Chain),
    /// `rest` has a variable in the place of each ranking, named by its index.
    Rankings {
        rankings: Vec<Ranking>,
        rest: Program,
    },
}

impl LiveValue {
    /// Evaluates `program` on `input`.
    pub fn new(program: Program, input: &Value) -> Self {
        Self::within(program, input, u64::MAX)
    }

    /// The same, where an evaluation may build at most `room` bytes of memory.
    #[doc(hidden)]
    pub fn within(program: Program, input: &Value, room: u64) -> Self {
        let shortcut = Shortcut::of(program.expr());
        let mut live = Self { program, shortcut, value: Ok(Value::Null), own_memory: 0, room };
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
        self.own_memory + self.shortcut.as_ref().map_or(0, Shortcut::memory)
    }

    /// The most that it keeps of earlier inputs: members that have since been replaced by equal ones.
    #[doc(hidden)]
    pub fn borrowed_memory(&self) -> u64 {
        match &self.shortcut {
            Some(Shortcut::Chain(chain)) => chain.borrowed_memory(),
            Some(Shortcut::Rankings { rankings, .. }) => rankings.iter().map(Ranking::borrowed_memory).sum(),
            None => 0,
        }
    }

    /// Moves on to the next input.
    pub fn update(&mut self, input: &Value) {
        let fresh = Meter::default().with_room(self.room.max(input.memory()));
        let mut meter = fresh;
        let quick = self.shortcut.as_mut().and_then(|shortcut| shortcut.update(input, &mut meter));
        self.shortcut.take_if(|shortcut| shortcut.is_too_large(input, fresh.room()));

        let value = quick.unwrap_or_else(|| {
            meter = fresh;
            self.program.evaluate_metered(input, &mut meter)
        });
        let limit = limits::view_of(input);
        self.value = value
            .and_then(|value| if value.size() > limit.maximum { Err(limit.passed()) } else { Ok(value) });
        self.own_memory = self.value.as_ref().map_or(0, Value::memory).min(meter.built());
    }
}

impl Shortcut {
    fn of(expr: &Expr) -> Option<Self> {
        if let Some(chain) = Chain::of(expr) {
            return Some(Self::Chain(chain));
        }
        let mut rankings = Vec::new();
        let rest = Program::new(without_rankings(expr, &mut rankings)).ok()?;
        (!rankings.is_empty()).then_some(Self::Rankings { rankings, rest })
    }

    /// Nothing, if only evaluating the whole expression gives the right value or the right error. The meter
    /// counts what the shortcut does not itself keep.
    fn update(&mut self, input: &Value, meter: &mut Meter) -> Option<Result<Value>> {
        match self {
            Self::Chain(chain) => chain.update(input, *meter).map(Ok),
            Self::Rankings { rankings, rest } => {
                let mut evaluator = Evaluator::strict().metered(*meter);
                let values: Vec<_> = rankings.iter_mut().map(|it| it.update(input, &mut evaluator)).collect();
                let names: Vec<String> = (0..values.len()).map(|index| index.to_string()).collect();
                let given = names.iter().zip(values).map(|(name, value)| Some((&**name, value?)));
                Some(rest.evaluate_with(input, &given.collect::<Option<Vec<_>>>()?, meter))
            }
        }
    }

    fn memory(&self) -> u64 {
        match self {
            Self::Chain(chain) => chain.memory(),
            Self::Rankings { rankings, .. } => rankings.iter().map(Ranking::memory).sum(),
        }
    }

    fn is_too_large(&self, input: &Value, room: u64) -> bool {
        match self {
            Self::Chain(chain) => chain.is_too_large(input, room),
            Self::Rankings { .. } => self.memory() > room,
        }
    }
}

/// Takes out each ranking that is run on the expression's own input.
fn without_rankings(expr: &Expr, rankings: &mut Vec<Ranking>) -> Expr {
    if let Some(ranking) = Ranking::of(expr) {
        rankings.push(ranking);
        return Expr::Variable((rankings.len() - 1).to_string().into());
    }
    expr.map_children(|child| match expr {
        Expr::Sequence(statements) if !std::ptr::eq(&statements[0], child) => child.clone(),
        _ if expr.runs_on_members(child) => child.clone(),
        _ => without_rankings(child, rankings),
    })
}
