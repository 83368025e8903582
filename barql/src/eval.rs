//! Evaluation, under the strict rules of sequencing or the forgiving rules of replay.

use crate::error::Result;
use crate::operators::{self, boolean, mismatch};
use crate::program::{Expr, Selector};
use crate::spelling::Operator;
use crate::variables::{self, DOC, KEY};
use crate::warnings::Lookups;
use crate::{Combiner, Error, Key, Meter, Path, Program, Step, Value, Variables, limits, memory};

impl Program {
    /// The program's result on any input. `$user`, `$now` and `$t` are null.
    pub fn evaluate(&self, input: &Value) -> Result<Value> {
        self.evaluate_metered(input, &mut Meter::default())
    }

    /// The document after this update, which must leave it a collection.
    pub fn apply(&self, document: &Value) -> Result<Value> {
        self.apply_in_place(document.clone())
    }

    /// As [`Program::apply`], but without copying what nobody else holds. An error loses the document.
    pub fn apply_in_place(&self, document: Value) -> Result<Value> {
        self.apply_metered(document, &mut Meter::default())
    }

    /// Runs an entry of a log. Compaction may have dropped the write that prepared a path, so here
    /// a write through a non-collection replaces it. The entry has met the limits once already.
    pub fn replay(&self, state: Value) -> Result<Value> {
        self.replay_metered(state, &mut Meter::default())
    }
}

/// The same, under a meter.
#[doc(hidden)]
impl Program {
    pub fn evaluate_metered(&self, input: &Value, meter: &mut Meter) -> Result<Value> {
        self.evaluate_with(input, &[], meter)
    }

    pub fn evaluate_with(&self, input: &Value, given: Variables, meter: &mut Meter) -> Result<Value> {
        let evaluator = Evaluator { scope: Scope { given, ..Scope::default() }, ..Evaluator::strict() };
        evaluator.under(meter, |evaluator| evaluator.program(self, input.clone()))
    }

    pub fn apply_metered(&self, document: Value, meter: &mut Meter) -> Result<Value> {
        let result = Evaluator::strict().under(meter, |evaluator| evaluator.program(self, document))?;
        as_document(result, meter)
    }

    pub fn replay_metered(&self, state: Value, meter: &mut Meter) -> Result<Value> {
        Evaluator::replay().under(meter, |evaluator| evaluator.program(self, state))
    }
}

/// An update's result, if that can be a document.
pub(crate) fn as_document(result: Value, meter: &Meter) -> Result<Value> {
    match result {
        // On the way there, a value that shares its parts takes only what was built.
        _ if result.memory() > meter.room() => Err(meter.out_of_room()),
        Value::Collection(_) => Ok(result),
        other => Err(Error::wrong_type(format!(
            "an update must leave the document a collection, but this one gives {}",
            other.described()
        ))),
    }
}

pub(crate) struct Evaluator<'a> {
    pub replaying: bool,
    steps_left: u64,
    pub meter: Meter,
    /// The bytes of memory that it may still build.
    room_left: u64,
    pub scope: Scope<'a>,
}

/// What the variables stand for.
#[derive(Default)]
pub(crate) struct Scope<'a> {
    pub given: Variables<'a>,
    pub doc: Value,
    pub key: Value,
    /// Where to note what each name has found, if anyone wants to know.
    pub lookups: Option<&'a mut Lookups>,
}

