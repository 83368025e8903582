//! What the functions do to values, and what that costs. `rank` has `first` and `last`.

use crate::error::Result;
use crate::eval::{BYTES_PER_STEP, Evaluator, VISIT, memory_of_array};
use crate::operators::{boolean, finite, merge, mismatch, number, string};
use crate::spelling::{Function, Operator, Search};
use crate::{Text, Value, memory};

impl Evaluator<'_> {
    pub fn call(&mut self, function: Function, argument: &Value) -> Result<Value> {
        self.spend(cost(function, argument))?;
        match function {
            Function::Flatten => {
                let count: u64 = argument.members().map(members_of_a_collection).sum();
                self.spend(count * VISIT)?;
                self.build(memory::CONTAINER + count * memory::MEMBER_OF_A_TREE)?;
            }
            Function::Text => self.build(Text::memory_of_literal(argument))?,
            Function::Type => self.build(memory::of_string("collection".len()))?,
            Function::Keys | Function::Values => self.build(memory_of_array(width(argument)))?,
            Function::Lower | Function::Upper | Function::String => {
                self.build(2 * memory::of_string(argument.size() as usize))?
            }
            _ => {}
        }
        call(function, argument)
    }

    /// Null is in nothing, and holds nothing, so a missing claim never passes a test.
    pub fn search(&mut self, search: Search, within: &Value, sought: &Value) -> Result<bool> {
        let name = search.spelling();
        if let (Search::Contains, Value::Array(elements)) = (search, within) {
            self.spend(elements.len() as u64)?;
            for element in within.members() {
                if self.binary(Operator::Equal, element.clone(), sought)? == Value::Boolean(true) {
                    return Ok(true);
                }
            }
            return Ok(false);
        }
        match within {
            Value::Null => return Ok(false),
            Value::String(_) | Value::Text(_) => {}
            other if search == Search::Contains => return Err(mismatch(name, "a string or an array", other)),
            other => return Err(mismatch(name, "a string", other)),
        }
        self.spend(within.size().saturating_add(sought.size()) / BYTES_PER_STEP)?;
        let whole = string(name, within)?;
        let part = string(name, sought)?;
        Ok(match search {
            _ if sought.is_null() => false,
            Search::Contains => whole.contains(part),
            Search::StartsWith => whole.starts_with(part),
        })
    }
}

fn cost(function: Function, argument: &Value) -> u64 {
    match (function, argument) {
        (Function::Count, Value::String(string)) => string.len() as u64 / BYTES_PER_STEP,
        (Function::Count | Function::Type | Function::Floor, _) => 0,
        (Function::Text, _) => argument.size(),
        (Function::Lower | Function::Upper | Function::String, _) => argument.size() / 2,
        _ => width(argument) as u64,
    }
}

fn width(value: &Value) -> usize {
    match value {
        Value::Array(elements) => elements.len(),
        other => members_of_a_collection(other) as usize,
    }
}

fn members_of_a_collection(value: &Value) -> u64 {
    match value {
        Value::Collection(members) => members.len() as u64,
        _ => 0,
    }
}

/// Fails unless a value has members, or is null.
pub(crate) fn container<'a>(user: &str, value: &'a Value) -> Result<&'a Value> {
    match value {
        Value::Null | Value::Array(_) | Value::Collection(_) => Ok(value),
        other => Err(mismatch(user, "a collection or an array", other)),
    }
}

fn call(function: Function, argument: &Value) -> Result<Value> {
    let name = function.spelling();
    let fold = |start: Value, step: &dyn Fn(Value, &Value) -> Result<Value>| {
        container(name, argument)?.members().try_fold(start, step)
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
        Function::Keys => {
            Ok(Value::Array(container(name, argument)?.keyed_members().map(|it| it.0).collect()))
        }
        Function::Values => Ok(Value::Array(container(name, argument)?.members().cloned().collect())),
        Function::Lower => Ok(Value::String(string(name, argument)?.to_lowercase().into())),
        Function::Upper => Ok(Value::String(string(name, argument)?.to_uppercase().into())),
        Function::Floor => finite(number(name, argument)?.floor()),
        Function::String => Ok(match argument {
            Value::Null | Value::String(_) | Value::Text(_) => string(name, argument)?.into(),
            other => Value::String(other.to_string().into()),
        }),
    }
}

fn count(value: &Value) -> Result<usize> {
    match value {
        Value::Null => Ok(0),
        Value::String(string) => Ok(string.chars().count()),
        Value::Text(text) => Ok(text.count() as usize),
        Value::Array(_) | Value::Collection(_) => Ok(width(value)),
        other => Err(mismatch("count", "a collection, an array or a string", other)),
    }
}
