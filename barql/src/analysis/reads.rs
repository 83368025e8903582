//! Read sets. Two inputs that agree at every path of a read set give the same result.

use std::collections::BTreeSet;

use crate::program::Expr;
use crate::{Path, Program, limits};

/// Nothing lies deeper than a value may nest, so the rest of a longer read makes no difference.
const MOST_KEYS: usize = limits::VALUE_DEPTH.maximum as usize + 1;

impl Program {
    /// Every path that this update, run as written, looks at. What it only passes along is not read.
    pub fn reads(&self) -> BTreeSet<Path> {
        let mut reads = BTreeSet::new();
        add_statement_reads(self.expr(), true, &mut reads);
        reads
    }

    /// As [`Program::reads`], but for what a combiner or a wildcard finds at its own target.
    pub fn named(&self) -> BTreeSet<Path> {
        let mut reads = BTreeSet::new();
        add_statement_reads(self.expr(), false, &mut reads);
        reads
    }

    /// The paths that its `require`s look at, which its point updates have shed.
    pub fn required(&self) -> BTreeSet<Path> {
        let mut reads = BTreeSet::new();
        add_required(self.expr(), &mut reads);
        reads
    }
}

/// The paths that the value of `expr` depends on.
pub(super) fn add_reads(expr: &Expr, reads: &mut BTreeSet<Path>) {
    match expr {
        Expr::Read(keys) => drop(reads.insert(keys.iter().take(MOST_KEYS).collect())),
        // What follows sees only the members, or the first statement's result.
        Expr::Map(members, _) | Expr::Filter(members, _) => add_reads(members, reads),
        Expr::Sequence(statements) => statements.iter().take(1).for_each(|first| add_reads(first, reads)),
        // As a value, these are the whole input over again.
        Expr::Write(..) | Expr::Require(_) => drop(reads.insert(Path::default())),
        _ => expr.each_child(|child| add_reads(child, reads)),
    }
}

fn add_statement_reads(expr: &Expr, targets_too: bool, reads: &mut BTreeSet<Path>) {
    match expr {
        Expr::Sequence(statements) => {
            statements.iter().for_each(|each| add_statement_reads(each, targets_too, reads))
        }
        Expr::If(condition, then, otherwise) => {
            add_reads(condition, reads);
            add_statement_reads(then, targets_too, reads);
            add_statement_reads(otherwise, targets_too, reads);
        }
        Expr::Require(condition) => add_reads(condition, reads),
        Expr::Write(target, combiner, operand) => {
            add_reads(operand, reads);
            if targets_too && (combiner.reads_target() || target.has_wildcard()) {
                reads.insert(target.stem().collect());
            }
        }
        passes_along if passes_along.is_id() => {}
        replaces_the_root => add_reads(replaces_the_root, reads),
    }
}

/// Returns whether `expr` has a `require`.
fn add_required(expr: &Expr, reads: &mut BTreeSet<Path>) -> bool {
    let (condition, found) = match expr {
        Expr::Sequence(statements) => {
            return statements.iter().fold(false, |found, each| add_required(each, reads) | found);
        }
        Expr::If(condition, then, otherwise) => {
            (condition, add_required(then, reads) | add_required(otherwise, reads))
        }
        Expr::Require(condition) => (condition, true),
        _ => return false,
    };
    if found {
        add_reads(condition, reads);
    }
    found
}