impl Evaluator<'_> {
    pub fn strict() -> Self {
        Self::with_steps(limits::STEPS.maximum)
    }

    pub fn with_steps(steps_left: u64) -> Self {
        Self {
            replaying: false,
            steps_left,
            meter: Meter::default(),
            room_left: u64::MAX,
            scope: Scope::default(),
        }
    }

    pub fn replay() -> Self {
        Self { replaying: true, ..Self::with_steps(u64::MAX) }
    }

    pub fn metered(self, meter: Meter) -> Self {
        Self { room_left: if self.replaying { u64::MAX } else { meter.room() }, meter, ..self }
    }

    pub fn under<T>(self, meter: &mut Meter, work: impl FnOnce(&mut Self) -> T) -> T {
        let mut evaluator = self.metered(*meter);
        let outcome = work(&mut evaluator);
        *meter = evaluator.meter;
        outcome
    }

    pub fn program(&mut self, program: &Program, input: Value) -> Result<Value> {
        match program.is_extended() {
            true => self.each_statement(program.expr(), input, &mut Self::run),
            false => self.run(program.expr(), input),
        }
    }

    /// Goes through the `;` and the `if`s that a program starts with, and has `run` each statement that they
    /// lead to. What that statement finds is `$doc`.
    pub fn each_statement(
        &mut self,
        expr: &Expr,
        input: Value,
        run: &mut impl FnMut(&mut Self, &Expr, Value) -> Result<Value>,
    ) -> Result<Value> {
        // A document that is held here cannot be changed in place.
        let doc_for = |expr: &Expr| if expr.uses(DOC) { input.clone() } else { Value::Null };
        match expr {
            Expr::Sequence(statements) => {
                statements.iter().try_fold(input, |state, each| self.each_statement(each, state, run))
            }
            Expr::If(condition, then, otherwise) => {
                self.scope.doc = doc_for(condition);
                let holds = self.test("if", condition, &input)?;
                self.each_statement(if holds { then } else { otherwise }, input, run)
            }
            statement => {
                self.scope.doc = doc_for(statement);
                run(self, statement, input)
            }
        }
    }

    /// Evaluates on an input that is given up, so that writes can reuse what nobody else holds.
    pub fn run(&mut self, expr: &Expr, input: Value) -> Result<Value> {
        self.spend(1)?;
        match expr {
            Expr::Sequence(statements) => {
                statements.iter().try_fold(input, |state, each| self.run(each, state))
            }
            Expr::If(condition, then, otherwise) => {
                let holds = self.test("if", condition, &input)?;
                self.run(if holds { then } else { otherwise }, input)
            }
            Expr::Require(condition) if self.test("require", condition, &input)? => Ok(input),
            Expr::Require(condition) => {
                Err(Error::Precondition { condition: abridged(condition.to_string()) })
            }
            Expr::Write(target, combiner, operand) => self.assign(target, *combiner, operand, input),
            Expr::WriteAt(target, combiner, operand) => {
                let target = self.target(target, &input)?;
                self.assign(&target, *combiner, operand, input)
            }
            _ => self.value(expr, &input),
        }
    }

    pub fn value(&mut self, expr: &Expr, input: &Value) -> Result<Value> {
        self.spend(1)?;
        let value = match expr {
            Expr::Constant(value) => value.clone(),
            Expr::Read(keys) => {
                if let Some((lookups, name)) = self.scope.lookups.as_mut().zip(keys.first()) {
                    lookups.note(name, input, !self.scope.key.is_null());
                }
                return self.read(input, keys);
            }
            Expr::Variable(name) => return Ok(self.variable(name)),
            Expr::Index(inner, key) => match (self.value(inner, input)?, self.value(key, input)?) {
                (_, Value::Null) => Value::Null,
                (inner, key) => self.key(&key).and_then(|key| self.read(&inner, &[key]))?,
            },
            Expr::Search(search, within, sought) => {
                let (within, sought) = (self.value(within, input)?, self.value(sought, input)?);
                Value::Boolean(self.search(*search, &within, &sought)?)
            }
            Expr::Rank(end, members, count, by) => {
                let (members, count) = (self.value(members, input)?, self.value(count, input)?);
                self.take_ranked(*end, &members, &count, by)?
            }
            Expr::Subscript(inner, key) => {
                let inner = self.value(inner, input)?;
                self.read(&inner, std::slice::from_ref(key))?
            }
            Expr::Collection(fields) => {
                self.build(memory::CONTAINER + fields.len() as u64 * memory::MEMBER_OF_A_TREE)?;
                let members = fields.iter().map(|(key, field)| Ok((key.clone(), self.value(field, input)?)));
                Value::Collection(members.collect::<Result<_>>()?)
            }
            Expr::Array(elements) => {
                self.build(memory_of_array(elements.len()))?;
                Value::Array(
                    elements.iter().map(|element| self.value(element, input)).collect::<Result<_>>()?,
                )
            }
            Expr::Negate(inner) => Value::number(-operators::number("-", &self.value(inner, input)?)?),
            Expr::Not(inner) => Value::Boolean(!self.test("not", inner, input)?),
            Expr::Binary(Operator::And, left, right) => {
                Value::Boolean(self.test("and", left, input)? && self.test("and", right, input)?)
            }
            Expr::Binary(Operator::Or, left, right) => {
                Value::Boolean(self.test("or", left, input)? || self.test("or", right, input)?)
            }
            Expr::Binary(operator, left, right) => {
                let (left, right) = (self.value(left, input)?, self.value(right, input)?);
                self.binary(*operator, left, &right)?
            }
            Expr::Call(function, argument) => {
                let argument = self.value(argument, input)?;
                self.call(*function, &argument)?
            }
            Expr::Map(members, body) => {
                let members = self.value(members, input)?;
                self.each_member("map", &members, |this, key, member| {
                    this.at_member(key, |this| this.run(body, member))
                })?
            }
            Expr::Filter(members, test) => {
                let members = self.value(members, input)?;
                self.filter(&members, test)?
            }
            Expr::Sequence(_) | Expr::If(..) | Expr::Require(_) | Expr::Write(..) | Expr::WriteAt(..) => {
                self.run(expr, input.clone())?
            }
        };
        self.bounded(value)
    }

    fn read(&mut self, mut value: &Value, keys: &[Key]) -> Result<Value> {
        for key in keys {
            if value.is_null() {
                break;
            }
            self.meter.charge(key.len() as u64 / KEY_BYTES_PER_STEP)?;
            value = value.get(key);
        }
        self.meter.charge(keys.len().min(limits::VALUE_DEPTH.maximum as usize) as u64 / 2)?;
        Ok(value.clone())
    }

    fn variable(&self, name: &str) -> Value {
        match name {
            DOC => self.scope.doc.clone(),
            KEY if !self.scope.key.is_null() => self.scope.key.clone(),
            _ => variables::lookup(self.scope.given, name).cloned().unwrap_or_default(),
        }
    }

    fn key(&mut self, key: &Value) -> Result<Key> {
        self.spend(key.size() / BYTES_PER_STEP)?;
        operators::key(key)
    }

    /// The path that a target comes to on `input`.
    pub fn target(&mut self, target: &[Selector], input: &Value) -> Result<Path> {
        let step = |step: &Selector| match step {
            Selector::Fixed(step) => Ok(step.clone()),
            Selector::Computed(key) => self.value(key, input).and_then(|key| self.key(&key)).map(Step::Key),
        };
        target.iter().map(step).collect()
    }

    /// The operand of a write to `target`.
    pub fn operand(&mut self, target: &Path, operand: &Expr, input: &Value) -> Result<Value> {
        self.value(operand, input).map_err(|error| error.located(|path| *path = Some(target.clone())))
    }

    fn assign(&mut self, target: &Path, combiner: Combiner, operand: &Expr, input: Value) -> Result<Value> {
        let operand = self.operand(target, operand, &input)?;
        let written = self.write(input, target.steps(), combiner, &operand)?;
        self.bounded(written)
    }

    /// Does `work` with `key` as `$key`.
    pub fn at_member<T>(&mut self, key: Value, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.scope.key, key);
        let outcome = work(self);
        self.scope.key = outer;
        outcome
    }

    pub fn test(&mut self, user: &str, condition: &Expr, input: &Value) -> Result<bool> {
        boolean(user, &self.value(condition, input)?)
    }

    pub fn binary(&mut self, operator: Operator, left: Value, right: &Value) -> Result<Value> {
        self.spend(binary_cost(operator, &left, right))?;
        self.build(binary_memory(operator, &left, right))?;
        operators::binary(operator, left, right)
    }

    /// Replaces each member by `change` of its key and itself. An array's nulls stay where they are.
    pub fn each_member(
        &mut self,
        user: &str,
        members: &Value,
        mut change: impl FnMut(&mut Self, Value, Value) -> Result<Value>,
    ) -> Result<Value> {
        self.build(match members {
            Value::Collection(members) => members.own_memory(),
            Value::Array(elements) => memory_of_array(elements.len()),
            _ => 0,
        })?;
        let mut visit = |key: Value, member: &Value| {
            self.spend(VISIT)?;
            if member.is_null() { Ok(Value::Null) } else { change(self, key, member.clone()) }
        };
        match members {
            Value::Null => Ok(Value::Null),
            Value::Collection(members) => {
                let mut changed = members.clone();
                for (key, member) in members.iter() {
                    changed.set(key, visit(Value::String(key.clone()), member)?);
                }
                Ok(Value::Collection(changed))
            }
            Value::Array(elements) => {
                let changed = (0..).zip(elements.iter()).map(|(at, it)| visit(Value::Number(at.into()), it));
                changed.collect::<Result<_>>().map(Value::Array)
            }
            other => Err(mismatch(user, "a collection or an array", other)),
        }
    }

    fn filter(&mut self, members: &Value, test: &Expr) -> Result<Value> {
        let kept = self.each_member("filter", members, |this, key, member| {
            Ok(if this.at_member(key, |this| this.test("filter", test, &member))? {
                member
            } else {
                Value::Null
            })
        })?;
        Ok(match kept {
            Value::Array(_) => Value::Array(kept.members().cloned().collect()),
            other => other,
        })
    }

    pub fn spend(&mut self, steps: u64) -> Result<()> {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or_else(|| limits::STEPS.passed())?;
        self.meter.charge(steps)
    }

    /// Counts memory that is about to be taken.
    pub fn build(&mut self, bytes: u64) -> Result<()> {
        self.room_left = self.room_left.checked_sub(bytes).ok_or_else(|| self.meter.out_of_room())?;
        self.meter.build(bytes)
    }

    pub fn bounded(&mut self, value: Value) -> Result<Value> {
        let mut visits = 0;
        if self.replaying || matches!(value, Value::Number(_)) {
            Ok(value)
        } else if value.size() > limits::SIZE.maximum {
            Err(limits::SIZE.passed())
        } else if value.is_deeper_than(limits::VALUE_DEPTH.maximum, &mut visits) {
            Err(limits::VALUE_DEPTH.passed())
        } else {
            self.spend(visits).map(|()| value)
        }
    }
}

