//! A compaction query sees one edge and the facts at its two ends, and of a path only its ancestry.
//! So it answers alike for edges whose facts differ only in the names of keys, and one edge of each
//! such kind is loaded for all. A log of a million moves has one kind, and its answer serves every later job.

use std::sync::{Arc, LazyLock, Mutex};

use barql::{Key, Step};
use foldhash::HashMap;

use super::{Facts, Pair};

/// An edge with more paths and steps than this at its ends is left alone.
const MOST_MARKS: usize = 250;
/// What is stated of an edge and its ends, besides their paths.
const TRIPLES_PER_EDGE: usize = 16;

/// Past this many, all are forgotten and asked about afresh.
const MOST_REMEMBERED: usize = 4096;

/// Which of the three queries select an edge.
pub(crate) type Answer = [bool; 3];

/// What the queries have said of each kind. It changes how long a job takes, and never what the job does.
static ANSWERS: LazyLock<Mutex<HashMap<Arc<[Mark]>, Answer>>> = LazyLock::new(Mutex::default);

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

pub(crate) struct Kinds<'a> {
    known: HashMap<Arc<[Mark]>, usize>,
    /// The first edge that was seen of each kind.
    pub examples: Vec<Example>,
    /// How many more triples the examples may take.
    triples_left: usize,
    marks: Vec<Mark>,
    keys: Vec<&'a Key>,
}

pub(crate) struct Example {
    pub edge: Pair,
    /// At most this many state it.
    pub triples: usize,
    marks: Arc<[Mark]>,
}

impl Example {
    pub fn recall(&self) -> Option<Answer> {
        ANSWERS.lock().ok()?.get(&self.marks).copied()
    }

    pub fn remember(&self, answer: Answer) {
        let Ok(mut answers) = ANSWERS.lock() else { return };
        if answers.len() == MOST_REMEMBERED {
            answers.clear();
        }
        answers.insert(self.marks.clone(), answer);
    }
}

impl<'a> Kinds<'a> {
    pub fn new(most_triples: usize) -> Self {
        Self {
            known: HashMap::default(),
            examples: Vec::new(),
            triples_left: most_triples,
            marks: Vec::new(),
            keys: Vec::new(),
        }
    }

    /// The index of the edge's example. There is none if the edge is too costly to ask about.
    pub fn kind_of(&mut self, edge: Pair, facts: &[Facts<'a>]) -> Option<usize> {
        let (first, second) = (&facts[edge.update], &facts[edge.next]);
        self.keys.clear();
        self.marks.clear();
        self.marks.push(Mark::Protected(first.protected_before != second.protected_before));
        self.describe(first)?;
        self.describe(second)?;
        if let Some(&kind) = self.known.get(&*self.marks) {
            return Some(kind);
        }
        // A path is stated to be within each of its ancestors, and so is each of those.
        let paths = self.marks.split(|mark| *mark == Mark::Path);
        let triples =
            TRIPLES_PER_EDGE + paths.map(|steps| steps.len() * (steps.len() + 5) / 2).sum::<usize>();
        self.triples_left = self.triples_left.checked_sub(triples)?;
        let marks: Arc<[Mark]> = self.marks.as_slice().into();
        self.known.insert(marks.clone(), self.examples.len());
        self.examples.push(Example { edge, triples, marks });
        Some(self.examples.len() - 1)
    }

    /// Must cover all that `rewrites` states of an update.
    fn describe(&mut self, facts: &Facts<'a>) -> Option<()> {
        let flags = [facts.update.is_guarded(), facts.is_variable(), facts.is_inexact()];
        self.marks.push(Mark::Update(facts.update.combiner(), flags));
        for path in [facts.update.target()].into_iter().chain(facts.reads) {
            if self.marks.len() + path.steps().len() >= MOST_MARKS {
                return None;
            }
            self.marks.push(Mark::Path);
            for step in path.steps() {
                let mark = match step {
                    Step::Key(key) => Mark::Key(self.number(key)),
                    Step::Every => Mark::Every,
                };
                self.marks.push(mark);
            }
        }
        Some(())
    }

    fn number(&mut self, key: &'a Key) -> u8 {
        let number = self.keys.iter().position(|seen| *seen == key).unwrap_or(self.keys.len());
        if number == self.keys.len() {
            self.keys.push(key);
        }
        number as u8
    }
}
