//! The syntax tree. The constructors here give each program one canonical tree, which is why
//! printing and encoding both round-trip.

use std::fmt;
use std::sync::{Arc, OnceLock};

use crate::error::Result;
use crate::{Key, Path, Step, Text, Value, limits};

/// A BarQL program. Parse one with [`str::parse`]; it displays as BarQL. Clones share the tree.
#[derive(Clone)]
pub struct Program(Arc<Shared>);

struct Shared {
    expr: Expr,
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
        Ok(Self(Arc::new(Shared { expr, tree: OnceLock::new() })))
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
    pub fn follow(self, steps: &[Step]) -> Self {
        let mut expr = self;
        for (index, step) in steps.iter().enumerate() {
            match step {
                Step::Key(key) => expr = expr.subscript(key.clone()),
                Step::Every => return Self::Map(expr.into(), Self::ID.follow(&steps[index + 1..]).into()),
            }
        }
        expr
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
            Self::Constant(_) | Self::Read(_) => Ok(()),
            Self::Subscript(inner, _)
            | Self::Negate(inner)
            | Self::Not(inner)
            | Self::Call(_, inner)
            | Self::Require(inner)
            | Self::Write(_, _, inner) => visit(inner),
            Self::Binary(_, a, b) | Self::Map(a, b) | Self::Filter(a, b) => visit(a).and_then(|()| visit(b)),
            Self::If(a, b, c) => [a, b, c].into_iter().try_for_each(|child| visit(child)),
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

    pub fn check_depth(&self, allowed: u64) -> Result<()> {
        let too_deep = match self {
            Self::Constant(value) => value.is_deeper_than(limits::VALUE_DEPTH.maximum, &mut 0),
            Self::Write(Path(steps), ..) => steps.len() as u64 > limits::VALUE_DEPTH.maximum,
            _ => false,
        };
        if too_deep {
            return Err(limits::VALUE_DEPTH.passed());
        }
        let allowed = allowed.checked_sub(1).ok_or(limits::PROGRAM_DEPTH.passed())?;
        self.try_each_child(|child| child.check_depth(allowed))
    }
}

/// Declares an enum whose variants each have one spelling, shared by the text and the tree.
macro_rules! spelled {
    ($(#[$meta:meta])* $visibility:vis enum $name:ident { $($variant:ident = $spelling:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $visibility enum $name {
            $(#[doc = concat!("`", $spelling, "`")] $variant,)*
        }

        impl $name {
            /// Every variant.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// How it is written in BarQL.
            pub fn spelling(self) -> &'static str {
                match self {
                    $(Self::$variant => $spelling,)*
                }
            }

            pub(crate) fn from_spelling(spelling: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|variant| variant.spelling() == spelling)
            }
        }
    };
}

spelled! {
    /// How a point update joins its operand to the value at its target.
    #[non_exhaustive]
    pub enum Combiner {
        Assign = ":=",
        Add = "+=",
        Subtract = "-=",
        Multiply = "*=",
        Merge = "<<=",
        Concat = "++=",
        Edit = "~=",
        Delete = "delete",
    }
}

impl Combiner {
    /// The operator that does the same, if there is one.
    pub(crate) fn operator(self) -> Option<Operator> {
        match self {
            Self::Assign | Self::Edit | Self::Delete => None,
            Self::Add => Some(Operator::Add),
            Self::Subtract => Some(Operator::Subtract),
            Self::Multiply => Some(Operator::Multiply),
            Self::Merge => Some(Operator::Merge),
            Self::Concat => Some(Operator::Concat),
        }
    }

    /// Whether the new value depends on the old.
    pub fn reads_target(self) -> bool {
        !matches!(self, Self::Assign | Self::Delete)
    }
}

spelled! {
    pub(crate) enum Operator {
        Merge = "<<",
        Or = "or",
        And = "and",
        Equal = "==",
        NotEqual = "!=",
        Less = "<",
        LessOrEqual = "<=",
        Greater = ">",
        GreaterOrEqual = ">=",
        Add = "+",
        Subtract = "-",
        Concat = "++",
        Multiply = "*",
        Divide = "/",
        Remainder = "%",
    }
}

/// How tightly a form binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    Sequence,
    Statement,
    Merge,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Negation,
    Subscript,
}

impl Operator {
    /// The operator's own level, and the loosest that its right operand may have.
    pub fn levels(self) -> (Level, Level) {
        match self {
            Self::Merge => (Level::Merge, Level::Or),
            Self::Or => (Level::Or, Level::And),
            Self::And => (Level::And, Level::Not),
            Self::Add | Self::Subtract | Self::Concat => (Level::Sum, Level::Product),
            Self::Multiply | Self::Divide | Self::Remainder => (Level::Product, Level::Negation),
            _ => (Level::Comparison, Level::Sum),
        }
    }
}

spelled! {
    pub(crate) enum Function {
        Sum = "sum",
        Product = "product",
        Min = "min",
        Max = "max",
        All = "all",
        Any = "any",
        Flatten = "flatten",
        Count = "count",
        Type = "type",
        Text = "text",
    }
}
