//! A JSON merge patch (RFC 7386) as a program.

use serde::Deserialize;
use serde_json::{Map, Value as Json};

use crate::error::Result;
use crate::program::Expr;
use crate::spelling::{Function, Operator};
use crate::{Combiner, Error, Key, Program, Value, limits, read_json};

type Allowed<'a> = &'a dyn Fn(Program) -> bool;

impl Program {
    /// The update that applies a JSON merge patch, which must be an object.
    ///
    /// Where the patch has an object, a statement first makes sure of a collection there. One that is
    /// not `allowed` is left out if there are members to write, which then fail on any other value.
    pub fn merge_patch(json: &str, allowed: Allowed) -> Result<Self> {
        // Not a `Value`, which would lose the nulls that ask for removal.
        let Json::Object(patch) = read_json(json)? else {
            return Err(Error::wrong_type("a merge patch for a document must be a JSON object".into()));
        };
        let mut statements = Statements::default();
        patch_members(&mut Vec::new(), patch, allowed, &mut statements)?;
        Self::new(Expr::sequence(statements.all))
    }
}

/// Each spells out its whole path, so together they can be far larger than the patch.
#[derive(Default)]
struct Statements {
    all: Vec<Expr>,
    size: u64,
}

impl Statements {
    fn count(&mut self, statement: &Expr) -> Result<()> {
        self.size += statement.size();
        if self.size > limits::PATCH.maximum { Err(limits::PATCH.passed()) } else { Ok(()) }
    }

    fn push(&mut self, statement: Expr) -> Result<()> {
        self.count(&statement)?;
        self.all.push(statement);
        Ok(())
    }
}

fn patch_members(
    keys: &mut Vec<Key>,
    patch: Map<String, Json>,
    allowed: Allowed,
    statements: &mut Statements,
) -> Result<()> {
    for (key, member) in patch {
        keys.push(key.into());
        let write = |combiner, value| Expr::write(keys.iter().collect(), combiner, Expr::Constant(value));
        match member {
            Json::Null => statements.push(write(Combiner::Delete, Value::Null))?,
            Json::Object(inner) => {
                let found = Expr::Call(Function::Type, Expr::Read(keys.clone()).into());
                let is_other = Expr::binary(Operator::NotEqual, found, Expr::Constant("collection".into()));
                let ensure = Expr::conditional(is_other, write(Combiner::Assign, Value::empty()), Expr::ID);
                statements.count(&ensure)?;
                if inner.is_empty() || allowed(Program::new(ensure.clone())?) {
                    statements.all.push(ensure);
                }
                patch_members(keys, inner, allowed, statements)?;
            }
            other => {
                let value =
                    Value::deserialize(other).map_err(|error| Error::wrong_type(error.to_string()))?;
                statements.push(write(Combiner::Assign, value))?;
            }
        }
        keys.pop();
    }
    Ok(())
}
