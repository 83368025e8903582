//! The types of expressions, and of the variables in them.

use super::code::{Code, Member};
use super::functions::{self, Function, Signature};
use super::memory::Value;
use super::source::Declarations;
use super::types::Type;
use crate::limits;
use crate::syntax::{Expression, Form, Name, Operator, Place, Remark};

pub(super) type Result<T> = std::result::Result<T, Fault>;

/// A mistake is ordered first, since it may be why a type is unknown.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    Mistake(Remark),
    Unknown(Remark),
}

pub(super) struct Scope<'a> {
    declarations: &'a Declarations,
    pub key: Vec<Type>,
    pub variables: Vec<(Name, Option<Type>)>,
    /// In a `group` or a `case` there is one variable, and there can be no other.
    is_closed: bool,
    /// The next variable with no type may take the one that its context wants.
    pub may_guess: bool,
}

impl From<Remark> for Fault {
    fn from(remark: Remark) -> Self {
        Self::Mistake(remark)
    }
}

impl From<Fault> for Remark {
    fn from(fault: Fault) -> Self {
        let (Fault::Mistake(remark) | Fault::Unknown(remark)) = fault;
        remark
    }
}

fn mistake<T>(place: Place, message: impl Into<String>) -> Result<T> {
    Err(place.remark(message).into())
}

impl<'a> Scope<'a> {
    pub fn new(declarations: &'a Declarations, only: Option<(Name, Type)>) -> Self {
        let variables: Vec<_> = only.into_iter().map(|(name, value)| (name, Some(value))).collect();
        Self { declarations, key: Vec::new(), is_closed: !variables.is_empty(), variables, may_guess: false }
    }

    pub fn count_typed(&self) -> usize {
        self.variables.iter().filter(|(_, value)| value.is_some()).count()
    }

    fn variable(&mut self, name: &Name) -> Result<usize> {
        if let Some(known) = self.variables.iter().position(|(known, _)| known.text == name.text) {
            return Ok(known);
        } else if self.is_closed {
            return mistake(
                name.place,
                format!("there is no {name} here; {} is the event's value", self.variables[0].0),
            );
        } else if self.variables.len() == limits::VARIABLES {
            return mistake(
                name.place,
                format!("a program may have at most {} variables", limits::VARIABLES),
            );
        }
        self.variables.push((name.clone(), None));
        Ok(self.variables.len() - 1)
    }

    /// The first value that a variable is given decides its type.
    pub fn assign(&mut self, name: &Name, value: Type) -> Result<usize> {
        let variable = self.variable(name)?;
        match self.variables[variable].1.get_or_insert_with(|| value.clone()) {
            own if *own == value => Ok(variable),
            own => mistake(
                name.place,
                format!("{name} is a `{own}`, and cannot take a `{value}`{}", advice(own, &value)),
            ),
        }
    }

    pub fn type_of(&self, name: &Name) -> Option<Type> {
        self.variables.iter().find(|(known, _)| known.text == name.text)?.1.clone()
    }

    pub fn expect(&mut self, expression: &Expression, wanted: &Type) -> Result<Code> {
        match self.infer(expression, Some(wanted))? {
            (code, found) if found == *wanted => Ok(code),
            (_, found) => mistake(
                expression.place,
                format!("expected a `{wanted}`, but this is a `{found}`{}", advice(wanted, &found)),
            ),
        }
    }

    pub fn number(&mut self, expression: &Expression, hint: Option<&Type>) -> Result<(Code, Type)> {
        match self.infer(expression, hint.or(Some(&Type::Long)))? {
            (code, found) if found.is_a_number() => Ok((code, found)),
            (_, found) => mistake(expression.place, format!("expected a number, but this is a `{found}`")),
        }
    }

