//! Expressions and actions whose types have been checked, and whose names have become numbers.

use super::functions::Function;
use super::memory::Value;
use super::types::Type;
use crate::syntax::{Operator, Place};

pub(super) enum Code {
    Constant(Value),
    Variable(usize, Place),
    /// `group[n]`
    Key(usize),
    Member(Box<Member>),
    Structure(Vec<Code>),
    NewArray(Box<Code>, Place),
    Length(Box<Code>),
    /// Both sides have one type.
    Binary(Operator, Box<[Code; 2]>, Place),
    Conditional(Box<[Code; 3]>),
    Call(Function, Vec<Code>),
}

/// An element of an array, or a field of a structure by its position.
pub(super) struct Member {
    pub of: Code,
    pub index: Code,
    pub value: Type,
    pub place: Place,
}

pub(super) enum Action {
    Assign(usize, Code),
    Store(Box<Member>, Code),
    Emit(usize, Code, Place),
    If(Code, Vec<Action>, Vec<Action>),
    For(usize, [Code; 2], Vec<Action>),
}

impl Code {
    pub fn long(long: usize) -> Self {
        Self::Constant(Value::Long(long as i64))
    }

    pub fn each_read(&self, visit: &mut impl FnMut(usize, Place)) {
        let parts: Vec<&Self> = match self {
            Self::Variable(variable, place) => return visit(*variable, *place),
            Self::Constant(_) | Self::Key(_) => return,
            Self::Member(member) => vec![&member.of, &member.index],
            Self::Structure(parts) | Self::Call(_, parts) => parts.iter().collect(),
            Self::NewArray(part, _) | Self::Length(part) => vec![part],
            Self::Binary(_, parts, _) => parts.iter().collect(),
            Self::Conditional(parts) => parts.iter().collect(),
        };
        for part in parts {
            part.each_read(visit);
        }
    }
}
