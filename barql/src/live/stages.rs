//! `map`s and `filter`s over one collection, run on a member at a time.

use crate::error::Result;
use crate::eval::Evaluator;
use crate::program::Expr;
use crate::{Key, Path, Value, limits};

pub(super) struct Stages {
    source: Vec<Key>,
    stages: Vec<Stage>,
    /// What is read of `$doc`, with the values last found there.
    context: Vec<(Path, Value)>,
}

enum Stage {
    Map(Expr),
    Filter(Expr),
}

impl Stages {
    /// `then` is run on each member that comes out.
    pub fn of(mut members: &Expr, then: Option<&Expr>) -> Option<Self> {
        let mut stages = Vec::new();
        let mut context: Vec<Path> = then.map(Expr::reads_of_doc).unwrap_or_default();
        let source = loop {
            let (inner, stage) = match members {
                Expr::Read(keys) => break keys.clone(),
                Expr::Map(inner, body) => (inner, Stage::Map((**body).clone())),
                Expr::Filter(inner, test) => (inner, Stage::Filter((**test).clone())),
                _ => return None,
            };
            let (Stage::Map(function) | Stage::Filter(function)) = &stage;
            context.extend(function.reads_of_doc());
            stages.insert(0, stage);
            members = inner;
        };
        Some(Self { source, stages, context: context.into_iter().map(|path| (path, Value::Null)).collect() })
    }

    pub fn source<'a>(&self, input: &'a Value) -> &'a Value {
        input.at(&self.source)
    }

    /// Returns whether something that they read of `$doc` has changed, so that any member may come out otherwise.
    pub fn move_on_to(&mut self, input: &Value) -> bool {
        let mut has_changed = false;
        for (path, last) in &mut self.context {
            let now = input.at(path.stem());
            has_changed |= now != last;
            *last = now.clone();
        }
        has_changed
    }

    pub fn run(&self, evaluator: &mut Evaluator, key: &Key, member: Option<&Value>) -> Result<Value> {
        let mut member = member.cloned().unwrap_or_default();
        evaluator.at_member(Value::String(key.clone()), |evaluator| {
            for stage in &self.stages {
                member = match stage {
                    _ if member.is_null() => break,
                    Stage::Map(body) => evaluator.run(body, member)?,
                    Stage::Filter(test) if evaluator.test("filter", test, &member)? => member,
                    Stage::Filter(_) => Value::Null,
                };
                if !member.fits_at(1) {
                    return Err(limits::VALUE_DEPTH.passed());
                }
            }
            Ok(member)
        })
    }
}
