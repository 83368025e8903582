//! What the two languages share of their syntax: tokens, expressions, and remarks that point into the source.

mod expression;
mod lex;
mod tokens;

use std::fmt;
use std::sync::Arc;

pub(crate) use self::expression::{Expression, Form, Operator};
pub(crate) use self::lex::Token;
pub(crate) use self::tokens::Tokens;

pub(crate) type Result<T, E = Remark> = std::result::Result<T, E>;

/// Both are counted in characters, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub line: usize,
    pub column: usize,
}

/// An error or a warning.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Remark {
    pub place: Place,
    pub message: String,
}

#[derive(Clone)]
pub(crate) struct Name {
    pub text: Arc<str>,
    pub place: Place,
}

impl Place {
    pub(crate) fn remark(self, message: impl Into<String>) -> Remark {
        Remark { place: self, message: message.into() }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.message)
    }
}

impl std::error::Error for Remark {}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.text)
    }
}

/// A user's value as a message quotes it.
pub(crate) fn abridged(text: impl ToString) -> String {
    const MOST_BYTES: usize = 200;
    let mut text = text.to_string();
    if text.len() > MOST_BYTES {
        text.truncate(text.floor_char_boundary(MOST_BYTES));
        text.push('…');
    }
    text
}