/// The steps charged for rewriting one member.
pub(crate) const VISIT: u64 = 4;
/// The bytes of JSON that may be compared or copied for one step.
pub(crate) const BYTES_PER_STEP: u64 = 16;
/// Looking a key up compares it with a few others.
pub(crate) const KEY_BYTES_PER_STEP: u64 = 128;

fn binary_cost(operator: Operator, left: &Value, right: &Value) -> u64 {
    let is_text = |value: &Value| matches!(value, Value::Text(_));
    match (operator, right) {
        (Operator::Equal | Operator::NotEqual, Value::Null | Value::Number(_)) => 0,
        (Operator::Concat, _) => left.size().saturating_add(right.size()) / BYTES_PER_STEP,
        // A text's string may have to be built.
        _ if is_text(left) || is_text(right) => left.size().max(right.size()) / BYTES_PER_STEP,
        (_, Value::Number(_)) => 0,
        (Operator::Merge, Value::Collection(members)) => members.len() as u64 * VISIT,
        _ if !right.is_null() && (left.holds_text() || right.holds_text()) => {
            left.size().max(right.size()) / BYTES_PER_STEP
        }
        _ => left.size().min(right.size()) / BYTES_PER_STEP,
    }
}

fn binary_memory(operator: Operator, left: &Value, right: &Value) -> u64 {
    let to_copy = |value: &Value| match value {
        Value::Array(elements) => memory_of_array(elements.len()),
        Value::String(_) | Value::Text(_) => memory::of_string(value.size() as usize),
        _ => 0,
    };
    match (operator, left, right) {
        (Operator::Concat, ..) => to_copy(left) + to_copy(right),
        (Operator::Merge, Value::Collection(left), Value::Collection(right)) => {
            left.memory_to_change() + right.own_memory()
        }
        (Operator::Merge, _, Value::Collection(right)) => right.own_memory(),
        _ => 0,
    }
}

pub(crate) fn memory_of_array(length: usize) -> u64 {
    memory::CONTAINER + length as u64 * memory::ELEMENT
}

/// A refusal is stored until its replica has seen it, so it must not grow with the program.
fn abridged(mut condition: String) -> String {
    const LONGEST: usize = 200;
    if condition.len() > LONGEST {
        condition.truncate(condition.floor_char_boundary(LONGEST));
        condition.push('…');
    }
    condition
}
