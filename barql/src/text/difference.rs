//! Comparing two versions of a text. Only the pieces that they do not share are looked at, so this
//! costs the edits between them, and not their length.

use std::collections::BTreeMap;

use super::edit::{Operation, encode};
use super::{Id, Piece, Run, Text, split};
use crate::Value;
use crate::eval::Evaluator;

/// A run, and the character that follows it.
#[derive(PartialEq)]
struct Linked {
    run: Run,
    next: Option<Id>,
}

impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        self.0.bytes == other.0.bytes && self.0.first == other.0.first && {
            let [ours, theirs] = self.unshared(other);
            ours == theirs
        }
    }
}

impl Text {
    /// What each has in pieces that the other lacks, in the order of the ids. Neighbours are joined,
    /// so the runs do not depend on where the pieces were cut.
    fn unshared(&self, other: &Self) -> [Vec<Linked>; 2] {
        self.0.pieces.unshared(&other.0.pieces).map(|pieces| {
            let mut runs = Vec::new();
            for (id, piece) in pieces {
                push(&mut runs, id, piece);
            }
            runs
        })
    }

    /// The edit that gives `after`, if any does. None can bring a deleted character back.
    pub(crate) fn edit_to(&self, after: &Self) -> Option<Value> {
        let [_, changed] = self.unshared(after);
        // What leads to a new character has changed too, so every anchor is among these.
        let left_of: BTreeMap<&Id, Id> =
            changed.iter().filter_map(|Linked { run, next }| Some((next.as_ref()?, run.last()))).collect();

        let mut insertions = BTreeMap::new();
        let mut deletions: Vec<(Id, u64)> = Vec::new();
        for Linked { run, .. } in &changed {
            let mut anchor = left_of.get(&run.id).cloned();
            let mut content = run.content.as_deref();
            let mut done = 0;
            while done < run.length {
                let id = run.id.plus(done);
                let (is_there, length) = self.stretch(&id, run.length - done);
                let (part, rest) = content.map(|content| split(content, length)).unzip();
                let left = anchor.replace(id.plus(length - 1));
                if !is_there {
                    insertions.insert(left, Run { id, length, content: part.map(str::to_owned) });
                } else if part.is_none() && self.holder(&id)?.1.content.is_some() {
                    match deletions.last_mut() {
                        Some((first, count)) if first.plus(*count) == id => *count += length,
                        _ => deletions.push((id, length)),
                    }
                }
                done += length;
                content = rest;
            }
        }

        let deletions = deletions.into_iter().map(|(id, length)| Operation::Delete { id, length });
        let edit = encode(self.in_order(insertions).into_iter().chain(deletions).collect());
        let edited = Evaluator::strict().edit(Value::Text(self.clone()), &edit);
        matches!(edited, Ok(Value::Text(text)) if text == *after).then_some(edit)
    }

    /// The edit that makes this of a plain string, if any does.
    pub(crate) fn edit_from(&self, string: &str) -> Option<Value> {
        Evaluator::replay().adopt(string).ok()?.edit_to(self)
    }

    /// Runs by their anchors, as insertions that each come after the one that they are anchored in.
    fn in_order(&self, mut runs: BTreeMap<Option<Id>, Run>) -> Vec<Operation> {
        let is_old = |anchor: &&Option<Id>| anchor.as_ref().is_none_or(|id| self.holder(id).is_some());
        let old_anchors: Vec<Option<Id>> = runs.keys().filter(is_old).cloned().collect();
        let mut operations = Vec::new();
        for mut anchor in old_anchors {
            while let Some(run) = runs.remove(&anchor) {
                let anchor = anchor.replace(run.last());
                operations.push(Operation::Insert { run, anchor });
            }
        }
        operations
    }
}

fn push(runs: &mut Vec<Linked>, id: &Id, piece: &Piece) {
    if let Some(last) = runs.last_mut()
        && last.next.as_ref() == Some(id)
        && last.run.join(id, piece)
    {
        last.next = piece.next.clone();
    } else {
        runs.push(Linked { run: Run::of(id, piece), next: piece.next.clone() });
    }
}
