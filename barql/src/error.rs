//! Why a program could not be read, or failed when it ran.

use std::fmt;

use crate::Path;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a program could not be read, or failed when it ran.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are explained by their variants")]
pub enum Error {
    /// BarQL or JSON text is malformed at a line and column, both counted in characters from 1.
    Syntax { message: String, line: usize, column: usize },
    /// Well-formed JSON is not the tree of a program.
    Tree { message: String },
    /// A value has the wrong type. The path is where the update was writing.
    Type { message: String, path: Option<Path> },
    /// A division by zero, or an overflow. The path is where the update was writing.
    Arithmetic { message: String, path: Option<Path> },
    /// The condition of a `require` is false.
    Precondition { condition: String },
    /// The named limit would be passed.
    Limit { name: &'static str, maximum: u64 },
}

impl Error {
    /// The word by which the protocol, the HTTP routes and the command line name this error.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Syntax { .. } | Self::Tree { .. } => "syntax",
            Self::Type { .. } => "type",
            Self::Arithmetic { .. } => "arithmetic",
            Self::Precondition { .. } => "precondition",
            Self::Limit { .. } => "limit",
        }
    }

    /// A syntax error at byte `offset` of `source`.
    pub(crate) fn syntax(source: &str, offset: usize, message: impl Into<String>) -> Self {
        let before = &source[..source.floor_char_boundary(offset)];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        Self::Syntax {
            message: message.into(),
            line: before.matches('\n').count() + 1,
            column: before[line_start..].chars().count() + 1,
        }
    }

    pub(crate) fn wrong_type(message: String) -> Self {
        Self::Type { message, path: None }
    }

    pub(crate) fn arithmetic(message: &str) -> Self {
        Self::Arithmetic { message: message.to_owned(), path: None }
    }

    /// Changes the path of an error that can have one.
    pub(crate) fn located(mut self, locate: impl FnOnce(&mut Option<Path>)) -> Self {
        if let Self::Type { path, .. } | Self::Arithmetic { path, .. } = &mut self {
            locate(path);
        }
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Syntax { message, line, column } => write!(f, "line {line}, column {column}: {message}"),
            Self::Tree { message } => write!(f, "not a BarQL tree: {message}"),
            Self::Type { message, path } | Self::Arithmetic { message, path } => match path {
                Some(path) => write!(f, "at {path}: {message}"),
                None => f.write_str(message),
            },
            Self::Precondition { condition } => write!(f, "`require {condition}` does not hold"),
            Self::Limit { name, maximum } => write!(f, "over the limit on {name}, which is {maximum}"),
        }
    }
}

impl std::error::Error for Error {}
