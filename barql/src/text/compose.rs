//! Many edits as one: the characters that they added, in their final order, each run anchored to its
//! left neighbour; and their deletions of older characters. What was typed and then deleted keeps
//! its ids and loses its content.
//!
//! No document is needed. An insertion lands right after its anchor, so all that was added after an
//! older character lies between it and the next older one, in an order that the edits alone decide.

use std::collections::BTreeMap;

use super::edit::{Operation, decode, encode};
use super::{Agent, Id, Run, Text};
use crate::Value;
use crate::error::Result;
use crate::eval::Evaluator;

/// No edit can name this agent, whose name is not ASCII.
const STAND_IN: &str = "…";

/// Gathers the operands of consecutive `~=` on one text.
#[derive(Default)]
pub struct Composition {
    /// What was added. Each older anchor has a stand-in here, with its additions after it.
    added: Text,
    /// The number of each older anchor's stand-in. The start of the text counts as one.
    anchors: BTreeMap<Option<Id>, u64>,
    deleted: Vec<(Id, u64)>,
}

impl Composition {
    /// Adds the next edit. After an error the composition is garbage.
    pub fn then(&mut self, edit: &Value) -> Result<()> {
        let mut evaluator = Evaluator::with_steps(u64::MAX);
        for operation in decode(edit)? {
            match operation {
                Operation::Insert { run, anchor } => {
                    if !anchor.as_ref().is_some_and(|anchor| self.added.extend(anchor, &run)) {
                        let anchor = self.place_of(anchor);
                        evaluator.insert(&mut self.added, &run, Some(anchor))?;
                    }
                }
                Operation::Delete { id, length } => {
                    evaluator.delete(&mut self.added, &id, length, |older, length| {
                        self.deleted.push((older.clone(), length));
                        Ok(())
                    })?
                }
            }
        }
        Ok(())
    }

    fn place_of(&mut self, anchor: Option<Id>) -> Id {
        if let Some(added) = anchor.as_ref().filter(|id| self.added.holder(id).is_some()) {
            return added.clone();
        }
        // Not consecutive, so that two stand-ins never join.
        let unused = 2 * self.anchors.len() as u64;
        let stand_in =
            Id { agent: Agent::new(STAND_IN), number: *self.anchors.entry(anchor).or_insert(unused) };
        if stand_in.number == unused {
            self.added.link(None, &stand_in, 1, None);
        }
        stand_in
    }

    /// The one edit that does what all of them did.
    pub fn finish(mut self) -> Value {
        let anchors: BTreeMap<u64, Option<Id>> =
            self.anchors.into_iter().map(|(id, number)| (number, id)).collect();
        let mut operations = Vec::new();
        let mut left = None;
        for run in self.added.runs() {
            let Run { id, length, .. } = &run;
            if id.agent == Agent::new(STAND_IN) {
                left = anchors.get(&id.number).cloned().flatten();
            } else {
                let anchor = left.replace(id.plus(length - 1));
                operations.push(Operation::Insert { run, anchor });
            }
        }

        self.deleted.sort_unstable();
        self.deleted.dedup_by(|(id, length), (kept, kept_length)| {
            let touches = id.agent == kept.agent && id.number <= kept.number + *kept_length;
            if touches {
                *kept_length = (*kept_length).max(id.number + *length - kept.number);
            }
            touches
        });
        operations.extend(self.deleted.into_iter().map(|(id, length)| Operation::Delete { id, length }));
        encode(operations)
    }
}
