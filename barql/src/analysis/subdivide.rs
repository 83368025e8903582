//! The paper's IndivisibleKeys: a write whose value is built on the old value is split into the
//! narrowest writes that say the same, each with the combiner that fits it.

use std::collections::BTreeSet;

use super::incrementalize::{guarded, statement};
use super::normalize::{is_never_null, is_present, subscript};
use super::{Attempt, Budget, PointUpdate};
use crate::program::Expr;
use crate::spelling::Operator;
use crate::{Combiner, Key, Path, Step, Value};

/// The point updates of `target := monad`, for a monad in read-normal form.
pub(super) fn subdivide(target: &[Key], monad: Expr, budget: &mut Budget) -> Attempt<Vec<PointUpdate>> {
    let is_old = |expr: &Expr| matches!(expr, Expr::Read(keys) if keys == target);
    let single = |combiner, monad| Ok(vec![PointUpdate::new(target.iter().collect(), combiner, monad)]);
    match monad {
        // Deeper down, even this creates the collections above the target.
        same if is_old(&same) && target.len() <= 1 => Ok(Vec::new()),
        Expr::Binary(Operator::Merge, ..) if is_old(first_merged(&monad)) => {
            merge_into(target, without_first_merged(monad), budget)
        }
        Expr::Binary(Operator::Add, old, operand) | Expr::Binary(Operator::Add, operand, old)
            if is_old(&old) =>
        {
            single(Combiner::Add, *operand)
        }
        Expr::Binary(Operator::Multiply, old, operand) | Expr::Binary(Operator::Multiply, operand, old)
            if is_old(&old) =>
        {
            single(Combiner::Multiply, *operand)
        }
        Expr::Binary(Operator::Subtract, old, operand) if is_old(&old) => {
            single(Combiner::Subtract, *operand)
        }
        Expr::Binary(Operator::Concat, old, operand) if is_old(&old) => single(Combiner::Concat, *operand),
        Expr::Map(ref old, ref body) if is_old(old) => match under_wildcard(target, body, budget)? {
            Some(update) => Ok(vec![update]),
            None => single(Combiner::Assign, monad),
        },
        _ => single(Combiner::Assign, monad),
    }
}

/// The point updates of `target <<= patch`.
pub(super) fn merge_into(target: &[Key], patch: Expr, budget: &mut Budget) -> Attempt<Vec<PointUpdate>> {
    let whole = |patch| Ok(vec![PointUpdate::new(target.iter().collect(), Combiner::Merge, patch)]);
    let mut keys = BTreeSet::new();
    if !add_keys(&patch, &mut keys) {
        return whole(patch);
    }
    let mut fields = Vec::new();
    for key in keys {
        budget.spend(target.len() / 16)?;
        let field = subscript(budget.copy(&patch)?, std::slice::from_ref(&key), budget)?;
        fields.push(([target, &[key]].concat(), field));
    }
    // A merge creates its target even if it adds nothing. Writes to members only do if one happens.
    if !target.is_empty() && !fields.iter().any(|(_, field)| is_never_null(field)) {
        return whole(patch);
    }
    let mut updates = Vec::new();
    for (member, field) in fields {
        if is_never_null(&field) || is_null_only_with(&member, &field) {
            updates.extend(subdivide(&member, field, budget)?);
        } else if field != Expr::NULL {
            // Where the right side is null, a merge keeps the left.
            let present = is_present(budget.copy(&field)?);
            updates.extend(guarded(&present, subdivide(&member, field, budget)?, budget)?);
        }
    }
    Ok(updates)
}

/// `map target using body` as one write to `target.*`, if the body makes one constant write.
fn under_wildcard(target: &[Key], body: &Expr, budget: &mut Budget) -> Attempt<Option<PointUpdate>> {
    let Ok([update]) = <[PointUpdate; 1]>::try_from(statement(body, budget)?) else { return Ok(None) };
    // `map` goes through an array, and `delete` does not.
    if update.constant().is_none() || update.is_guarded() || update.combiner == Combiner::Delete {
        return Ok(None);
    }
    let stem = target.iter().cloned().map(Step::Key);
    let target: Path = stem.chain([Step::Every]).chain(update.target.0).collect();
    Ok(Some(PointUpdate { target, ..update }))
}

/// Returns whether the keys of `patch` are all known before it runs.
fn add_keys(patch: &Expr, keys: &mut BTreeSet<Key>) -> bool {
    match patch {
        Expr::Constant(Value::Collection(members)) => keys.extend(members.iter().map(|(key, _)| key.clone())),
        Expr::Collection(fields) => keys.extend(fields.iter().map(|(key, _)| key.clone())),
        Expr::Binary(Operator::Merge, left, right) => return add_keys(left, keys) && add_keys(right, keys),
        _ => return false,
    }
    true
}

/// Whether `field` can be null only when the value at `path` already is.
fn is_null_only_with(path: &[Key], field: &Expr) -> bool {
    match field {
        Expr::Read(keys) => keys == path,
        Expr::Map(old, _) | Expr::Filter(old, _) | Expr::Binary(Operator::Concat, old, _) => {
            is_null_only_with(path, old)
        }
        _ => false,
    }
}

/// The `a` of `a << b << c`.
fn first_merged(expr: &Expr) -> &Expr {
    match expr {
        Expr::Binary(Operator::Merge, left, _) => first_merged(left),
        first => first,
    }
}

/// The `b << c` of `a << b << c`.
fn without_first_merged(expr: Expr) -> Expr {
    match expr {
        Expr::Binary(Operator::Merge, left, right) if matches!(*left, Expr::Binary(Operator::Merge, ..)) => {
            Expr::binary(Operator::Merge, without_first_merged(*left), *right)
        }
        Expr::Binary(Operator::Merge, _, right) => *right,
        other => other,
    }
}
