//! Running actions. An error in an expression is emitted, and a default takes the value's place. Only a limit ends
//! them early.

use serde_json::{Value as Json, json};

use super::calendar::{self, FIELDS};
use super::code::{Action, Code, Member};
use super::memory::{CELL_BYTES, Memory, Value};
use super::source::Timing;
use super::types::Type;
use super::{ERROR, Trigger};
use crate::syntax::{Operator, Place, abridged};
use crate::{Event, Time, limits};

/// The `code` of an `$error`. The first five are the report's, in its order.
#[derive(Clone, Copy)]
pub(super) enum Cause {
    Undeclared = 1,
    Unexpected = 2,
    Unset = 3,
    DivisionByZero = 4,
    OutOfBounds = 5,
    WrongType = 6,
    Limit = 7,
}

impl Cause {
    pub fn event(self, time: Time, message: String) -> Event {
        Event { time, name: ERROR.into(), value: json!({"code": self as u8, "message": message}) }
    }
}

/// Says which limit has been reached.
pub(super) struct Exhausted(pub String);

type Result<T> = std::result::Result<T, Exhausted>;

pub(super) struct Evaluation<'a> {
    trigger: &'a Trigger,
    pub memory: &'a mut Memory,
    key: &'a [Value],
    now: Time,
    out: &'a mut Vec<Event>,
    steps: u64,
    outputs: usize,
}

impl<'a> Evaluation<'a> {
    pub fn new(
        trigger: &'a Trigger,
        memory: &'a mut Memory,
        key: &'a [Value],
        now: Time,
        out: &'a mut Vec<Event>,
    ) -> Self {
        Self { trigger, memory, key, now, out, steps: 0, outputs: 0 }
    }

    /// Whatever is built costs a step for each cell's worth of it, so steps bound memory too.
    fn charge(&mut self, steps: u64) -> Result<()> {
        self.steps = self.steps.saturating_add(steps);
        match self.steps > limits::STEPS {
            true => Err(Exhausted(format!("they take over {} steps", limits::STEPS))),
            false => Ok(()),
        }
    }

    fn emit(&mut self, event: Event) -> Result<()> {
        if self.outputs == limits::OUTPUTS {
            return Err(Exhausted(format!("they emit over {} events", limits::OUTPUTS)));
        }
        self.outputs += 1;
        self.out.push(event);
        Ok(())
    }

    /// Gives the default of a type.
    fn fail(&mut self, cause: Cause, place: Place, what: &str, value: &Type) -> Result<Value> {
        self.emit(cause.event(self.now, format!("{place}: {what}")))?;
        Ok(self.default(value))
    }

    fn default(&mut self, value: &Type) -> Value {
        self.steps += 1;
        let cells = match value {
            Type::Boolean => return Value::Boolean(false),
            Type::Double => return 0.0.into(),
            Type::Long | Type::Time => return Value::Long(0),
            Type::String => return Value::String("".into()),
            Type::Array(_) => Vec::new(),
            Type::Structure(fields) => fields.iter().map(|(_, field)| self.default(field)).collect(),
        };
        self.memory.allocate(cells)
    }

    pub fn run(&mut self, actions: &[Action]) -> Result<()> {
        for action in actions {
            match action {
                Action::Assign(variable, value) => {
                    let value = self.evaluate(value)?;
                    self.memory.assign(*variable, value);
                }
                Action::Store(member, value) => {
                    let cell = self.locate(member)?;
                    let value = self.evaluate(value)?;
                    if let Some((into, index)) = cell {
                        self.memory.store(&into, index, value);
                    }
                }
                Action::Emit(output, value, place) => {
                    let output = &self.trigger.outputs[*output];
                    let value = self.evaluate(value)?;
                    let value = self.write(&value, &output.value, *place)?;
                    self.emit(Event { time: self.now, name: output.name.text.clone(), value })?;
                }
                Action::If(condition, then, otherwise) => {
                    let chosen = if self.evaluate(condition)?.is_true() { then } else { otherwise };
                    self.run(chosen)?;
                }
                Action::For(variable, [first, last], body) => {
                    for value in self.evaluate(first)?.long()..=self.evaluate(last)?.long() {
                        self.charge(1)?;
                        self.memory.assign(*variable, Value::Long(value));
                        self.run(body)?;
                    }
                }
            }
        }
        Ok(())
    }

