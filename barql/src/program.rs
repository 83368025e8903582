//! The syntax tree. The constructors here give each program one canonical tree, which is why
//! printing and encoding both round-trip.

use std::fmt;
use std::sync::{Arc, OnceLock};

use crate::error::Result;
use crate::spelling::{End, Function, Operator, Search};
use crate::{Combiner, Key, Path, Step, Text, Value, limits};

/// A BarQL program. Parse one with [`str::parse`]; it displays as BarQL. Clones share the tree.
#[derive(Clone)]
pub struct Program(Arc<Shared>);

struct Shared {
    expr: Expr,
    is_extended: bool,
    /// An entry is measured, stored, sent and archived, all in this form.
    tree: OnceLock<Box<str>>,
}

impl PartialEq for Program {
    fn eq(&self, other: &Self) -> bool {
        self.expr() == other.expr()
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Program({self})")
    }
}

impl Program {
    pub(crate) fn new(expr: Expr) -> Result<Self> {
        expr.check_depth(limits::PROGRAM_DEPTH.maximum)?;
        Ok(Self(Arc::new(Shared { is_extended: expr.is_extended(), expr, tree: OnceLock::new() })))
    }

    /// `tree` must be just what [`Program::tree`] would give.
    pub(crate) fn with_tree(expr: Expr, tree: &str) -> Result<Self> {
        let program = Self::new(expr)?;
        program.0.tree.get_or_init(|| tree.into());
        Ok(program)
    }

    pub(crate) fn expr(&self) -> &Expr {
        &self.0.expr
    }

    /// The program's tree, as JSON.
    pub fn tree(&self) -> &str {
        self.0.tree.get_or_init(|| self.expr().to_tree().into())
    }

    /// `id := value`
    pub fn replace_with(value: Value) -> Result<Self> {
        Self::new(Expr::write(Path::default(), Combiner::Assign, Expr::Constant(value)))
    }

    /// Whether the program is plain data, and so ignores its input.
    pub fn is_constant(&self) -> bool {
        self.expr().as_constant().is_some()
    }

