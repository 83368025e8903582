//! What the operators and functions do to values. Null stands for the empty value of the type wanted.

use std::cmp::Ordering;

use crate::error::Result;
use crate::eval::Evaluator;
use crate::program::{Function, Operator};
use crate::{Collection, Combiner, Error, Text, Value};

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

pub(crate) fn call(function: Function, argument: &Value) -> Result<Value> {
    let name = function.spelling();
    let fold = |start: Value, step: &dyn Fn(Value, &Value) -> Result<Value>| match argument {
        Value::Null | Value::Array(_) | Value::Collection(_) => argument.members().try_fold(start, step),
        other => Err(mismatch(name, "a collection or an array", other)),
    };
    let numbers = |start: Value, step: fn(f64, f64) -> f64| {
        fold(start, &|so_far, member| match (so_far, number(name, member)?) {
            (Value::Number(so_far), member) => finite(step(so_far, member)),
            (_, first) => finite(first),
        })
    };
    let booleans = |start: bool, step: fn(bool, bool) -> bool| {
        let step = |so_far, member: &_| Ok(step(boolean(name, &so_far)?, boolean(name, member)?));
        fold(Value::Boolean(start), &|so_far, member| step(so_far, member).map(Value::Boolean))
    };
    match function {
        Function::Sum => numbers(Value::Number(0.0), |a, b| a + b),
        Function::Product => numbers(Value::Number(1.0), |a, b| a * b),
        Function::Min => numbers(Value::Null, f64::min),
        Function::Max => numbers(Value::Null, f64::max),
        Function::All => booleans(true, |a, b| a && b),
        Function::Any => booleans(false, |a, b| a || b),
        Function::Flatten => fold(Value::empty(), &|so_far, member| merge(name, so_far, member)),
        Function::Count => count(argument).map(|count| Value::Number(count as f64)),
        Function::Text => Text::from_literal(argument).map(Value::Text),
        Function::Type => Ok(argument.type_name().into()),
    }
}

fn count(value: &Value) -> Result<usize> {
    match value {
        Value::Null => Ok(0),
        Value::String(string) => Ok(string.chars().count()),
        Value::Text(text) => Ok(text.count() as usize),
        Value::Array(elements) => Ok(elements.len()),
        Value::Collection(members) => Ok(members.len()),
        other => Err(mismatch("count", "a collection, an array or a string", other)),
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

pub(crate) fn mismatch(user: &str, wanted: &str, found: &Value) -> Error {
    Error::wrong_type(format!("`{user}` needs {wanted}, but got {}", found.described()))
}

fn finite(number: f64) -> Result<Value> {
    if number.is_finite() {
        Ok(Value::number(number))
    } else {
        Err(Error::arithmetic("the number overflows"))
    }
}

fn merge(user: &str, left: Value, right: &Value) -> Result<Value> {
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
    fn string(value: &Value) -> Option<&str> {
        match value {
            Value::Null => Some(""),
            other => other.as_str().map(|string| &**string),
        }
    }
    if let (Some(a), Some(b)) = (string(left), string(right)) {
        return Ok(a.cmp(b));
    }
    match (number(user, left), number(user, right)) {
        (Ok(a), Ok(b)) => Ok(a.total_cmp(&b)),
        _ => Err(pair_mismatch(user, "two numbers or two strings", left, right)),
    }
}

fn pair_mismatch(user: &str, wanted: &str, left: &Value, right: &Value) -> Error {
    Error::wrong_type(format!(
        "`{user}` needs {wanted}, but got {} and {}",
        left.described(),
        right.described()
    ))
}
