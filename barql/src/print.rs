//! A program as BarQL text, which parses back to the same program.

use std::fmt::{self, Display, Formatter, Write};

use crate::json::{write_separated, write_string, write_value};
use crate::lex::{is_identifier, keyword};
use crate::program::{Expr, Selector};
use crate::spelling::Level;
use crate::{Combiner, Path, Program, Step, Value};

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.expr().fmt(f)
    }
}

impl Display for Path {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let rest = match self.steps() {
            [Step::Key(name), rest @ ..] if is_identifier(name) && keyword(name).is_none() => {
                f.write_str(name)?;
                rest
            }
            all => {
                f.write_str("id")?;
                all
            }
        };
        rest.iter().try_for_each(|step| write_step(f, step))
    }
}

/// A target with computed keys.
struct Target<'a>(&'a [Selector]);

impl Display for Target<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let fixed = self.0.iter().take_while(|step| step.computed().is_none());
        let start: Path = fixed.map(Selector::widened).collect();
        start.fmt(f)?;
        self.0[start.steps().len()..].iter().try_for_each(|step| match step {
            Selector::Fixed(step) => write_step(f, step),
            Selector::Computed(key) => write!(f, "[{}]", statement(key)),
        })
    }
}

fn write_step(f: &mut Formatter<'_>, step: &Step) -> fmt::Result {
    match step {
        Step::Key(key) => write_subscript(f, key),
        Step::Every => f.write_str(".*"),
    }
}

fn write_point_update(
    f: &mut Formatter<'_>,
    target: &dyn Display,
    combiner: Combiner,
    operand: &Expr,
) -> fmt::Result {
    match combiner {
        Combiner::Delete => write!(f, "delete {target}"),
        _ => write!(f, "{target} {} {}", combiner.spelling(), statement(operand)),
    }
}

fn write_subscript(f: &mut Formatter<'_>, key: &str) -> fmt::Result {
    if is_identifier(key) || (!key.is_empty() && key.bytes().all(|byte| byte.is_ascii_digit())) {
        return write!(f, ".{key}");
    }
    f.write_char('[')?;
    write_string(f, key)?;
    f.write_char(']')
}

/// An expression in a place that takes nothing looser than the level.
struct Within<'a>(Level, &'a Expr);

impl Display for Within<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(loosest, expr) = self;
        if level(expr) < *loosest { write!(f, "({expr})") } else { expr.fmt(f) }
    }
}

fn statement(expr: &Expr) -> Within<'_> {
    Within(Level::Statement, expr)
}

fn level(expr: &Expr) -> Level {
    match expr {
        Expr::Sequence(_) => Level::Sequence,
        Expr::Write(..)
        | Expr::WriteAt(..)
        | Expr::If(..)
        | Expr::Require(_)
        | Expr::Map(..)
        | Expr::Filter(..) => Level::Statement,
        Expr::Binary(operator, ..) => operator.levels().0,
        Expr::Not(_) => Level::Not,
        // Any number, since a dot after it would read as a fraction.
        Expr::Negate(_) | Expr::Constant(Value::Number(_)) => Level::Negation,
        _ => Level::Subscript,
    }
}

/// Whether an `else` written after `expr` would attach to an `if` inside it.
fn would_take_else(expr: &Expr) -> bool {
    match expr {
        Expr::If(_, _, otherwise) => otherwise.is_id() || would_take_else(otherwise),
        Expr::Write(_, _, last)
        | Expr::WriteAt(_, _, last)
        | Expr::Require(last)
        | Expr::Map(_, last)
        | Expr::Filter(_, last) => would_take_else(last),
        _ => false,
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(spelled_out) = self.spelled_out() {
            return spelled_out.fmt(f);
        }
        match self {
            Self::Constant(value) => write_value(f, value),
            Self::Read(keys) => keys.iter().collect::<Path>().fmt(f),
            Self::Subscript(inner, key) => {
                Within(Level::Subscript, inner).fmt(f)?;
                write_subscript(f, key)
            }
            Self::Collection(fields) => {
                f.write_char('{')?;
                write_separated(f, ", ", fields, |f, (key, field)| {
                    if is_identifier(key) { f.write_str(key) } else { write_string(f, key) }?;
                    write!(f, " := {}", statement(field))
                })?;
                f.write_char('}')
            }
            Self::Array(elements) => {
                f.write_char('[')?;
                write_separated(f, ", ", elements, |f, element| statement(element).fmt(f))?;
                f.write_char(']')
            }
            Self::Negate(inner) => write!(f, "-{}", Within(Level::Negation, inner)),
            Self::Not(inner) => write!(f, "not {}", Within(Level::Not, inner)),
            Self::Binary(operator, left, right) => {
                let (own, right_level) = operator.levels();
                let left_level = if own == Level::Comparison { right_level } else { own };
                write!(
                    f,
                    "{} {} {}",
                    Within(left_level, left),
                    operator.spelling(),
                    Within(right_level, right)
                )
            }
            Self::Call(function, argument) => write!(f, "{}({argument})", function.spelling()),
            Self::Map(members, body) => write!(f, "map {} using {}", statement(members), statement(body)),
            Self::Filter(members, test) => {
                write!(f, "filter {} using {}", statement(members), statement(test))
            }
            Self::If(condition, then, otherwise) => {
                write!(f, "if {} then ", statement(condition))?;
                if otherwise.is_id() {
                    return statement(then).fmt(f);
                }
                let then_level = if would_take_else(then) { Level::Merge } else { Level::Statement };
                write!(f, "{} else {}", Within(then_level, then), statement(otherwise))
            }
            Self::Require(condition) => write!(f, "require {}", statement(condition)),
            Self::Write(target, combiner, operand) => write_point_update(f, target, *combiner, operand),
            Self::WriteAt(target, combiner, operand) => {
                write_point_update(f, &Target(target), *combiner, operand)
            }
            Self::Variable(name) => write!(f, "${name}"),
            Self::Index(inner, key) => write!(f, "{}[{}]", Within(Level::Subscript, inner), statement(key)),
            Self::Search(search, within, sought) => {
                write!(f, "{}({}, {})", search.spelling(), statement(within), statement(sought))
            }
            Self::Rank(end, members, count, by) => {
                write!(
                    f,
                    "{}({}, {}, {})",
                    end.spelling(),
                    statement(members),
                    statement(count),
                    statement(by)
                )
            }
            Self::Sequence(statements) => write_separated(f, "; ", statements, |f, each| each.fmt(f)),
        }
    }
}
