//! What an update may touch, however it is spelled. Access rules and invariants rest on this.

use std::collections::BTreeSet;

use super::incrementalize::point_updates;
use super::reads::add_reads;
use super::{Budget, OverBudget};
use crate::program::{Expr, Selector};
use crate::spelling::Operator;
use crate::{Combiner, Key, Meter, Path, PointUpdate, Program, Step, Value};

const MOST_FOR_ALL_STATEMENTS: usize = 8 * Budget::MOST;

impl Program {
    /// Every path at which the update may change the document, a computed key counting as `*`. Besides,
    /// it may only create empty collections above them.
    pub fn written(&self) -> BTreeSet<Path> {
        self.written_metered(&mut Meter::default())
    }

    /// If the meter is spent afterwards, the paths may be wider than they need be.
    #[doc(hidden)]
    pub fn written_metered(&self, meter: &mut Meter) -> BTreeSet<Path> {
        let allowed = (MOST_FOR_ALL_STATEMENTS as u64).min(meter.left().saturating_add(1));
        let mut budget = Budget(allowed as usize);
        let mut written = BTreeSet::new();
        add_written(self.expr(), &mut written, &mut budget);
        drop(meter.charge(allowed - budget.0 as u64));
        written
    }

    /// The paths that the value of this expression depends on.
    pub fn value_reads(&self) -> BTreeSet<Path> {
        let mut reads = BTreeSet::new();
        add_reads(self.expr(), &mut reads);
        reads
    }

    /// Whether running it is sure to be quick: it is a few writes of constants, and tests for null.
    /// An edit of a text or a plain string is not, since it may cost the length of that.
    pub fn is_light(&self) -> bool {
        fn is_light(expr: &Expr) -> bool {
            match expr {
                Expr::Sequence(statements) => statements.iter().all(is_light),
                Expr::Require(test) => is_light(test),
                Expr::Binary(Operator::Equal | Operator::NotEqual, left, right) => {
                    matches!(**left, Expr::Read(_)) && **right == Expr::NULL
                }
                Expr::Write(_, Combiner::Concat | Combiner::Edit, _) => false,
                Expr::Write(target, _, operand) => !target.has_wildcard() && operand.as_constant().is_some(),
                _ => false,
            }
        }
        is_light(self.expr()) && self.tree().len() < 16 << 10
    }

    /// The constant text edits that it may make. With `as_deleted`, each inserts its characters as
    /// already deleted, and deletes nothing.
    pub fn edits(&self, as_deleted: bool) -> Vec<PointUpdate> {
        fn add(expr: &Expr, found: &mut Vec<(Path, Value)>) {
            match expr {
                Expr::Sequence(_) | Expr::If(..) => expr.each_child(|child| add(child, found)),
                Expr::Write(target, Combiner::Edit, operand) if !target.steps().contains(&Step::Every) => {
                    found.extend(operand.as_constant().map(|edit| (target.clone(), edit.clone())));
                }
                _ => {}
            }
        }
        let mut found = Vec::new();
        add(self.expr(), &mut found);
        let edits = found.into_iter().filter_map(|(target, edit)| {
            let edit = if as_deleted { crate::text::as_deleted(&edit)? } else { edit };
            Some(PointUpdate::with_constant(target, Combiner::Edit, edit))
        });
        edits.collect()
    }
}

/// The keys of a collection that is written out, if it has any.
fn sure_keys(expr: &Expr) -> Option<Vec<Key>> {
    let keys: Vec<Key> = match expr {
        Expr::Constant(Value::Collection(members)) => members.iter().map(|(key, _)| key.clone()).collect(),
        Expr::Collection(fields) => fields.iter().map(|(key, _)| key.clone()).collect(),
        _ => Vec::new(),
    };
    (!keys.is_empty()).then_some(keys)
}

fn add_written(expr: &Expr, written: &mut BTreeSet<Path>, for_all: &mut Budget) {
    match expr {
        Expr::Sequence(statements) => {
            for statement in statements {
                add_written(statement, written, for_all);
            }
        }
        Expr::If(_, then, otherwise) => {
            add_written(then, written, for_all);
            add_written(otherwise, written, for_all);
        }
        Expr::Require(_) => {}
        Expr::WriteAt(target, combiner, operand) => {
            let mut target: Path = target.iter().map(Selector::widened).collect();
            // With no computed key, such a merge would be split into the members that it sets.
            match sure_keys(operand).filter(|_| *combiner == Combiner::Merge) {
                Some(keys) if for_all.spend(keys.len() * target.0.len()).is_ok() => {
                    for key in keys {
                        target.0.push(Step::Key(key));
                        written.insert(target.clone());
                        target.0.pop();
                    }
                }
                _ => drop(written.insert(target)),
            }
        }
        Expr::Write(target, combiner, operand)
            if *combiner != Combiner::Merge && operand.as_constant().is_some() =>
        {
            written.insert(target.clone());
        }
        // With a budget of its own, so that one tangled statement does not blur the others.
        statement => {
            let allowed = Budget::for_program(statement).0.min(for_all.0);
            let mut budget = Budget(allowed);
            match (point_updates(statement, &mut budget), statement) {
                (Ok(updates), _) => written.extend(updates.into_iter().map(|update| update.target)),
                (Err(OverBudget), Expr::Write(target, ..)) => drop(written.insert(target.clone())),
                (Err(OverBudget), _) => drop(written.insert(Path::default())),
            }
            for_all.0 -= allowed - budget.0;
        }
    }
}
