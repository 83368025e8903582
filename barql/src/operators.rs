//! What the operators do to values. Null stands for the empty value of the type wanted.

use std::cmp::Ordering;

use crate::error::Result;
use crate::eval::Evaluator;
use crate::spelling::Operator;
use crate::{Collection, Combiner, Error, Key, Value};

impl Combiner {
    /// The value that a point update leaves at its target.
    pub fn combine(self, old: Value, operand: &Value) -> Result<Value> {
        Evaluator::strict().combine(self, old, operand)
    }
}

pub(crate) fn binary(operator: Operator, left: Value, right: &Value) -> Result<Value> {
    let name = operator.spelling();
    let numbers = || Ok((number(name, &left)?, number(name, right)?));
    let order = |holds: fn(Ordering) -> bool| compare(name, &left, right).map(holds).map(Value::Boolean);
    match operator {
        Operator::Merge => merge(name, left, right),
        Operator::Concat => concat(plain(&left), &plain(right)),
        Operator::Or => Ok(Value::Boolean(boolean(name, &left)? | boolean(name, right)?)),
        Operator::And => Ok(Value::Boolean(boolean(name, &left)? & boolean(name, right)?)),
        Operator::Equal => Ok(Value::Boolean(left.looks_like(right))),
        Operator::NotEqual => Ok(Value::Boolean(!left.looks_like(right))),
        Operator::Less => order(Ordering::is_lt),
        Operator::LessOrEqual => order(Ordering::is_le),
        Operator::Greater => order(Ordering::is_gt),
        Operator::GreaterOrEqual => order(Ordering::is_ge),
        Operator::Add => numbers().and_then(|(a, b)| finite(a + b)),
        Operator::Subtract => numbers().and_then(|(a, b)| finite(a - b)),
        Operator::Multiply => numbers().and_then(|(a, b)| finite(a * b)),
        Operator::Divide | Operator::Remainder => match numbers()? {
            (_, 0.0) => Err(Error::arithmetic("division by zero")),
            (a, b) => finite(if operator == Operator::Divide { a / b } else { a % b }),
        },
    }
}

pub(crate) fn boolean(user: &str, value: &Value) -> Result<bool> {
    match value {
        Value::Null => Ok(false),
        Value::Boolean(boolean) => Ok(*boolean),
        other => Err(mismatch(user, "a boolean", other)),
    }
}

pub(crate) fn number(user: &str, value: &Value) -> Result<f64> {
    match value {
        Value::Null => Ok(0.0),
        Value::Number(number) => Ok(*number),
        other => Err(mismatch(user, "a number", other)),
    }
}

pub(crate) fn string<'a>(user: &str, value: &'a Value) -> Result<&'a str> {
    match value {
        Value::Null => Ok(""),
        other => other.as_str().map(|string| &**string).ok_or_else(|| mismatch(user, "a string", other)),
    }
}

/// What a computed key comes to.
pub(crate) fn key(value: &Value) -> Result<Key> {
    match value {
        Value::Number(_) => Ok(value.to_string().into()),
        other => other.as_str().cloned().ok_or_else(|| mismatch("[…]", "a string or a number", other)),
    }
}

pub(crate) fn mismatch(user: &str, wanted: &str, found: &Value) -> Error {
    Error::wrong_type(format!("`{user}` needs {wanted}, but got {}", found.described()))
}

pub(crate) fn finite(number: f64) -> Result<Value> {
    if number.is_finite() {
        Ok(Value::number(number))
    } else {
        Err(Error::arithmetic("the number overflows"))
    }
}

pub(crate) fn merge(user: &str, left: Value, right: &Value) -> Result<Value> {
    let collection = |value| match value {
        Value::Null => Ok(Collection::default()),
        Value::Collection(members) => Ok(members),
        other => Err(mismatch(user, "a collection", &other)),
    };
    let mut merged = collection(left)?;
    for (key, member) in collection(right.clone())?.iter() {
        merged.set(key, member.clone());
    }
    Ok(Value::Collection(merged))
}

/// A text as its string, and anything else as it is.
fn plain(value: &Value) -> Value {
    value.as_str().map_or_else(|| value.clone(), |string| Value::String(string.clone()))
}

fn concat(left: Value, right: &Value) -> Result<Value> {
    match (&left, right) {
        (Value::Null | Value::String(_) | Value::Array(_), Value::Null) => Ok(left),
        (Value::Null, Value::String(_) | Value::Array(_)) => Ok(right.clone()),
        (Value::String(a), Value::String(b)) => Ok(Value::String([&**a, &**b].concat().into())),
        (Value::Array(a), Value::Array(b)) => Ok(Value::Array(a.iter().chain(b.iter()).cloned().collect())),
        _ => Err(pair_mismatch("++", "two strings or two arrays", &left, right)),
    }
}

fn compare(user: &str, left: &Value, right: &Value) -> Result<Ordering> {
    if [left, right].iter().all(|value| matches!(value, Value::Null | Value::String(_) | Value::Text(_))) {
        return Ok(string(user, left)?.cmp(string(user, right)?));
    }
    match (number(user, left), number(user, right)) {
        (Ok(a), Ok(b)) => Ok(a.total_cmp(&b)),
        _ => Err(pair_mismatch(user, "two numbers or two strings", left, right)),
    }
}

pub(crate) fn pair_mismatch(user: &str, wanted: &str, left: &Value, right: &Value) -> Error {
    Error::wrong_type(format!(
        "`{user}` needs {wanted}, but got {} and {}",
        left.described(),
        right.described()
    ))
}
