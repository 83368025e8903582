//! From a trigger's source to its code.
//!
//! Variables are not declared, and one may be used above the place that gives it a type. So the actions are checked
//! over and over, until a pass learns of no further variable's type. What is wrong in that pass is an error.

use std::sync::Arc;

use super::code::{Action, Code};
use super::source::{self, Case, Declarations, Matches, Source, Timing};
use super::table::Table;
use super::types::Type;
use super::typing::{Fault, Result, Scope};
use super::{Input, Marker, Trigger, Variable};
use crate::syntax::{self, Expression, Form, Name, Remark};

struct Checker<'a> {
    declarations: &'a Declarations,
    scope: Scope<'a>,
    /// For each symbol that is not a timer's, its input and the name of its class.
    classes: Vec<(&'a source::Input, Arc<str>)>,
    faults: Vec<Fault>,
}

/// All of it but its table.
pub(super) fn check(source: &Source) -> syntax::Result<Trigger> {
    let declarations = &source.declarations;
    let scope = Scope::new(declarations, None);
    let mut checker = Checker { declarations, scope, classes: Vec::new(), faults: Vec::new() };
    let inputs = declarations.inputs.iter().map(|input| checker.input(input)).collect::<Result<_>>()?;
    let (markers, blocks) = loop {
        let typed = checker.scope.count_typed();
        let was_guessing = checker.scope.may_guess;
        checker.faults.clear();
        let markers =
            source.markers.iter().enumerate().filter_map(|(at, it)| checker.marker(at, it)).collect();
        let blocks = source.blocks.iter().map(|block| checker.actions(block)).collect();
        let has_learned = checker.scope.count_typed() > typed;
        if !has_learned && was_guessing {
            break (markers, blocks);
        }
        checker.scope.may_guess = !has_learned;
    };
    if let Some(fault) = checker.faults.into_iter().min() {
        return Err(fault.into());
    }
    let Scope { key, variables, .. } = checker.scope;
    let typed = |(name, value): (Name, Option<Type>)| Variable { name, value: value.unwrap_or(Type::Long) };
    Ok(Trigger {
        inputs,
        outputs: declarations.outputs.clone(),
        key,
        variables: variables.into_iter().map(typed).collect(),
        markers,
        blocks,
        classes: checker.classes.into_iter().map(|(_, class)| class).collect(),
        table: Table::default(),
    })
}

impl<'a> Checker<'a> {
    fn input(&mut self, input: &'a source::Input) -> Result<Input> {
        let source::Input { name, value, group, case } = input;
        let mut scope = Scope::new(self.declarations, Some((name.clone(), value.clone())));
        let (key, types): (_, Vec<Type>) =
            group.iter().map(|part| scope.infer(part, None)).collect::<Result<_>>()?;
        if let Some((part, _)) = group.iter().zip(&types).find(|(_, value)| !value.is_primitive()) {
            return Err(part.place.remark("an array or a structure cannot be a key; list its parts").into());
        }
        if self.classes.is_empty() {
            self.scope.key = types;
        } else if self.scope.key != types {
            let first = &self.declarations.inputs[0].name;
            let message =
                format!("{name} and {first} must both have a `group`, with parts of the same types");
            return Err(name.place.remark(message).into());
        }
        Ok(Input {
            name: name.text.clone(),
            value: value.clone(),
            key,
            symbol: self.symbol(input, case, &mut scope)?,
        })
    }

    fn symbol(&mut self, input: &'a source::Input, case: &Case, scope: &mut Scope) -> Result<Code> {
        match case {
            Case::Class(name) => {
                self.classes.push((input, name.text.clone()));
                Ok(Code::long(self.classes.len() - 1))
            }
            Case::Test(condition, then, otherwise) => {
                let condition = scope.expect(condition, &Type::Boolean)?;
                let then = self.symbol(input, then, scope)?;
                Ok(Code::Conditional([condition, then, self.symbol(input, otherwise, scope)?].into()))
            }
        }
    }

    /// One part's fault must not keep the others from being learned from.
    fn noting<T>(&mut self, check: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        check(self).map_err(|fault| self.faults.push(fault)).ok()
    }

