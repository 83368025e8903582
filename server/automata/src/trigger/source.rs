//! A trigger as it is written.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::types::Type;
use crate::syntax::{Expression, Name, Place};

pub(super) struct Source {
    pub declarations: Declarations,
    pub pattern: Pattern,
    /// Where the pattern begins.
    pub place: Place,
    /// These two are in the order of the text, and the pattern refers to them by number.
    pub markers: Vec<Marker>,
    pub blocks: Vec<Vec<Action>>,
}

#[derive(Default)]
pub(super) struct Declarations {
    pub types: BTreeMap<Arc<str>, Type>,
    pub inputs: Vec<Input>,
    pub outputs: Vec<Output>,
}

pub(super) struct Input {
    pub name: Name,
    pub value: Type,
    pub group: Vec<Expression>,
    pub case: Case,
}

#[derive(Clone)]
pub(crate) struct Output {
    pub name: Name,
    pub(super) value: Type,
}

pub(super) enum Case {
    Class(Name),
    Test(Expression, Box<Case>, Box<Case>),
}

pub(super) enum Pattern {
    Marker(usize),
    Block(usize),
    Sequence(Vec<Pattern>),
    Choice(Vec<Pattern>),
    Repeat {
        body: Box<Pattern>,
        least: usize,
        most: Option<usize>,
    },
    /// `left & right`, or `left - right`.
    Pair {
        left: Box<Pattern>,
        right: Box<Pattern>,
        is_a_difference: bool,
    },
}

pub(super) struct Marker {
    pub place: Place,
    pub matches: Matches,
    pub variable: Option<Name>,
}

pub(super) enum Matches {
    Named(Name),
    AnyNamed,
    Timer(Timing<Expression>),
}

pub(super) enum Timing<E> {
    /// So many units, each of so many microseconds.
    Elapse(E, i64),
    At(E),
    /// A year, month, day, hour, minute and second. One that is missing matches any.
    Calendar(Vec<Option<E>>),
}

pub(super) enum Action {
    Assign(Expression, Expression),
    Emit(Name, Expression),
    If(Expression, Vec<Action>, Vec<Action>),
    For(Name, [Expression; 2], Vec<Action>),
}

impl Pattern {
    pub fn matches_no_events(&self) -> bool {
        self.empty_path().is_some()
    }

    pub fn acts_with_no_events(&self) -> bool {
        self.empty_path() == Some(true)
    }

    /// If there is a way through it with no event, whether such a way has an action on it.
    fn empty_path(&self) -> Option<bool> {
        match self {
            Self::Marker(_) => None,
            Self::Block(_) => Some(true),
            Self::Sequence(parts) => {
                parts.iter().try_fold(false, |acts, part| Some(part.empty_path()? || acts))
            }
            Self::Choice(alternatives) => alternatives.iter().filter_map(Self::empty_path).max(),
            Self::Repeat { most: Some(0), .. } => Some(false),
            Self::Repeat { body, least, .. } => body.empty_path().or((*least == 0).then_some(false)),
            Self::Pair { left, right, is_a_difference: true } => {
                left.empty_path().filter(|_| !right.matches_no_events())
            }
            Self::Pair { left, right, .. } => Some(left.empty_path()? | right.empty_path()?),
        }
    }
}
