//! The paper's Incrementalize: a program as point updates that all read its input. A later
//! statement's reads are rewritten in terms of that input by looking through the earlier writes.

use std::collections::BTreeSet;

use super::normalize::{is_present, original, read_normalize, subscript};
use super::overlap::Targets;
use super::reads::add_reads;
use super::subdivide::{merge_into, subdivide};
use super::{Attempt, Budget, OverBudget, PointUpdate, nodes_of_path, shallow};
use crate::eval::Evaluator;
use crate::program::Expr;
use crate::spelling::Operator;
use crate::variables::DOC;
use crate::{Combiner, Key, Meter, Path, Program, Step, Value, limits};

impl Program {
    /// This update as point updates. On every document where it does not fail, they give the same
    /// result when each reads that document and they are written in order. A program too tangled
    /// to analyse comes out as one `:=` on the root that reads everything. So does one with `$doc`, which is
    /// then the whole program's input, and no longer each statement's.
    pub fn incrementalize(&self) -> Vec<PointUpdate> {
        point_updates(self.expr(), &mut Budget::for_program(self.expr())).unwrap_or_else(|OverBudget| {
            vec![PointUpdate::new(
                Path::default(),
                Combiner::Assign,
                Expr::sequence([Expr::ID, self.expr().clone()]),
            )]
        })
    }
}

pub(super) fn point_updates(expr: &Expr, budget: &mut Budget) -> Attempt<Vec<PointUpdate>> {
    // No substitution could reach it inside a `map`.
    if expr.uses(DOC) {
        return Err(OverBudget);
    }
    statement(expr, budget)?.into_iter().map(finish).collect()
}

/// Works out a small monad that reads nothing, and checks that the update can be written down.
fn finish(mut update: PointUpdate) -> Attempt<PointUpdate> {
    if update.constant().is_none() {
        let mut reads = BTreeSet::new();
        add_reads(&update.monad, &mut reads);
        if reads.is_empty()
            && !update.monad.is_extended()
            && let Ok(value) =
                Evaluator::with_steps(256).metered(Meter::allowing(4096)).value(&update.monad, &Value::Null)
            && value.size() <= 4096
        {
            update.monad = Expr::Constant(value);
        }
    }
    update.guard.iter().chain([&update.monad]).try_for_each(shallow)?;
    if update.target.0.len() as u64 > limits::VALUE_DEPTH.maximum { Err(OverBudget) } else { Ok(update) }
}

pub(super) fn statement(expr: &Expr, budget: &mut Budget) -> Attempt<Vec<PointUpdate>> {
    match expr {
        Expr::Require(_) => Ok(Vec::new()),
        Expr::Write(target, combiner, monad) => {
            let monad = read_normalize(monad, &original, budget)?;
            let stem: Vec<Key> = target.stem().cloned().collect();
            match combiner {
                Combiner::Assign if !target.has_wildcard() => subdivide(&stem, monad, budget),
                Combiner::Merge if !target.has_wildcard() => merge_into(&stem, monad, budget),
                _ => Ok(vec![PointUpdate::new(target.clone(), *combiner, monad)]),
            }
        }
        Expr::If(condition, then, otherwise) => {
            let condition = read_normalize(condition, &original, budget)?;
            let mut updates = guarded(&condition, statement(then, budget)?, budget)?;
            updates.extend(guarded(&Expr::Not(condition.into()), statement(otherwise, budget)?, budget)?);
            Ok(updates)
        }
        Expr::Sequence(statements) => {
            let mut writes = Writes::default();
            for each in statements {
                // The next statement's input may be no document, which `subdivide` takes it for.
                if writes.replace_the_root {
                    return subdivide(&[], read_normalize(expr, &original, budget)?, budget);
                }
                writes.then(statement(each, budget)?, budget)?;
            }
            Ok(writes.updates.into_iter().flatten().collect())
        }
        value => subdivide(&[], read_normalize(value, &original, budget)?, budget),
    }
}

pub(super) fn guarded(
    condition: &Expr,
    updates: Vec<PointUpdate>,
    budget: &mut Budget,
) -> Attempt<Vec<PointUpdate>> {
    let guard = |mut update: PointUpdate| {
        update.guard = Some(both(Some(budget.copy(condition)?), update.guard.take()));
        Ok(update)
    };
    updates.into_iter().map(guard).collect()
}

fn both(first: Option<Expr>, second: Option<Expr>) -> Expr {
    let conditions = first.into_iter().chain(second);
    conditions
        .reduce(|a, b| Expr::binary(Operator::And, a, b))
        .unwrap_or(Expr::Constant(Value::Boolean(true)))
}

