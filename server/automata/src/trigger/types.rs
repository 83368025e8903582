//! The types of a trigger's values.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::limits;
use crate::syntax::{Name, Place, Result};

#[derive(Clone, PartialEq)]
pub(super) enum Type {
    Boolean,
    Double,
    Long,
    String,
    Time,
    Array(Arc<Type>),
    /// In the order of the fields' names.
    Structure(Arc<[(Arc<str>, Type)]>),
}

impl Type {
    pub fn named(name: &Name, defined: &BTreeMap<Arc<str>, Self>) -> Result<Self> {
        Ok(match &*name.text {
            "boolean" => Self::Boolean,
            "double" | "number" => Self::Double,
            "long" => Self::Long,
            "string" => Self::String,
            "time" => Self::Time,
            "object" => {
                return Err(name.place.remark("there is no `object` here; give the fields that you need"));
            }
            other => defined.get(other).cloned().ok_or_else(|| {
                name.place.remark(format!(
                    "there is no type {name}; there are boolean, double, long, string and time"
                ))
            })?,
        })
    }

    pub fn in_arrays(self, depth: usize, place: Place) -> Result<Self> {
        (0..depth).try_fold(self, |element, _| Self::Array(element.into()).checked(place))
    }

    pub fn structure(mut fields: Vec<(Name, Self)>, place: Place) -> Result<Self> {
        fields.sort_by(|(a, _), (b, _)| a.text.cmp(&b.text));
        if let Some([_, (name, _)]) = fields.array_windows().find(|[(a, _), (b, _)]| a.text == b.text) {
            return Err(name.place.remark(format!("another field is named {name}")));
        }
        Self::Structure(fields.into_iter().map(|(name, field)| (name.text, field)).collect()).checked(place)
    }

    fn checked(self, place: Place) -> Result<Self> {
        match self.parts() > limits::TYPE_PARTS {
            true => Err(place.remark(format!("a type may have at most {} parts", limits::TYPE_PARTS))),
            false => Ok(self),
        }
    }

    fn parts(&self) -> usize {
        match self {
            Self::Array(element) => 1 + element.parts(),
            Self::Structure(fields) => fields.iter().map(|(_, field)| 1 + field.parts()).sum(),
            _ => 0,
        }
    }

    pub fn is_a_number(&self) -> bool {
        matches!(self, Self::Long | Self::Double)
    }

    pub fn is_primitive(&self) -> bool {
        !matches!(self, Self::Array(_) | Self::Structure(_))
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Boolean => f.write_str("boolean"),
            Self::Double => f.write_str("double"),
            Self::Long => f.write_str("long"),
            Self::String => f.write_str("string"),
            Self::Time => f.write_str("time"),
            Self::Array(element) => write!(f, "{element}[]"),
            Self::Structure(fields) => {
                let fields: Vec<String> =
                    fields.iter().map(|(name, field)| format!("{field} {name};")).collect();
                write!(f, "{{{}}}", fields.join(" "))
            }
        }
    }
}
