//! What an update may touch, however it is spelled. Access rules and invariants rest on this.

use std::collections::BTreeSet;

use super::reads::add_reads;
use crate::program::{Expr, Operator};
use crate::{Combiner, Path, PointUpdate, Program, Step, Value};

impl Program {
    /// Every path at which the update may change the document. Besides, it may only create empty
    /// collections above them.
    pub fn written(&self) -> BTreeSet<Path> {
        fn add(expr: &Expr, written: &mut BTreeSet<Path>) {
            match expr {
                Expr::Sequence(statements) => statements.iter().for_each(|each| add(each, written)),
                Expr::If(_, then, otherwise) => {
                    [then, otherwise].into_iter().for_each(|each| add(each, written))
                }
                Expr::Require(_) => {}
                Expr::Write(target, combiner, operand)
                    if *combiner != Combiner::Merge && operand.as_constant().is_some() =>
                {
                    written.insert(target.clone());
                }
                // Alone, so that a long batch cannot use up the analysis's budget.
                other => match Program::new(other.clone()) {
                    Ok(statement) => {
                        written.extend(statement.incrementalize().into_iter().map(|update| update.target))
                    }
                    Err(_) => drop(written.insert(Path::default())),
                },
            }
        }
        let mut written = BTreeSet::new();
        add(self.expr(), &mut written);
        written
    }

    /// The paths that the value of this expression depends on.
    pub fn value_reads(&self) -> BTreeSet<Path> {
        let mut reads = BTreeSet::new();
        add_reads(self.expr(), &mut reads);
        reads
    }

    /// Whether running it is sure to be quick: it is a few writes of constants, and tests for null.
    pub fn is_light(&self) -> bool {
        fn is_light(expr: &Expr) -> bool {
            match expr {
                Expr::Sequence(statements) => statements.iter().all(is_light),
                Expr::Require(test) => is_light(test),
                Expr::Binary(Operator::Equal | Operator::NotEqual, left, right) => {
                    matches!(**left, Expr::Read(_)) && **right == Expr::NULL
                }
                Expr::Write(target, combiner, operand) => {
                    *combiner != Combiner::Concat && !target.has_wildcard() && operand.as_constant().is_some()
                }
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