/// The point updates of a sequence so far.
#[derive(Default)]
struct Writes {
    /// `None` where a later statement has overwritten all that one wrote.
    updates: Vec<Option<PointUpdate>>,
    targets: Targets,
    replace_the_root: bool,
}

impl Writes {
    /// Adds the point updates of the next statement, which read the result so far.
    fn then(&mut self, next: Vec<PointUpdate>, budget: &mut Budget) -> Attempt<()> {
        let next: Vec<_> =
            next.into_iter().map(|update| self.on_input(update, budget)).collect::<Attempt<_>>()?;
        for update in next {
            if update.combiner == Combiner::Assign && !update.is_guarded() && !update.target.has_wildcard() {
                let stem: Vec<Key> = update.target.stem().cloned().collect();
                self.targets.remove_within(&stem).into_iter().for_each(|index| self.updates[index] = None);
            }
            self.replace_the_root |= update.target.0.is_empty();
            self.targets.insert(&update.target, self.updates.len());
            self.updates.push(Some(update));
        }
        Ok(())
    }

    /// Restates `update`, which reads the result so far, so that it reads the original input.
    fn on_input(&self, update: PointUpdate, budget: &mut Budget) -> Attempt<PointUpdate> {
        let so_far = |keys: &[Key], budget: &mut Budget| self.read(keys, budget);
        let monad = read_normalize(&update.monad, &so_far, budget)?;
        let guard = update.guard.as_ref().map(|guard| read_normalize(guard, &so_far, budget)).transpose()?;
        let update = PointUpdate { monad, guard, ..update };

        let stem: Vec<Key> = update.target.stem().cloned().collect();
        if !update.reads_own_stem() || self.targets.overlapping(&stem).next().is_none() {
            return Ok(update);
        }
        // It combines with something written earlier, so it must say outright what results.
        let old = self.read(&stem, budget)?;
        let guard = match update.combiner {
            Combiner::Delete => Some(both(update.guard, Some(is_present(budget.copy(&old)?)))),
            _ => update.guard,
        };
        let monad = written(old, &update.target.0[stem.len()..], update.combiner, update.monad);
        Ok(PointUpdate { target: stem.iter().collect(), combiner: Combiner::Assign, monad, guard })
    }

    /// What the result so far holds at `keys`, in terms of the original input.
    fn read(&self, keys: &[Key], budget: &mut Budget) -> Attempt<Expr> {
        budget.spend(nodes_of_path(keys.len()) - 1)?;
        let mut positions: Vec<usize> = self.targets.overlapping(keys).collect();
        budget.spend(positions.len())?;
        positions.sort_unstable();
        let writers = || positions.iter().filter_map(|&position| self.updates[position].as_ref());

        let wildcards = writers().filter(|writer| writer.target.has_wildcard());
        if let Some(above) = wildcards.map(|writer| writer.target.stem().count()).find(|&n| n < keys.len()) {
            return subscript(self.read(&keys[..above], budget)?, &keys[above..], budget);
        }
        let mut value = Expr::Read(keys.to_vec());
        for writer in writers() {
            let steps = writer.target.steps();
            let monad = budget.copy(&writer.monad)?;
            let changed = if steps.len() <= keys.len() {
                let old = Expr::Read(keys[..steps.len()].to_vec());
                subscript(written(old, &[], writer.combiner, monad), &keys[steps.len()..], budget)?
            } else {
                written(budget.copy(&value)?, &steps[keys.len()..], writer.combiner, monad)
            };
            value = match &writer.guard {
                Some(guard) => Expr::conditional(budget.copy(guard)?, changed, value),
                None => changed,
            };
            shallow(&value)?;
        }
        Ok(value)
    }
}

/// The value of `old` once `operand` is combined into it at `steps`.
fn written(old: Expr, steps: &[Step], combiner: Combiner, operand: Expr) -> Expr {
    if steps.is_empty() && combiner != Combiner::Edit {
        return match combiner.operator() {
            Some(operator) => Expr::binary(operator, old, operand),
            None => operand,
        };
    }
    // BarQL has no variables, so both go into a collection: `{old := …, new := …}; old.steps := new; old`.
    let (old_key, new_key): (Key, Key) = ("old".into(), "new".into());
    let target = [Step::Key(old_key.clone())].into_iter().chain(steps.iter().cloned()).collect();
    let new = if combiner == Combiner::Delete { Expr::NULL } else { Expr::Read(vec![new_key.clone()]) };
    let scope = Expr::collection(vec![(old_key.clone(), old), (new_key, operand)]);
    Expr::sequence([scope, Expr::write(target, combiner, new), Expr::Read(vec![old_key])])
}
