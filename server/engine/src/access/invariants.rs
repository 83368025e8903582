//! Conditions that every update must leave true.

use std::collections::{BTreeMap, BTreeSet};

use barql::{Meter, Path, Program, Value};

use super::name_matches;
use crate::names::DocName;
use crate::problem::{Code, Problem};

#[derive(Clone, Debug)]
pub(super) struct Invariant {
    condition: Program,
    reads: BTreeSet<Path>,
}

/// Each with the pattern of the documents that it is for.
#[derive(Clone, Debug, Default)]
pub struct Invariants(Vec<(String, Invariant)>);

impl Invariants {
    pub fn new(written: BTreeMap<String, Vec<String>>) -> Result<Self, String> {
        let each = written.iter().flat_map(|(pattern, texts)| texts.iter().map(move |text| (pattern, text)));
        let parsed = each.map(|(pattern, text)| {
            let condition = Program::parse_with(text, &[]).map_err(|error| format!("{text:?}: {error}"))?;
            Ok((pattern.clone(), Invariant { reads: condition.value_reads(), condition }))
        });
        parsed.collect::<Result<_, String>>().map(Self)
    }

    pub(super) fn of(&self, document: &DocName) -> Vec<Invariant> {
        let matching = self.0.iter().filter(|(pattern, _)| name_matches(pattern, &document.0));
        matching.map(|(_, invariant)| invariant.clone()).collect()
    }
}

impl Invariant {
    pub(super) fn holds(&self, state: &Value, meter: &mut Meter) -> bool {
        self.condition.evaluate_metered(state, meter) == Ok(Value::Boolean(true))
    }

    /// Runs each that reads something that an update may have written, on the state after it.
    pub(super) fn check(
        invariants: &[Self],
        update: &Program,
        state: &Value,
        meter: &mut Meter,
    ) -> Result<(), Problem> {
        let written = if invariants.is_empty() { BTreeSet::new() } else { update.written_metered(meter) };
        let is_touched = |invariant: &&Self| {
            invariant.reads.iter().any(|read| written.iter().any(|path| path.overlaps(read)))
        };
        match invariants.iter().filter(is_touched).find(|invariant| !invariant.holds(state, meter)) {
            Some(Self { condition, .. }) => {
                Err(Problem::new(Code::Invariant, format!("`{condition}` must stay true")))
            }
            None => Ok(()),
        }
    }
}