    pub fn evaluate_all(&mut self, codes: &[Code]) -> Result<Vec<Value>> {
        codes.iter().map(|code| self.evaluate(code)).collect()
    }

    pub fn evaluate(&mut self, code: &Code) -> Result<Value> {
        let value = match code {
            Code::Constant(value) => value.clone(),
            Code::Variable(variable, place) => match self.memory.variable(*variable) {
                Value::Unset => {
                    let unset = &self.trigger.variables[*variable];
                    self.fail(
                        Cause::Unset,
                        *place,
                        &format!("{} has not been set", unset.name),
                        &unset.value,
                    )?
                }
                value => value.clone(),
            },
            Code::Key(part) => self.key[*part].clone(),
            Code::Member(member) => match self.locate(member)? {
                Some((of, index)) => self.cell(&of, index, &member.value, member.place)?,
                None => self.default(&member.value),
            },
            Code::Structure(fields) => {
                let fields = self.evaluate_all(fields)?;
                self.memory.allocate(fields)
            }
            Code::NewArray(length, place) => {
                let mut length = self.evaluate(length)?.long();
                if length < 0 {
                    let what = format!("an array cannot have {length} elements");
                    length = self.fail(Cause::OutOfBounds, *place, &what, &Type::Long)?.long();
                }
                self.charge(length as u64)?;
                self.memory.allocate(vec![Value::Unset; length as usize])
            }
            Code::Length(of) => match self.evaluate(of)? {
                Value::String(string) => Value::Long(string.chars().count() as i64),
                array => Value::Long(self.memory.cells(&array).len() as i64),
            },
            Code::Binary(operator, sides, place) => self.binary(*operator, sides, *place)?,
            Code::Conditional(parts) => {
                let [condition, then, otherwise] = &**parts;
                let chosen = if self.evaluate(condition)?.is_true() { then } else { otherwise };
                self.evaluate(chosen)?
            }
            Code::Call(function, arguments) => function.apply(&self.evaluate_all(arguments)?, self.now),
        };
        self.charge(1 + value.bytes() / CELL_BYTES).map(|()| value)
    }

    /// Nothing, if it is out of bounds.
    fn locate(&mut self, Member { of, index, place, .. }: &Member) -> Result<Option<(Value, usize)>> {
        let of = self.evaluate(of)?;
        let index = self.evaluate(index)?.long();
        let length = self.memory.cells(&of).len();
        if (0..length as i64).contains(&index) {
            return Ok(Some((of, index as usize)));
        }
        let what = format!("there is no element {index} in an array of {length}");
        self.fail(Cause::OutOfBounds, *place, &what, &Type::Long).map(|_| None)
    }

    fn cell(&mut self, of: &Value, index: usize, value: &Type, place: Place) -> Result<Value> {
        match self.memory.cells(of).get(index) {
            None | Some(Value::Unset) => {
                self.fail(Cause::Unset, place, &format!("element {index} has not been set"), value)
            }
            Some(cell) => Ok(cell.clone()),
        }
    }

    fn binary(&mut self, operator: Operator, [left, right]: &[Code; 2], place: Place) -> Result<Value> {
        let left = self.evaluate(left)?;
        if matches!(operator, Operator::And | Operator::Or) {
            return if left.is_true() == (operator == Operator::Or) {
                Ok(left)
            } else {
                self.evaluate(right)
            };
        }
        let order = match (left, self.evaluate(right)?) {
            (Value::Long(left), Value::Long(right)) if operator.is_arithmetic() => {
                return Ok(Value::Long(match operator {
                    Operator::Add => left.wrapping_add(right),
                    Operator::Subtract => left.wrapping_sub(right),
                    Operator::Multiply => left.wrapping_mul(right),
                    _ if right == 0 => {
                        return self.fail(Cause::DivisionByZero, place, "division by zero", &Type::Long);
                    }
                    Operator::Divide => left.wrapping_div(right),
                    _ => left.wrapping_rem(right),
                }));
            }
            (Value::String(left), Value::String(right)) if operator.is_arithmetic() => {
                return Ok(Value::String(format!("{left}{right}").into()));
            }
            (left, right) if operator.is_arithmetic() => {
                return Ok(operator.of_doubles(left.double(), right.double()).into());
            }
            (Value::Long(left), Value::Long(right)) => left.partial_cmp(&right),
            (Value::String(left), Value::String(right)) => left.partial_cmp(&right),
            (Value::Boolean(left), Value::Boolean(right)) => left.partial_cmp(&right),
            (left, right) => left.double().partial_cmp(&right.double()),
        };
        Ok(Value::Boolean(operator.holds(order)))
    }

