//! The unit that compaction reasons about.

use std::collections::BTreeSet;
use std::fmt;

use super::reads::add_reads;
use crate::error::Result;
use crate::eval::Evaluator;
use crate::program::Expr;
use crate::tree::FORM_BYTES;
use crate::{Combiner, Meter, Path, Program, Value};

/// `if guard then target combiner monad`. It displays as BarQL.
#[derive(Clone, Debug, PartialEq)]
pub struct PointUpdate {
    pub(super) target: Path,
    /// `-=` becomes `+=` of the negation wherever it can.
    pub(super) combiner: Combiner,
    pub(super) monad: Expr,
    pub(super) guard: Option<Expr>,
}

impl PointUpdate {
    pub(super) fn new(target: Path, combiner: Combiner, monad: Expr) -> Self {
        // Under a wildcard with no members, `-=` accepts an operand that negation would refuse.
        let can_negate = !target.has_wildcard() || matches!(monad, Expr::Constant(Value::Number(_)));
        match combiner {
            Combiner::Subtract if can_negate => Self::new(target, Combiner::Add, monad.negate()),
            _ => Self { target, combiner, monad, guard: None },
        }
    }

    /// An unguarded point update with a constant operand.
    pub fn with_constant(target: Path, combiner: Combiner, operand: Value) -> Self {
        Self::new(target, combiner, Expr::Constant(operand))
    }

    /// Where it writes.
    pub fn target(&self) -> &Path {
        &self.target
    }

    /// How it joins its operand to what is there.
    pub fn combiner(&self) -> Combiner {
        self.combiner
    }

    /// Whether it writes only under a condition.
    pub fn is_guarded(&self) -> bool {
        self.guard.is_some()
    }

    /// The operand, if it is the same on every input.
    pub fn constant(&self) -> Option<&Value> {
        self.monad.as_constant()
    }

    /// Whether it puts a constant in one place, whatever the input.
    pub fn is_blind(&self) -> bool {
        self.combiner == Combiner::Assign
            && self.constant().is_some()
            && !self.is_guarded()
            && !self.target.has_wildcard()
    }

    /// What its monad and its guard read.
    pub fn computed_from(&self) -> BTreeSet<Path> {
        let mut reads = BTreeSet::new();
        self.guard.iter().chain([&self.monad]).for_each(|expr| add_reads(expr, &mut reads));
        reads
    }

    /// All that its effect depends on: what it is computed from, and what it finds at its target.
    pub fn reads(&self) -> BTreeSet<Path> {
        let mut reads = self.computed_from();
        if self.reads_own_stem() {
            reads.insert(self.target.stem().collect());
        }
        reads
    }

    /// A combiner reads the old value, and a wildcard reads which keys exist.
    pub(super) fn reads_own_stem(&self) -> bool {
        self.combiner.reads_target() || self.target.has_wildcard()
    }

    /// The operand on `input`, or nothing if the guard is false there.
    pub fn operand(&self, input: &Value) -> Result<Option<Value>> {
        self.operand_metered(input, &mut Meter::default())
    }

    /// `state` with `operand` combined into the target, by the rules of replay.
    pub fn write(&self, state: Value, operand: &Value) -> Result<Value> {
        self.write_metered(state, operand, &mut Meter::default())
    }

    #[doc(hidden)]
    pub fn operand_metered(&self, input: &Value, meter: &mut Meter) -> Result<Option<Value>> {
        Evaluator::replay().under(meter, |evaluator| match &self.guard {
            Some(guard) if !evaluator.test("if", guard, input)? => Ok(None),
            _ => evaluator.value(&self.monad, input).map(Some),
        })
    }

    #[doc(hidden)]
    pub fn write_metered(&self, state: Value, operand: &Value, meter: &mut Meter) -> Result<Value> {
        let steps = self.target.steps();
        Evaluator::replay().under(meter, |evaluator| evaluator.write(state, steps, self.combiner, operand))
    }

    /// About how many bytes its tree would have. Finding out costs its nodes, and not those bytes.
    #[doc(hidden)]
    pub fn size(&self) -> u64 {
        let parts = self.guard.iter().chain([&self.monad]).map(Expr::size);
        parts.fold(FORM_BYTES + self.target.size(), u64::saturating_add)
    }

    fn to_expr(&self) -> Expr {
        let write = Expr::write(self.target.clone(), self.combiner, self.monad.clone());
        match &self.guard {
            Some(guard) => Expr::conditional(guard.clone(), write, Expr::ID),
            None => write,
        }
    }

    fn from_expr(expr: &Expr) -> Option<Self> {
        match expr {
            Expr::Write(target, combiner, monad) => {
                Some(Self::new(target.clone(), *combiner, (**monad).clone()))
            }
            Expr::If(guard, write, otherwise) if otherwise.is_id() && matches!(**write, Expr::Write(..)) => {
                Some(Self { guard: Some((**guard).clone()), ..Self::from_expr(write)? })
            }
            _ => None,
        }
    }
}

impl fmt::Display for PointUpdate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_expr().fmt(f)
    }
}

impl Program {
    /// The program that runs point updates one after another, each on the result of the last.
    pub fn from_sequence<'a>(updates: impl IntoIterator<Item = &'a PointUpdate>) -> Result<Self> {
        Self::new(Expr::sequence(updates.into_iter().map(PointUpdate::to_expr)))
    }

    /// The inverse of [`Program::from_sequence`], for a program that is written that way.
    pub fn as_sequence(&self) -> Option<Vec<PointUpdate>> {
        match self.expr() {
            Expr::Sequence(statements) => statements.iter().map(PointUpdate::from_expr).collect(),
            single => PointUpdate::from_expr(single).map(|update| vec![update]),
        }
    }
}