    /// The `hint` is only for a variable that nothing else gives a type.
    pub fn infer(&mut self, expression: &Expression, hint: Option<&Type>) -> Result<(Code, Type)> {
        let place = expression.place;
        Ok(match &expression.form {
            Form::Boolean(boolean) => (Code::Constant(Value::Boolean(*boolean)), Type::Boolean),
            Form::Integer(integer) => (Code::Constant(Value::Long(*integer)), Type::Long),
            Form::Decimal(decimal) => (Code::Constant((*decimal).into()), Type::Double),
            Form::String(string) => (Code::Constant(Value::String(string.clone())), Type::String),
            Form::Name(name) => self.read(name, hint)?,
            Form::Call(name, arguments) => self.call(name, arguments)?,
            Form::Field(of, name) => self.field(of, name)?,
            Form::Index(of, index) if matches!(&of.form, Form::Name(name) if &*name.text == "group") => {
                self.key(index)?
            }
            Form::Index(of, index) => {
                let (of, element) =
                    match self.infer(of, hint.map(|it| Type::Array(it.clone().into())).as_ref())? {
                        (of, Type::Array(element)) => (of, Type::clone(&element)),
                        (_, other) => return mistake(place, format!("a `{other}` has no elements")),
                    };
                let index = self.expect(index, &Type::Long)?;
                (Code::Member(Member { of, index, value: element.clone(), place }.into()), element)
            }
            Form::Structure(fields) => self.structure(fields, hint, place)?,
            Form::New(element, length, depth) => {
                let array = Type::named(element, &self.declarations.types)?.in_arrays(depth + 1, place)?;
                (Code::NewArray(self.expect(length, &Type::Long)?.into(), place), array)
            }
            Form::Not(inner) => {
                (Code::Call(Function::Not, vec![self.expect(inner, &Type::Boolean)?]), Type::Boolean)
            }
            Form::Negate(inner) => {
                let (inner, number) = self.number(inner, hint)?;
                (Code::Call(Function::Negate, vec![inner]), number)
            }
            Form::Binary(operator, left, right) => self.binary(*operator, [left, right], hint, place)?,
            Form::Conditional(parts) => {
                let [condition, then, otherwise] = &**parts;
                let condition = self.expect(condition, &Type::Boolean)?;
                let ([then, otherwise], value) = self.alike([then, otherwise], hint, place)?;
                (Code::Conditional([condition, then, otherwise].into()), value)
            }
        })
    }

    fn read(&mut self, name: &Name, hint: Option<&Type>) -> Result<(Code, Type)> {
        let variable = self.variable(name)?;
        let value = &mut self.variables[variable].1;
        if value.is_none() && hint.is_some() && std::mem::take(&mut self.may_guess) {
            *value = hint.cloned();
        }
        let unknown =
            || Fault::Unknown(name.place.remark(format!("nothing gives {name} a value, or a type")));
        Ok((Code::Variable(variable, name.place), value.clone().ok_or_else(unknown)?))
    }

    fn key(&self, index: &Expression) -> Result<(Code, Type)> {
        match index.form {
            _ if self.key.is_empty() => mistake(index.place, "there is no group here"),
            Form::Integer(part) if let Some(value) = self.key.get(part as usize) => {
                Ok((Code::Key(part as usize), value.clone()))
            }
            _ => mistake(index.place, format!("expected a number from 0 to {}", self.key.len() - 1)),
        }
    }

    fn field(&mut self, of: &Expression, name: &Name) -> Result<(Code, Type)> {
        let (of, whole) = self.infer(of, None)?;
        match &whole {
            Type::Array(_) | Type::String if &*name.text == "length" => {
                Ok((Code::Length(of.into()), Type::Long))
            }
            Type::Structure(fields)
                if let Some(index) = fields.iter().position(|(own, _)| *own == name.text) =>
            {
                let value = fields[index].1.clone();
                let member = Member { of, index: Code::long(index), value: value.clone(), place: name.place };
                Ok((Code::Member(member.into()), value))
            }
            _ => mistake(name.place, format!("a `{whole}` has no field {name}")),
        }
    }

