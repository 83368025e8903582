//! Variables. Evaluation itself gives `$doc` and `$key` their values, and whoever runs a program gives the rest.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::program::Expr;
use crate::spelling::Level;
use crate::{Key, Program, Value};

/// Names, without their `$`, and their values.
pub type Variables<'a> = &'a [(&'a str, Value)];

pub(crate) const DOC: &str = "doc";
pub(crate) const KEY: &str = "key";
pub(crate) const NOW: &str = "now";
pub(crate) const T: &str = "t";
pub(crate) const OF_AN_UPDATE: &[&str] = &["user", NOW, T];

pub(crate) fn lookup<'a>(variables: Variables<'a>, name: &str) -> Option<&'a Value> {
    variables.iter().find(|(known, _)| *known == name).map(|(_, value)| value)
}

pub(crate) fn unknown(name: &str, known: &[&str]) -> String {
    if name == KEY {
        return "there is a `$key` only for the member that `map`, `filter`, `first` or `last` is at".into();
    }
    let name: String = name.chars().take(40).collect();
    let known: String = known.iter().map(|name| format!("${name}, ")).collect();
    format!("there is no `${name}` here; there are {known}$doc and $key")
}

#[doc(hidden)]
impl Program {
    /// The variables that it must be given.
    pub fn variables(&self) -> BTreeSet<Key> {
        let mut found = BTreeSet::new();
        if self.is_extended() {
            self.expr().add_variables(false, &mut found);
        }
        found
    }

    /// The same program with constants in the place of some variables.
    pub fn bind(&self, variables: Variables) -> Result<Self> {
        if self.is_extended() { Self::new(self.expr().bound(variables)) } else { Ok(self.clone()) }
    }

    /// The members of a variable that it reads, or nothing if it may read any.
    pub fn members_read_of(&self, variable: &str) -> Option<BTreeSet<Key>> {
        fn add(expr: &Expr, variable: &str, found: &mut BTreeSet<Key>) -> Result<(), ()> {
            match expr.variable_path() {
                Some((name, keys)) if name == variable => {
                    found.insert(keys.first().copied().ok_or(())?.clone())
                }
                _ => return expr.try_each_child(|child| add(child, variable, found)),
            };
            Ok(())
        }
        let mut found = BTreeSet::new();
        add(self.expr(), variable, &mut found).ok().map(|()| found)
    }

    /// A number above which a variable makes no difference to the result. It is finite if all that the
    /// program does with the variable is to compare it with constants.
    pub fn threshold_of(&self, variable: &str) -> f64 {
        fn threshold(expr: &Expr, variable: &Expr) -> f64 {
            if let Expr::Binary(operator, left, right) = expr
                && operator.levels().0 == Level::Comparison
                && let (other, Expr::Constant(Value::Number(bound)))
                | (Expr::Constant(Value::Number(bound)), other) = (&**left, &**right)
                && other == variable
            {
                return *bound;
            }
            let mut greatest = if expr == variable { f64::INFINITY } else { f64::NEG_INFINITY };
            expr.each_child(|child| greatest = greatest.max(threshold(child, variable)));
            greatest
        }
        threshold(self.expr(), &Expr::Variable(variable.into()))
    }

    /// The constants that it may give, as the branches of its `if`s have them.
    pub fn constant_results(&self) -> Vec<Value> {
        fn results(expr: &Expr) -> Vec<Value> {
            match expr {
                Expr::If(_, then, otherwise) => [results(then), results(otherwise)].concat(),
                other => other.as_constant().into_iter().cloned().collect(),
            }
        }
        results(self.expr())
    }
}

impl Expr {
    pub fn uses(&self, variable: &str) -> bool {
        self.any(&|expr| matches!(expr, Self::Variable(name) if **name == *variable))
    }

    /// The name and the keys of `$name.a.b`.
    pub fn variable_path(&self) -> Option<(&str, Vec<&Key>)> {
        match self {
            Self::Variable(name) => Some((name, Vec::new())),
            Self::Subscript(inner, key) => {
                let (name, mut keys) = inner.variable_path()?;
                keys.push(key);
                Some((name, keys))
            }
            _ => None,
        }
    }

    fn add_variables(&self, is_at_a_member: bool, found: &mut BTreeSet<Key>) {
        match self {
            Self::Variable(name) if **name == *DOC || (**name == *KEY && is_at_a_member) => {}
            Self::Variable(name) => drop(found.insert(name.clone())),
            _ => self.each_child(|child| {
                child.add_variables(is_at_a_member || self.runs_on_members(child), found);
            }),
        }
    }

    /// Whether a child of this is run on each member.
    pub fn runs_on_members(&self, child: &Self) -> bool {
        matches!(self, Self::Map(_, last) | Self::Filter(_, last) | Self::Rank(.., last) if std::ptr::eq(&**last, child))
    }

    fn bound(&self, variables: Variables) -> Self {
        // Only the member that is read takes the place of `$name.a.b`.
        match self.variable_path().and_then(|(name, keys)| Some(lookup(variables, name)?.at(keys))) {
            Some(value) => Self::Constant(value.clone()),
            None => self.map_children(|child| child.bound(variables)),
        }
    }
}