    /// Whether it has a form outside the core, which is all that replicas and the compactor are given.
    #[doc(hidden)]
    pub fn is_extended(&self) -> bool {
        self.0.is_extended
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expr {
    Constant(Value),
    /// `id`, subscripted by each key: the paper's point read.
    Read(Vec<Key>),
    Subscript(Box<Expr>, Key),
    Collection(Vec<(Key, Expr)>),
    Array(Vec<Expr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    Call(Function, Box<Expr>),
    Map(Box<Expr>, Box<Expr>),
    Filter(Box<Expr>, Box<Expr>),
    /// A missing `else` is `else id`.
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    Require(Box<Expr>),
    /// For `delete` the operand is null.
    Write(Path, Combiner, Box<Expr>),
    /// Two or more, none of them a sequence itself.
    Sequence(Vec<Expr>),

    // The rest are extended forms, as are some functions.
    Variable(Key),
    /// `m[e]`, where `e` is not a constant key.
    Index(Box<Expr>, Box<Expr>),
    /// A write with a computed key in its target.
    WriteAt(Vec<Selector>, Combiner, Box<Expr>),
    Search(Search, Box<Expr>, Box<Expr>),
    /// The members, how many to take, and what ranks each.
    Rank(End, Box<Expr>, Box<Expr>, Box<Expr>),
}

/// One step of a path as it is written.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Selector {
    Fixed(Step),
    Computed(Expr),
}

impl Selector {
    /// `[key]`
    pub fn of(key: Expr) -> Self {
        match key.as_constant() {
            Some(Value::String(key)) => Self::Fixed(Step::Key(key.clone())),
            Some(number @ Value::Number(_)) => Self::Fixed(Step::Key(number.to_string().into())),
            _ => Self::Computed(key),
        }
    }

    pub fn computed(&self) -> Option<&Expr> {
        match self {
            Self::Fixed(_) => None,
            Self::Computed(key) => Some(key),
        }
    }

    /// All that it may stand for.
    pub fn widened(&self) -> Step {
        match self {
            Self::Fixed(step) => step.clone(),
            Self::Computed(_) => Step::Every,
        }
    }
}

impl Expr {
    pub const ID: Self = Self::Read(Vec::new());
    pub const NULL: Self = Self::Constant(Value::Null);

    pub fn is_id(&self) -> bool {
        matches!(self, Self::Read(keys) if keys.is_empty())
    }

    pub fn as_constant(&self) -> Option<&Value> {
        match self {
            Self::Constant(value) => Some(value),
            _ => None,
        }
    }

    pub fn subscript(self, key: Key) -> Self {
        match self {
            Self::Read(mut keys) => {
                keys.push(key);
                Self::Read(keys)
            }
            other => Self::Subscript(other.into(), key),
        }
    }

    /// `self` followed by `steps`, where `m.*.rest` is `map m using id.rest`.
    pub fn follow(self, steps: impl IntoIterator<Item = Selector>) -> Self {
        let mut expr = self;
        let mut mapped = Vec::new();
        for step in steps {
            match step {
                Selector::Fixed(Step::Key(key)) => expr = expr.subscript(key),
                Selector::Fixed(Step::Every) => mapped.push(std::mem::replace(&mut expr, Self::ID)),
                Selector::Computed(key) => expr = Self::Index(expr.into(), key.into()),
            }
        }
        mapped.into_iter().rfold(expr, |body, members| Self::Map(members.into(), body.into()))
    }

    /// `self[key]`
    pub fn index(self, key: Self) -> Self {
        self.follow([Selector::of(key)])
    }

    pub fn collection(fields: Vec<(Key, Self)>) -> Self {
        let constants = fields.iter().map(|(key, field)| Some((key.clone(), field.as_constant()?.clone())));
        match constants.collect() {
            Some(members) => Self::Constant(Value::Collection(members)),
            None => Self::Collection(fields),
        }
    }

    pub fn array(elements: Vec<Self>) -> Self {
        match elements.iter().map(|element| element.as_constant().cloned()).collect() {
            Some(constants) => Self::Constant(Value::Array(constants)),
            None => Self::Array(elements),
        }
    }

    pub fn call(function: Function, argument: Self) -> Self {
        let literal = argument.as_constant().filter(|_| function == Function::Text);
        match literal.and_then(|literal| Text::from_literal(literal).ok()) {
            Some(text) => Self::Constant(Value::Text(text)),
            None => Self::Call(function, argument.into()),
        }
    }

    /// How a constant that holds a text is written down, one level at a time. JSON has no room for ids.
    pub fn spelled_out(&self) -> Option<Self> {
        let constant = |value: &Value| Self::Constant(value.clone());
        match self.as_constant().filter(|value| value.holds_text())? {
            Value::Text(text) => Some(Self::Call(Function::Text, Self::Constant(text.to_literal()).into())),
            Value::Array(elements) => Some(Self::Array(elements.iter().map(constant).collect())),
            Value::Collection(members) => Some(Self::Collection(
                members.iter().map(|(key, member)| (key.clone(), constant(member))).collect(),
            )),
            _ => None,
        }
    }

    pub fn negate(self) -> Self {
        match self {
            Self::Constant(Value::Number(number)) => Self::Constant(Value::number(-number)),
            other => Self::Negate(other.into()),
        }
    }

    pub fn binary(operator: Operator, left: Self, right: Self) -> Self {
        Self::Binary(operator, left.into(), right.into())
    }

    pub fn conditional(condition: Self, then: Self, otherwise: Self) -> Self {
        Self::If(condition.into(), then.into(), otherwise.into())
    }

    pub fn write(target: Path, combiner: Combiner, operand: Self) -> Self {
        Self::Write(target, combiner, operand.into())
    }

    pub fn write_at(target: Vec<Selector>, combiner: Combiner, operand: Self) -> Self {
        if target.iter().any(|step| step.computed().is_some()) {
            Self::WriteAt(target, combiner, operand.into())
        } else {
            Self::write(target.iter().map(Selector::widened).collect(), combiner, operand)
        }
    }

    pub fn sequence(statements: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for statement in statements {
            match statement {
                Self::Sequence(inner) => flat.extend(inner),
                other => flat.push(other),
            }
        }
        if flat.len() > 1 { Self::Sequence(flat) } else { flat.pop().unwrap_or(Self::ID) }
    }

    /// Calls `visit` on each expression directly inside this one.
    pub fn try_each_child<E>(&self, mut visit: impl FnMut(&Self) -> Result<(), E>) -> Result<(), E> {
        match self {
            Self::Constant(_) | Self::Read(_) | Self::Variable(_) => Ok(()),
            Self::Subscript(inner, _)
            | Self::Negate(inner)
            | Self::Not(inner)
            | Self::Call(_, inner)
            | Self::Require(inner)
            | Self::Write(_, _, inner) => visit(inner),
            Self::Binary(_, a, b)
            | Self::Map(a, b)
            | Self::Filter(a, b)
            | Self::Index(a, b)
            | Self::Search(_, a, b) => visit(a).and_then(|()| visit(b)),
            Self::WriteAt(target, _, operand) => {
                target.iter().filter_map(Selector::computed).chain([&**operand]).try_for_each(visit)
            }
            Self::If(a, b, c) | Self::Rank(_, a, b, c) => {
                [a, b, c].into_iter().try_for_each(|child| visit(child))
            }
            Self::Collection(fields) => fields.iter().try_for_each(|(_, field)| visit(field)),
            Self::Array(children) | Self::Sequence(children) => children.iter().try_for_each(visit),
        }
    }

    pub fn each_child(&self, mut visit: impl FnMut(&Self)) {
        let Ok(()) = self.try_each_child(|child| {
            visit(child);
            Ok::<_, std::convert::Infallible>(())
        });
    }

    /// The same form, with `change` of each expression directly inside it, in the order of the text.
    pub fn map_children(&self, mut change: impl FnMut(&Self) -> Self) -> Self {
        match self {
            Self::Constant(_) | Self::Read(_) | Self::Variable(_) => self.clone(),
            Self::Subscript(inner, key) => change(inner).subscript(key.clone()),
            Self::Collection(fields) => {
                Self::collection(fields.iter().map(|(key, field)| (key.clone(), change(field))).collect())
            }
            Self::Array(elements) => Self::array(elements.iter().map(change).collect()),
            Self::Negate(inner) => change(inner).negate(),
            Self::Not(inner) => Self::Not(change(inner).into()),
            Self::Binary(operator, left, right) => Self::binary(*operator, change(left), change(right)),
            Self::Call(function, argument) => Self::call(*function, change(argument)),
            Self::Map(members, body) => Self::Map(change(members).into(), change(body).into()),
            Self::Filter(members, test) => Self::Filter(change(members).into(), change(test).into()),
            Self::If(a, b, c) => Self::conditional(change(a), change(b), change(c)),
            Self::Require(condition) => Self::Require(change(condition).into()),
            Self::Write(target, combiner, operand) => Self::write(target.clone(), *combiner, change(operand)),
            Self::Sequence(statements) => Self::sequence(statements.iter().map(change)),
            Self::Index(inner, key) => change(inner).index(change(key)),
            Self::WriteAt(target, combiner, operand) => {
                let step =
                    |step: &Selector| step.computed().map_or(step.clone(), |it| Selector::of(change(it)));
                Self::write_at(target.iter().map(step).collect(), *combiner, change(operand))
            }
            Self::Search(search, a, b) => Self::Search(*search, change(a).into(), change(b).into()),
            Self::Rank(end, a, b, c) => {
                Self::Rank(*end, change(a).into(), change(b).into(), change(c).into())
            }
        }
    }

    /// Whether `test` holds for this, or for any expression inside it.
    pub fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.try_each_child(|child| if child.any(test) { Err(()) } else { Ok(()) }).is_err()
    }

    pub fn is_extended(&self) -> bool {
        self.any(&|expr| match expr {
            Self::Variable(_) | Self::Index(..) | Self::WriteAt(..) | Self::Search(..) | Self::Rank(..) => {
                true
            }
            Self::Call(function, _) => function.is_extended(),
            _ => false,
        })
    }

    pub fn check_depth(&self, allowed: u64) -> Result<()> {
        let too_deep = match self {
            Self::Constant(value) => value.is_deeper_than(limits::VALUE_DEPTH.maximum, &mut 0),
            Self::Write(Path(steps), ..) => steps.len() as u64 > limits::VALUE_DEPTH.maximum,
            Self::WriteAt(steps, ..) => steps.len() as u64 > limits::VALUE_DEPTH.maximum,
            _ => false,
        };
        if too_deep {
            return Err(limits::VALUE_DEPTH.passed());
        }
        // In a tree, a target's keys lie a level further in.
        let levels = if matches!(self, Self::WriteAt(..)) { 2 } else { 1 };
        let allowed = allowed.checked_sub(levels).ok_or(limits::PROGRAM_DEPTH.passed())?;
        self.try_each_child(|child| child.check_depth(allowed))
    }
}
