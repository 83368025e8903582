//! Read-normal form: subscripts are pushed inwards until the input is reached only by point reads.
//! What stands after a `;` or a `using` has an input of its own, and is left alone.
//!
//! Both steps may drop a part that could only have failed, which the law allows.

use super::{Attempt, Budget, nodes_of_path};
use crate::program::Expr;
use crate::spelling::Operator;
use crate::variables::{KEY, NOW, T};
use crate::{Key, value};

/// What `id` stands for: gives the normal form of a point read.
pub(super) type Input<'a> = &'a dyn Fn(&[Key], &mut Budget) -> Attempt<Expr>;

/// The input itself.
pub(super) fn original(keys: &[Key], _: &mut Budget) -> Attempt<Expr> {
    Ok(Expr::Read(keys.to_vec()))
}

/// The paper's ReadNormalize, with `input` put in the place of `id`.
pub(super) fn read_normalize(expr: &Expr, input: Input, budget: &mut Budget) -> Attempt<Expr> {
    budget.spend(1)?;
    let mut normal = |expr: &Expr| read_normalize(expr, input, budget);
    Ok(match expr {
        Expr::Constant(_) | Expr::Variable(_) => expr.clone(),
        Expr::Index(inner, key) => normal(inner)?.index(normal(key)?),
        Expr::Search(search, a, b) => Expr::Search(*search, normal(a)?.into(), normal(b)?.into()),
        Expr::Rank(end, members, count, by) => {
            Expr::Rank(*end, normal(members)?.into(), normal(count)?.into(), budget.copy(by)?.into())
        }
        Expr::Read(keys) => input(keys, budget)?,
        Expr::Subscript(inner, key) => subscript(normal(inner)?, std::slice::from_ref(key), budget)?,
        Expr::Collection(fields) => {
            let fields = fields.iter().map(|(key, field)| Ok((key.clone(), normal(field)?)));
            Expr::collection(fields.collect::<Attempt<_>>()?)
        }
        Expr::Array(elements) => Expr::array(elements.iter().map(normal).collect::<Attempt<_>>()?),
        Expr::Negate(inner) => normal(inner)?.negate(),
        Expr::Not(inner) => Expr::Not(normal(inner)?.into()),
        Expr::Binary(operator, left, right) => Expr::binary(*operator, normal(left)?, normal(right)?),
        Expr::Call(function, argument) => Expr::call(*function, normal(argument)?),
        Expr::Map(members, body) => Expr::Map(normal(members)?.into(), budget.copy(body)?.into()),
        Expr::Filter(members, test) => Expr::Filter(normal(members)?.into(), budget.copy(test)?.into()),
        Expr::If(condition, then, otherwise) => {
            Expr::conditional(normal(condition)?, normal(then)?, normal(otherwise)?)
        }
        Expr::Require(_) => input(&[], budget)?,
        Expr::Write(..) | Expr::WriteAt(..) => then(input(&[], budget)?, budget.copy(expr)?),
        Expr::Sequence(statements) => {
            let mut result = input(&[], budget)?;
            for statement in statements {
                let so_far =
                    |keys: &[Key], budget: &mut Budget| subscript(budget.copy(&result)?, keys, budget);
                result = read_normalize(statement, &so_far, budget)?;
            }
            result
        }
    })
}

/// The paper's Subscript: the normal form of `expr.keys`, for an `expr` in normal form.
pub(super) fn subscript(mut expr: Expr, keys: &[Key], budget: &mut Budget) -> Attempt<Expr> {
    for (index, key) in keys.iter().enumerate() {
        budget.spend(1)?;
        expr = match member(expr, key, budget)? {
            Member::Found(member) => member,
            Member::Opaque(opaque) => {
                budget.spend(nodes_of_path(keys.len() - index) - 1)?;
                return Ok(then(opaque, Expr::Read(keys[index..].to_vec())));
            }
        };
    }
    Ok(expr)
}

enum Member {
    Found(Expr),
    /// The key cannot be pushed into this.
    Opaque(Expr),
}

fn member(expr: Expr, key: &Key, budget: &mut Budget) -> Attempt<Member> {
    let one_key = std::slice::from_ref(key);
    Ok(Member::Found(match expr {
        Expr::Constant(value) => Expr::Constant(value.get(key).clone()),
        Expr::Read(_) => expr.subscript(key.clone()),
        Expr::Collection(fields) => {
            fields.into_iter().rfind(|(name, _)| name == key).map_or(Expr::NULL, |(_, field)| field)
        }
        Expr::Array(elements) => {
            value::index(key).and_then(|index| elements.into_iter().nth(index)).unwrap_or(Expr::NULL)
        }
        Expr::If(condition, then, otherwise) => Expr::conditional(
            *condition,
            subscript(*then, one_key, budget)?,
            subscript(*otherwise, one_key, budget)?,
        ),
        // A merge is shallow, so only one key goes through it at a time.
        Expr::Binary(Operator::Merge, left, right) => match subscript(*right, one_key, budget)? {
            right if is_never_null(&right) => right,
            right if right == Expr::NULL => subscript(*left, one_key, budget)?,
            right => {
                Expr::conditional(is_present(budget.copy(&right)?), right, subscript(*left, one_key, budget)?)
            }
        },
        Expr::Map(members, body) if !body.uses(KEY) => {
            let mapped = Expr::conditional(is_present(Expr::ID), *body, Expr::ID);
            Expr::sequence([subscript(*members, one_key, budget)?, mapped])
        }
        opaque => return Ok(Member::Opaque(opaque)),
    }))
}

/// `first ; second`
fn then(first: Expr, second: Expr) -> Expr {
    if first.is_id() { second } else { Expr::sequence([first, second]) }
}

pub(super) fn is_present(expr: Expr) -> Expr {
    Expr::binary(Operator::NotEqual, expr, Expr::NULL)
}

pub(super) fn is_never_null(expr: &Expr) -> bool {
    use crate::spelling::Function::{Max, Min};
    match expr {
        Expr::Constant(value) => !value.is_null(),
        Expr::Binary(Operator::Concat, left, right) => is_never_null(left) || is_never_null(right),
        Expr::Collection(_) | Expr::Array(_) | Expr::Negate(_) | Expr::Not(_) | Expr::Binary(..) => true,
        Expr::Search(..) => true,
        Expr::Variable(name) => matches!(&**name, NOW | T),
        Expr::Call(function, _) => !matches!(function, Min | Max),
        Expr::Map(members, _) | Expr::Filter(members, _) | Expr::Rank(_, members, ..) => {
            is_never_null(members)
        }
        Expr::If(_, then, otherwise) => is_never_null(then) && is_never_null(otherwise),
        _ => false,
    }
}