    /// When a timer that is set now will fire, if it ever will.
    pub fn deadline(&mut self, timing: &Timing<Code>, place: Place) -> Result<Option<Time>> {
        let time = match timing {
            Timing::Elapse(count, unit) => {
                Some(calendar::after(self.now, self.evaluate(count)?.double(), *unit))
            }
            Timing::At(time) => Some(self.evaluate(time)?.long()),
            Timing::Calendar(fields) => {
                let mut pattern = Vec::new();
                for (field, (name, range)) in fields.iter().zip(FIELDS) {
                    let value =
                        field.as_ref().map(|field| self.evaluate(field)).transpose()?.map(|it| it.long());
                    if let Some(value) = value.filter(|value| !range.contains(value)) {
                        let what = format!("there is no {name} {value}");
                        return self.fail(Cause::OutOfBounds, place, &what, &Type::Long).map(|_| None);
                    }
                    pattern.push(value);
                }
                calendar::next(&pattern, self.now)
            }
        };
        Ok(time.filter(|time| *time <= calendar::LATEST).map(|time| time.max(self.now)))
    }

    fn write(&mut self, value: &Value, of: &Type, place: Place) -> Result<Json> {
        self.charge(4 + value.bytes() / CELL_BYTES)?;
        let length = self.memory.cells(value).len();
        let mut member = |index: usize, of: &Type| {
            let cell = self.cell(value, index, of, place)?;
            self.write(&cell, of, place)
        };
        match of {
            Type::Array(element) => (0..length).map(|index| member(index, element)).collect(),
            Type::Structure(fields) => fields
                .iter()
                .enumerate()
                .map(|(index, (name, of))| Ok((&**name, member(index, of)?)))
                .collect(),
            _ => Ok(value.into()),
        }
    }
}

impl From<&Value> for Json {
    /// For a primitive. A `double` that is not finite becomes null.
    fn from(value: &Value) -> Self {
        match value {
            Value::Boolean(boolean) => (*boolean).into(),
            Value::Long(long) => (*long).into(),
            Value::String(string) => (**string).into(),
            other => other.double().into(),
        }
    }
}

/// Fields that the type does not name are passed over, so `{}` takes any value.
pub(super) fn read(json: &Json, of: &Type, memory: &mut Memory) -> std::result::Result<Value, String> {
    let whole = || {
        json.as_i64().or(json.as_f64().filter(|it| it.fract() == 0.0 && it.abs() < 1e18).map(|it| it as i64))
    };
    let value = match (of, json) {
        (Type::Boolean, _) => json.as_bool().map(Value::Boolean),
        (Type::Double, _) => json.as_f64().map(Value::from),
        (Type::Time, Json::String(text)) => {
            text.parse().ok().map(|it: jiff::Timestamp| Value::Long(it.as_millisecond()))
        }
        (Type::Long | Type::Time, _) => whole().map(Value::Long),
        (Type::String, _) => json.as_str().map(|string| Value::String(string.into())),
        (Type::Array(of), Json::Array(elements)) => {
            let cells = elements
                .iter()
                .map(|element| read(element, of, memory))
                .collect::<std::result::Result<_, _>>()?;
            Some(memory.allocate(cells))
        }
        (Type::Structure(fields), _) if json.is_object() || fields.is_empty() => {
            let field = |(name, of): &(std::sync::Arc<str>, Type)| {
                read(&json[&**name], of, memory).map_err(|cause| format!("in `{name}`, {cause}"))
            };
            let cells = fields.iter().map(field).collect::<std::result::Result<_, _>>()?;
            Some(memory.allocate(cells))
        }
        _ => None,
    };
    value.ok_or_else(|| format!("{} is not a `{of}`", abridged(json)))
}