    /// A timer's symbol comes after those of the classes, by its marker's number.
    fn marker(&mut self, number: usize, marker: &source::Marker) -> Option<Marker> {
        let mut timing = None;
        let (symbols, value) = match &marker.matches {
            Matches::AnyNamed => ((0..self.classes.len()).collect(), Type::Time),
            Matches::Named(name) => {
                self.noting(|this| Ok(this.symbols_named(name, marker.variable.is_some())?))?
            }
            Matches::Timer(written) => {
                timing = self.noting(|this| this.timing(written));
                (vec![self.classes.len() + number], Type::Time)
            }
        };
        let variable =
            marker.variable.as_ref().and_then(|name| self.noting(|this| this.scope.assign(name, value)));
        Some(Marker { place: marker.place, symbols, variable, timing })
    }

    fn symbols_named(&self, name: &Name, is_bound: bool) -> std::result::Result<(Vec<usize>, Type), Remark> {
        let has_the_name = |symbol: &usize| {
            let (input, class) = &self.classes[*symbol];
            input.name.text == name.text || *class == name.text
        };
        let symbols: Vec<usize> = (0..self.classes.len()).filter(has_the_name).collect();
        let mut types = symbols.iter().map(|symbol| &self.classes[*symbol].0.value);
        let value = types.next().ok_or_else(|| name.place.remark(format!("no `in` declares {name}")))?;
        if is_bound && types.any(|other| other != value) {
            return Err(name.place.remark(format!("{name} stands for events whose types differ")));
        }
        Ok((symbols, value.clone()))
    }

    fn timing(&mut self, timing: &Timing<Expression>) -> Result<Timing<Code>> {
        Ok(match timing {
            Timing::Elapse(count, unit) => Timing::Elapse(self.scope.number(count, None)?.0, *unit),
            Timing::At(time) => Timing::At(self.scope.expect(time, &Type::Time)?),
            Timing::Calendar(fields) => {
                let field = |field: &Option<_>| {
                    field.as_ref().map(|it| self.scope.expect(it, &Type::Long)).transpose()
                };
                Timing::Calendar(fields.iter().map(field).collect::<Result<_>>()?)
            }
        })
    }

    fn actions(&mut self, actions: &[source::Action]) -> Vec<Action> {
        actions.iter().filter_map(|action| self.noting(|this| this.action(action))).collect()
    }

    fn action(&mut self, action: &source::Action) -> Result<Action> {
        match action {
            source::Action::Assign(target, value) => self.assignment(target, value),
            source::Action::Emit(name, value) => {
                let outputs = &self.declarations.outputs;
                let output = outputs.iter().position(|output| output.name.text == name.text);
                let output = output.ok_or_else(|| name.place.remark(format!("no `out` declares {name}")))?;
                Ok(Action::Emit(output, self.scope.expect(value, &outputs[output].value)?, name.place))
            }
            source::Action::If(condition, then, otherwise) => {
                let condition = self.scope.expect(condition, &Type::Boolean);
                let then = self.actions(then);
                let otherwise = self.actions(otherwise);
                Ok(Action::If(condition?, then, otherwise))
            }
            source::Action::For(variable, bounds, body) => {
                let variable = self.scope.assign(variable, Type::Long);
                let [first, last] = bounds.each_ref().map(|bound| self.scope.expect(bound, &Type::Long));
                let body = self.actions(body);
                Ok(Action::For(variable?, [first?, last?], body))
            }
        }
    }

    fn assignment(&mut self, target: &Expression, value: &Expression) -> Result<Action> {
        if let Form::Name(name) = &target.form {
            let hint = self.scope.type_of(name);
            let (value, found) = self.scope.infer(value, hint.as_ref())?;
            return Ok(Action::Assign(self.scope.assign(name, found)?, value));
        }
        match self.scope.infer(target, None)? {
            (Code::Member(member), wanted) => Ok(Action::Store(member, self.scope.expect(value, &wanted)?)),
            _ => Err(target.place.remark("only a variable, an element or a field can be assigned").into()),
        }
    }
}
