//! What an update with extended forms did, as a program that has none. That is what replicas replay and the
//! compactor rewrites, so neither needs to know who wrote it, or when, or what a key came to.

use crate::error::Result;
use crate::eval::{Evaluator, as_document};
use crate::program::Expr;
use crate::{Combiner, Meter, Path, Program, Value, Variables, limits};

/// The outcome of an update.
pub struct Applied {
    /// The document after it.
    pub state: Value,
    /// A program of core forms that does the same to the same document.
    pub effect: Program,
}

impl Program {
    /// Applies an update with values for its variables. An error loses the document.
    #[doc(hidden)]
    pub fn apply_with(&self, document: Value, variables: Variables, meter: &mut Meter) -> Result<Applied> {
        let bound = self.bind(variables)?;
        let mut effect = Effect::default();
        if !bound.is_extended() {
            if self.is_extended() {
                effect.count(bound.expr(), meter)?;
            }
            return Ok(Applied { state: bound.apply_metered(document, meter)?, effect: bound });
        }
        let result = Evaluator::strict().under(meter, |evaluator| {
            let mut run =
                |evaluator: &mut Evaluator, statement: &Expr, state| effect.run(evaluator, statement, state);
            evaluator.each_statement(bound.expr(), document, &mut run)
        })?;
        Ok(Applied {
            state: as_document(result, meter)?,
            effect: Self::new(Expr::sequence(effect.statements))?,
        })
    }
}

#[derive(Default)]
struct Effect {
    statements: Vec<Expr>,
    size: u64,
}

impl Effect {
    /// Runs a statement, and adds what it did.
    fn run(&mut self, evaluator: &mut Evaluator, statement: &Expr, state: Value) -> Result<Value> {
        match statement {
            _ if statement.is_id() => Ok(state),
            Expr::Require(_) => evaluator.run(statement, state),
            Expr::Write(target, combiner, operand) => {
                self.write(evaluator, target.clone(), *combiner, operand, state)
            }
            Expr::WriteAt(target, combiner, operand) => {
                let target = evaluator.target(target, &state)?;
                self.write(evaluator, target, *combiner, operand, state)
            }
            _ if statement.is_extended() => {
                evaluator.meter.charge_memory(state.memory())?;
                self.compare(evaluator, statement, state)
            }
            _ => self.keep(evaluator, statement.clone(), state),
        }
    }

    fn write(
        &mut self,
        evaluator: &mut Evaluator,
        target: Path,
        combiner: Combiner,
        operand: &Expr,
        state: Value,
    ) -> Result<Value> {
        if !operand.is_extended() {
            return self.keep(evaluator, Expr::write(target, combiner, operand.clone()), state);
        }
        let operand = Expr::Constant(evaluator.operand(&target, operand, &state)?);
        // A collection is often replaced by one that is much like it.
        let replaces = matches!(combiner, Combiner::Assign | Combiner::Merge) && !target.has_wildcard();
        let is_compared = replaces && matches!(state.at(target.stem()), Value::Collection(_));
        let write = Expr::write(target, combiner, operand);
        if is_compared { self.compare(evaluator, &write, state) } else { self.keep(evaluator, write, state) }
    }

    /// For a statement that can stand for itself.
    fn keep(&mut self, evaluator: &mut Evaluator, statement: Expr, state: Value) -> Result<Value> {
        self.count(&statement, &mut evaluator.meter)?;
        let after = evaluator.run(&statement, state)?;
        self.statements.push(statement);
        Ok(after)
    }

    fn compare(&mut self, evaluator: &mut Evaluator, statement: &Expr, before: Value) -> Result<Value> {
        let after = evaluator.run(statement, before.clone())?;
        evaluator.meter.charge_memory(after.memory().saturating_sub(before.memory()))?;
        let difference = before.change_to(&after)?;
        if !difference.expr().is_id() {
            self.count(difference.expr(), &mut evaluator.meter)?;
            self.statements.push(difference.expr().clone());
        }
        Ok(after)
    }

    /// A few bytes of an update can stand for all of the document, any number of times.
    fn count(&mut self, statement: &Expr, meter: &mut Meter) -> Result<()> {
        let size = statement.size();
        self.size = self.size.saturating_add(size);
        if self.size > limits::EFFECT.maximum {
            Err(limits::EFFECT.passed())
        } else {
            meter.charge_json(size)
        }
    }
}