    fn structure(
        &mut self,
        fields: &[(Name, Expression)],
        hint: Option<&Type>,
        place: Place,
    ) -> Result<(Code, Type)> {
        let hints = if let Some(Type::Structure(hints)) = hint { &hints[..] } else { &[] };
        let mut fields: Vec<_> = fields.iter().collect();
        fields.sort_by_key(|(name, _)| &name.text);
        let mut codes = Vec::new();
        let mut types = Vec::new();
        for (name, field) in fields {
            let (code, value) =
                self.infer(field, hints.iter().find(|(own, _)| *own == name.text).map(|(_, it)| it))?;
            codes.push(code);
            types.push((name.clone(), value));
        }
        Ok((Code::Structure(codes), Type::structure(types, place)?))
    }

    fn call(&mut self, name: &Name, arguments: &[Expression]) -> Result<(Code, Type)> {
        let signatures = Function::named(&name.text);
        let Some(first) = signatures.first() else {
            return mistake(
                name.place,
                format!("there is no function {name}; there are {}", functions::NAMES),
            );
        };
        let infer = |(position, argument)| self.infer(argument, first.parameters.get(position));
        let (codes, types): (_, Vec<Type>) =
            arguments.iter().enumerate().map(infer).collect::<Result<_>>()?;
        let spelled = |types: &[Type]| types.iter().map(Type::to_string).collect::<Vec<_>>().join(", ");
        match signatures.iter().find(|signature| signature.parameters == types) {
            Some(Signature { function, result, .. }) => Ok((Code::Call(*function, codes), result.clone())),
            None => mistake(
                name.place,
                format!("{name} takes ({}), not ({})", spelled(&first.parameters), spelled(&types)),
            ),
        }
    }

    fn binary(
        &mut self,
        operator: Operator,
        sides: [&Expression; 2],
        hint: Option<&Type>,
        place: Place,
    ) -> Result<(Code, Type)> {
        let is_logical = matches!(operator, Operator::And | Operator::Or);
        let hint = if is_logical { Some(&Type::Boolean) } else { hint.filter(|_| operator.is_arithmetic()) };
        let (sides, value) = self.alike(sides, hint, place)?;
        let fits = match operator {
            _ if is_logical => value == Type::Boolean,
            Operator::Equal | Operator::Unequal => value.is_primitive(),
            Operator::Add => value.is_a_number() || value == Type::String,
            _ if operator.is_arithmetic() => value.is_a_number(),
            _ => value.is_primitive() && value != Type::Boolean,
        };
        if !fits {
            return mistake(place, format!("`{}` does not take a `{value}`", operator.symbol()));
        }
        Ok((
            Code::Binary(operator, sides.into(), place),
            if operator.is_arithmetic() { value } else { Type::Boolean },
        ))
    }

    /// Two expressions of one type. A `long` beside a `double` is promoted.
    fn alike(
        &mut self,
        [left, right]: [&Expression; 2],
        hint: Option<&Type>,
        place: Place,
    ) -> Result<([Code; 2], Type)> {
        let is_untyped = matches!(&left.form, Form::Name(name) if self.type_of(name).is_none());
        let [first, second] = if is_untyped { [right, left] } else { [left, right] };
        let first = self.infer(first, hint)?;
        let second = self.infer(second, hint.or(Some(&first.1)))?;
        let [(left, of_left), (right, of_right)] = if is_untyped { [second, first] } else { [first, second] };
        if of_left == of_right {
            Ok(([left, right], of_left))
        } else if of_left.is_a_number() && of_right.is_a_number() {
            Ok(([left, right].map(|side| Code::Call(Function::Double, vec![side])), Type::Double))
        } else {
            let advice = advice(&of_left, &of_right) + &advice(&of_right, &of_left);
            mistake(place, format!("one side of this is a `{of_left}`, and the other a `{of_right}`{advice}"))
        }
    }
}

fn advice(wanted: &Type, found: &Type) -> String {
    let converts =
        (wanted.is_a_number() && found.is_a_number()) || (*wanted == Type::String && found.is_primitive());
    if converts { format!("; `{wanted}(…)` converts it") } else { String::new() }
}
