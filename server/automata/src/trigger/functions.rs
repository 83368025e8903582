//! The built-in functions.

use super::calendar::{self, FIELDS};
use super::memory::Value;
use super::types::Type;
use crate::Time;

pub(super) const NAMES: &str = "now, secondsAfter and its like, year, month, day, hour, minute, second, dayOfWeek, \
                                long, double, string, time, abs, min and max";

#[derive(Clone, Copy)]
pub(super) enum Function {
    Now,
    /// With its unit.
    After(i64),
    /// One of the calendar's [`FIELDS`].
    Field(usize),
    DayOfWeek,
    Long,
    Double,
    String,
    TimeAsString,
    Not,
    Negate,
    Abs,
    Min,
    Max,
}

pub(super) struct Signature {
    pub function: Function,
    pub parameters: Vec<Type>,
    pub result: Type,
}

impl Function {
    /// The ways in which a name can be called.
    pub fn named(name: &str) -> Vec<Signature> {
        use Type::{Boolean, Double, Long, String, Time};
        let one = |function, parameters: &[Type], result| Signature {
            function,
            parameters: parameters.into(),
            result,
        };
        let of_numbers =
            |function, count| [Long, Double].map(|it| one(function, &vec![it.clone(); count], it)).into();
        match name {
            "now" => vec![one(Self::Now, &[], Time)],
            "dayOfWeek" => vec![one(Self::DayOfWeek, &[Time], Long)],
            "long" => [Double, Long, Time].map(|from| one(Self::Long, &[from], Long)).into(),
            "double" => [Long, Double].map(|from| one(Self::Double, &[from], Double)).into(),
            "time" => vec![one(Self::Long, &[Long], Time)],
            "string" => {
                let plain = [Long, Double, Boolean, String].map(|from| one(Self::String, &[from], String));
                plain.into_iter().chain([one(Self::TimeAsString, &[Time], String)]).collect()
            }
            "abs" => of_numbers(Self::Abs, 1),
            "min" => of_numbers(Self::Min, 2),
            "max" => of_numbers(Self::Max, 2),
            _ if let Some(unit) =
                name.strip_suffix("sAfter").filter(|it| it.len() > 2).and_then(calendar::unit_of) =>
            {
                [Long, Double].map(|count| one(Self::After(unit), &[count, Time], Time)).into()
            }
            _ if let Some(field) = FIELDS.iter().position(|(field, _)| *field == name) => {
                vec![one(Self::Field(field), &[Time], Long)]
            }
            _ => Vec::new(),
        }
    }

    pub fn apply(self, arguments: &[Value], now: Time) -> Value {
        let first = arguments.first().unwrap_or(&Value::Unset);
        let last = arguments.last().unwrap_or(first);
        match (self, first) {
            (Self::Now, _) => Value::Long(now),
            (Self::After(unit), _) => Value::Long(calendar::after(last.long(), first.double(), unit)),
            (Self::Field(field), _) => {
                let at = calendar::civil(first.long());
                let after_the_year = [at.month(), at.day(), at.hour(), at.minute(), at.second()];
                Value::Long(
                    field.checked_sub(1).map_or(at.year().into(), |field| after_the_year[field].into()),
                )
            }
            (Self::DayOfWeek, _) => {
                Value::Long(calendar::civil(first.long()).weekday().to_monday_one_offset().into())
            }
            (Self::Long, _) => Value::Long(first.long()),
            (Self::Double, _) => first.double().into(),
            (Self::String, _) => Value::String(first.to_string().into()),
            (Self::TimeAsString, _) => {
                Value::String(format!("{:.3}", calendar::timestamp(first.long())).into())
            }
            (Self::Not, _) => Value::Boolean(!first.is_true()),
            (Self::Negate, Value::Long(long)) => Value::Long(long.wrapping_neg()),
            (Self::Negate, _) => (-first.double()).into(),
            (Self::Abs, Value::Long(long)) => Value::Long(long.wrapping_abs()),
            (Self::Abs, _) => first.double().abs().into(),
            (Self::Min, Value::Long(long)) => Value::Long(last.long().min(*long)),
            (Self::Min, _) => first.double().min(last.double()).into(),
            (Self::Max, Value::Long(long)) => Value::Long(last.long().max(*long)),
            (Self::Max, _) => first.double().max(last.double()).into(),
        }
    }
}
