//! From expressions to terms and patterns, in which variables and states are numbered.

use std::sync::Arc;

use super::atom::Atom;
use super::{Argument, Monitors, Term};
use crate::syntax::{Expression, Form, Name, Operator, Result};

/// What the names at one place in a monitor may mean.
pub(super) struct Names<'a> {
    pub monitors: &'a mut Monitors,
    pub declared: &'a [usize],
    pub variables: &'a mut Vec<Arc<str>>,
}

impl Names<'_> {
    fn variable(&self, name: &Name) -> Option<usize> {
        self.variables.iter().position(|known| *known == name.text)
    }

    fn kind(&self, name: &Name) -> Option<usize> {
        self.declared.iter().copied().find(|kind| self.monitors.kinds[*kind].name.text == name.text)
    }

    pub fn state(&self, name: &Name, arguments: usize) -> Result<usize> {
        let kind = self.kind(name).ok_or_else(|| name.place.remark(format!("there is no state {name}")))?;
        match self.monitors.kinds[kind].parameters.len() {
            count if count == arguments => Ok(kind),
            1 => Err(name.place.remark(format!("{name} takes 1 argument, not {arguments}"))),
            count => Err(name.place.remark(format!("{name} takes {count} arguments, not {arguments}"))),
        }
    }

    /// A new name becomes a variable.
    pub fn argument(&mut self, argument: &Expression) -> Result<Argument> {
        match &argument.form {
            _ if is_blank(argument) => Ok(Argument::Any),
            _ if let Some(atom) = constant(argument) => Ok(Argument::Constant(atom)),
            Form::Name(name) if let Some(variable) = self.variable(name) => Ok(Argument::Variable(variable)),
            Form::Name(name) => {
                self.variables.push(name.text.clone());
                Ok(Argument::Binds)
            }
            _ => Err(argument
                .place
                .remark("a pattern takes only names, constants and `_`; put this after `::`")),
        }
    }

    pub fn term(&mut self, expression: &Expression) -> Result<Term> {
        let place = expression.place;
        match &expression.form {
            _ if let Some(atom) = constant(expression) => Ok(Term::Constant(atom)),
            _ if is_blank(expression) => {
                Err(place.remark("`_` belongs in a pattern, or in a condition on a state"))
            }
            Form::Name(name) if let Some(variable) = self.variable(name) => Ok(Term::Variable(variable)),
            Form::Name(name) if self.kind(name).is_some() => self.is_live(name, &[]),
            Form::Name(name) => Err(place.remark(format!("there is no variable or state {name} here"))),
            Form::Call(name, arguments) => self.is_live(name, arguments),
            Form::Not(inner) => Ok(Term::Not(self.term(inner)?.into())),
            Form::Negate(inner) => Ok(Term::Binary(
                Operator::Subtract,
                Term::Constant(Atom::Integer(0)).into(),
                self.term(inner)?.into(),
            )),
            Form::Binary(operator, left, right) => {
                Ok(Term::Binary(*operator, self.term(left)?.into(), self.term(right)?.into()))
            }
            _ => {
                Err(place
                    .remark("a monitor's values have no parts; give each part as an argument of its own"))
            }
        }
    }

    fn is_live(&mut self, name: &Name, arguments: &[Expression]) -> Result<Term> {
        let kind = self.state(name, arguments.len())?;
        let given: Vec<usize> =
            (0..arguments.len()).filter(|position| !is_blank(&arguments[*position])).collect();
        let key = given.iter().map(|position| self.term(&arguments[*position])).collect::<Result<_>>()?;
        Ok(Term::IsLive(self.monitors.index_of(kind, given), key))
    }
}

fn is_blank(expression: &Expression) -> bool {
    matches!(&expression.form, Form::Name(name) if &*name.text == "_")
}

fn constant(expression: &Expression) -> Option<Atom> {
    match &expression.form {
        Form::Boolean(boolean) => Some(Atom::Boolean(*boolean)),
        Form::Integer(integer) => Some(Atom::Integer(*integer)),
        Form::Decimal(decimal) => Some(Atom::number(*decimal)),
        Form::String(string) => Some(Atom::String(string.clone())),
        Form::Name(name) if &*name.text == "null" => Some(Atom::Other("null".into())),
        Form::Negate(inner) => Atom::Integer(0).combine(Operator::Subtract, &constant(inner)?).ok(),
        _ => None,
    }
}
