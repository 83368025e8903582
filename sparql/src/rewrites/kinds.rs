//! A compaction query sees one edge and the facts at its two ends, and of a path only its ancestry.
//! So it answers alike for edges whose facts differ only in the names of keys, and one edge of each
//! such kind is loaded for all. A log of a million moves has one kind.

use barql::{Key, Step};
use foldhash::HashMap;

use super::{Facts, Pair};

/// An edge with more keys than this at its ends is not worth comparing with others.
const MOST_KEYS: usize = 64;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Mark {
    /// The combiner, and whether the update is guarded, variable and inexact.
    Update(barql::Combiner, [bool; 3]),
    /// The next steps are the target, or a read.
    Path,
    /// A key, numbered in the order of first appearance.
    Key(u8),
    Every,
    /// Whether a protected timestamp lies between the two.
    Protected(bool),
}

#[derive(Default)]
pub(crate) struct Kinds<'a> {
    examples: HashMap<Vec<Mark>, Pair>,
    marks: Vec<Mark>,
    keys: Vec<&'a Key>,
}

impl<'a> Kinds<'a> {
    /// The first edge seen that is of the same kind.
    pub fn example_of(&mut self, edge: Pair, facts: &[Facts<'a>]) -> Pair {
        let (first, second) = (&facts[edge.update], &facts[edge.next]);
        self.keys.clear();
        self.marks.clear();
        self.marks.push(Mark::Protected(first.protected_before != second.protected_before));
        if self.describe(first).and_then(|()| self.describe(second)).is_none() {
            return edge;
        }
        if let Some(example) = self.examples.get(&self.marks) {
            return *example;
        }
        self.examples.insert(self.marks.clone(), edge);
        edge
    }

    /// Must cover all that `rewrites` states of an update.
    fn describe(&mut self, facts: &Facts<'a>) -> Option<()> {
        let flags = [facts.update.is_guarded(), facts.is_variable(), facts.is_inexact()];
        self.marks.push(Mark::Update(facts.update.combiner(), flags));
        for path in [facts.update.target()].into_iter().chain(facts.reads) {
            self.marks.push(Mark::Path);
            for step in path.steps() {
                let mark = match step {
                    Step::Key(key) => Mark::Key(self.number(key)?),
                    Step::Every => Mark::Every,
                };
                self.marks.push(mark);
            }
        }
        Some(())
    }

    fn number(&mut self, key: &'a Key) -> Option<u8> {
        let number = self.keys.iter().position(|seen| *seen == key).unwrap_or(self.keys.len());
        if number == self.keys.len() {
            self.keys.push(key);
        }
        (number < MOST_KEYS).then_some(number as u8)
    }
}
