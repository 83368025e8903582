//! Names that read nothing. That is no error, but it is seldom meant: `title := Hello` deletes the title, and
//! in `filter cards using n > limit` the limit is each card's own.

use std::collections::BTreeMap;

use crate::eval::Evaluator;
use crate::program::Expr;
use crate::spelling::{Function, Level, Operator};
use crate::{Combiner, Key, Path, Program, Value};

const MOST_WARNINGS: usize = 20;

/// For each name that has been read, whether it ever found anything.
#[derive(Default)]
pub(crate) struct Lookups(BTreeMap<Name, bool>);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Name {
    key: Key,
    is_at_a_member: bool,
}

impl Lookups {
    pub fn note(&mut self, key: &Key, input: &Value, is_at_a_member: bool) {
        *self.0.entry(Name { key: key.clone(), is_at_a_member }).or_default() |= !input.get(key).is_null();
    }
}

#[doc(hidden)]
impl Program {
    /// A warning for each name that reads nothing on a document, unless the program tests for that.
    pub fn warnings_on(&self, document: &Value) -> Vec<String> {
        let mut lookups = Lookups::default();
        let mut evaluator = Evaluator::strict();
        evaluator.scope.lookups = Some(&mut lookups);
        // A name that reads nothing may be why it fails.
        drop(evaluator.program(self, document.clone()));

        let mut tested = Vec::new();
        add_tested(self.expr(), &mut tested);
        tested.sort_unstable();
        let empty =
            lookups.0.into_iter().filter(|(name, found)| !found && tested.binary_search(&name.key).is_err());
        let warnings = empty.take(MOST_WARNINGS).map(|(Name { key, is_at_a_member }, _)| {
            let name = spelled(&key);
            match (is_at_a_member, document.get(&key).is_null()) {
                (true, false) => {
                    format!("`{name}` reads nothing, since here it is a key of each member; {}", of_doc(&key))
                }
                (true, true) => {
                    format!("`{name}` reads nothing, since no member has that key; {}", as_string(&key))
                }
                (false, _) => {
                    format!("`{name}` reads nothing, since there is no such key; {}", as_string(&key))
                }
            }
        });
        warnings.collect()
    }

    /// With no document to try it on, a warning wherever one of those two mistakes is likely.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        add_likely(self.expr(), false, &mut warnings);
        warnings.truncate(MOST_WARNINGS);
        warnings
    }

    /// The first name that is likely one of `variables` without its `$`, or a known string without its quotes.
    pub fn slip(&self, variables: &[&str], is_string: &dyn Fn(&str) -> bool) -> Option<String> {
        slip(self.expr(), true, variables, is_string)
    }
}

/// `may_be_string` holds for a result, an element, and what is compared with anything but `$user`.
fn slip(
    expr: &Expr,
    may_be_string: bool,
    variables: &[&str],
    is_string: &dyn Fn(&str) -> bool,
) -> Option<String> {
    if let Expr::Read(keys) = expr {
        let key = keys.first()?;
        let advice = match &**key {
            name if variables.contains(&name) => format!("for the variable, write `${name}`"),
            name if may_be_string && keys.len() == 1 && is_string(name) => as_string(key),
            _ => return None,
        };
        return Some(format!("`{}` would read a key; {advice}, and {}", spelled(key), of_doc(key)));
    }
    let is_user = |side: &Expr| matches!(side, Expr::Variable(name) if **name == *"user");
    let may_be_string = match expr {
        Expr::Binary(Operator::Equal | Operator::NotEqual, left, right) => !is_user(left) && !is_user(right),
        _ => matches!(expr, Expr::If(..) | Expr::Array(_)),
    };
    let mut found = None;
    expr.each_child(|child| {
        if found.is_none() && !expr.runs_on_members(child) {
            found = slip(child, may_be_string, variables, is_string);
        }
    });
    found
}

/// Adds the names that are compared with null, or asked their type.
fn add_tested(expr: &Expr, tested: &mut Vec<Key>) {
    let subject = match expr {
        Expr::Binary(Operator::Equal | Operator::NotEqual, subject, other)
        | Expr::Binary(Operator::Equal | Operator::NotEqual, other, subject)
            if **other == Expr::NULL =>
        {
            Some(&**subject)
        }
        Expr::Call(Function::Type, subject) => Some(&**subject),
        _ => None,
    };
    tested.extend(subject.and_then(first_name).cloned());
    expr.each_child(|child| add_tested(child, tested));
}

fn first_name(expr: &Expr) -> Option<&Key> {
    match expr {
        Expr::Read(keys) => keys.first(),
        Expr::Subscript(inner, _) | Expr::Index(inner, _) => first_name(inner),
        _ => None,
    }
}

fn add_likely(expr: &Expr, is_at_a_member: bool, warnings: &mut Vec<String>) {
    let bare = |expr: &Expr| match expr {
        Expr::Read(keys) if keys.len() == 1 => Some(keys[0].clone()),
        _ => None,
    };
    match expr {
        Expr::Write(_, Combiner::Assign, operand) | Expr::WriteAt(_, Combiner::Assign, operand)
            if let Some(key) = bare(operand) =>
        {
            let name = spelled(&key);
            warnings
                .push(format!("if `{name}` reads nothing, `{expr}` deletes its target; {}", as_string(&key)));
        }
        Expr::Binary(operator, left, right)
            if is_at_a_member
                && operator.levels().0 == Level::Comparison
                && let (Some(_), Some(key)) = (bare(left), bare(right)) =>
        {
            let name = spelled(&key);
            warnings.push(format!(
                "in `{expr}`, `{name}` reads nothing unless each member has it; {}",
                of_doc(&key)
            ));
        }
        _ => {}
    }
    expr.each_child(|child| add_likely(child, is_at_a_member || expr.runs_on_members(child), warnings));
}

fn spelled(key: &Key) -> Path {
    [key].into_iter().collect()
}

fn as_string(key: &Key) -> String {
    format!("for a string, write `{}`", Value::String(key.clone()))
}

fn of_doc(key: &Key) -> String {
    format!("for the document's, write `{}`", Expr::Variable("doc".into()).subscript(key.clone()))
}
