//! The values of events and states.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::syntax::{Operator, abridged};

/// Equal values are the same atom, so they have the same hash.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Json", into = "Json")]
pub(super) enum Atom {
    Boolean(bool),
    Integer(i64),
    /// The bits of a finite number that is not one of the integers.
    Decimal(u64),
    String(Arc<str>),
    /// Null, an array or an object, as JSON.
    Other(Arc<str>),
}

impl Atom {
    pub fn of(json: &Json) -> Self {
        match json {
            Json::Bool(boolean) => Self::Boolean(*boolean),
            Json::Number(number) if let Some(integer) = number.as_i64() => Self::Integer(integer),
            Json::Number(number) if number.is_f64() => Self::number(number.as_f64().unwrap_or_default()),
            Json::String(string) => Self::String(string.as_str().into()),
            other => Self::Other(other.to_string().into()),
        }
    }

    pub fn number(number: f64) -> Self {
        let is_an_integer = number.fract() == 0.0 && number.abs() < i64::MAX as f64;
        if is_an_integer { Self::Integer(number as i64) } else { Self::Decimal(number.to_bits()) }
    }

    fn as_number(&self) -> Option<f64> {
        match self {
            Self::Integer(integer) => Some(*integer as f64),
            Self::Decimal(bits) => Some(f64::from_bits(*bits)),
            _ => None,
        }
    }

    /// Those of its text, if it has one.
    pub fn bytes(&self) -> u64 {
        if let Self::String(text) | Self::Other(text) = self { text.len() as u64 } else { 0 }
    }

    /// For any operator but `&&` and `||`.
    pub fn combine(&self, operator: Operator, right: &Self) -> Result<Self, String> {
        let numbers = self.as_number().zip(right.as_number());
        let result = match (operator, self, right) {
            (Operator::Equal, ..) => Some(Self::Boolean(self == right)),
            (Operator::Unequal, ..) => Some(Self::Boolean(self != right)),
            (Operator::Add, Self::String(left), Self::String(right)) => {
                Some(Self::String(format!("{left}{right}").into()))
            }
            (_, Self::Integer(left), Self::Integer(right))
                if let Some(it) = exactly(operator, *left, *right) =>
            {
                Some(it)
            }
            _ if operator.is_arithmetic() => {
                let result = numbers.map(|(left, right)| operator.of_doubles(left, right));
                result.filter(|result| result.is_finite()).map(Self::number)
            }
            (_, Self::String(left), Self::String(right)) => {
                Some(Self::Boolean(operator.holds(left.partial_cmp(right))))
            }
            _ => numbers.map(|(left, right)| Self::Boolean(operator.holds(left.partial_cmp(&right)))),
        };
        result.ok_or_else(|| format!("{self} {} {right} has no value", operator.symbol()))
    }
}

/// Nothing, if the result takes floating point.
fn exactly(operator: Operator, left: i64, right: i64) -> Option<Atom> {
    let result = match operator {
        Operator::Add => left.checked_add(right),
        Operator::Subtract => left.checked_sub(right),
        Operator::Multiply => left.checked_mul(right),
        Operator::Divide => left.checked_div(right).filter(|quotient| quotient * right == left),
        Operator::Remainder => left.checked_rem(right),
        _ => return Some(Atom::Boolean(operator.holds(left.partial_cmp(&right)))),
    };
    result.map(Atom::Integer)
}

impl From<Json> for Atom {
    fn from(json: Json) -> Self {
        Self::of(&json)
    }
}

impl From<Atom> for Json {
    fn from(atom: Atom) -> Self {
        match atom {
            Atom::Boolean(boolean) => boolean.into(),
            Atom::Integer(integer) => integer.into(),
            Atom::Decimal(bits) => f64::from_bits(bits).into(),
            Atom::String(string) => (*string).into(),
            Atom::Other(json) => serde_json::from_str(&json).unwrap_or_default(),
        }
    }
}

impl fmt::Display for Atom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Other(json) => f.write_str(&abridged(json)),
            other => f.write_str(&abridged(Json::from(other.clone()))),
        }
    }
}

/// A state or an event, as a program would write it.
pub(super) fn spelled(name: &str, arguments: &[Atom]) -> String {
    let arguments: Vec<String> = arguments.iter().map(Atom::to_string).collect();
    if arguments.is_empty() { name.to_owned() } else { format!("{name}({})", arguments.join(", ")) }
}
