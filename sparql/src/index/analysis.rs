//! What the index states of one entry. A short program can stand for huge paths and constants, so
//! what is stated is kept in proportion to the program's own size.

use std::collections::BTreeSet;

use barql::{Combiner, Path, PointUpdate, Step, Value};

use crate::Entry;

/// An entry may have this many bytes of spellings, and this many more for each byte of its own.
const SPELLED_BYTES: usize = 1 << 20;
const SPELLED_PER_BYTE: usize = 64;
/// The same for its operands.
const VALUE_BYTES: u64 = 16 << 10;
const VALUE_PER_BYTE: u64 = 4;

pub struct Analysis {
    pub required: BTreeSet<Path>,
    pub writes: Vec<Write>,
}

/// A point update, as it is stated.
pub struct Write {
    pub target: Path,
    pub manner: Manner,
    pub value: Option<Value>,
    pub reads: BTreeSet<Path>,
    pub computed_from: BTreeSet<Path>,
}

#[derive(Clone, Copy)]
pub struct Manner {
    pub combiner: Combiner,
    pub is_guarded: bool,
    pub is_inexact: bool,
}

impl Analysis {
    pub fn of(entry: &Entry) -> Self {
        let bytes = entry.bytes() as usize;
        let mut room_for_values = VALUE_BYTES + VALUE_PER_BYTE * bytes as u64;
        let updates = entry.update.incrementalize();
        let writes: Vec<Write> =
            updates.iter().map(|update| Write::of(update, &mut room_for_values)).collect();
        // An effect may have shed them.
        let written = entry.as_written();
        let required = written.bind(&entry.stamp().variables()).as_ref().unwrap_or(written).required();

        let paths = writes.iter().flat_map(|write| write.computed_from.iter().chain([&write.target]));
        if paths.chain(&required).map(spelled_bytes).sum::<usize>()
            <= SPELLED_BYTES + SPELLED_PER_BYTE * bytes
        {
            return Self { required, writes };
        }
        let required = required.iter().take(1).map(|_| Path::default()).collect();
        Self { required, writes: vec![Write::of_everything()] }
    }
}

impl Write {
    fn of(update: &PointUpdate, room: &mut u64) -> Self {
        let combiner = update.combiner();
        let operand = update.constant().filter(|_| combiner != Combiner::Delete);
        let value = operand.filter(|value| value.size() <= *room).cloned();
        *room -= value.as_ref().map_or(0, Value::size);
        let is_inexact = combiner.reads_target() && operand.is_some_and(|it| it.as_safe_integer().is_none());
        Self {
            target: update.target().clone(),
            manner: Manner { combiner, is_guarded: update.is_guarded(), is_inexact },
            value,
            reads: update.reads(),
            computed_from: update.computed_from(),
        }
    }

    /// What BarQL's own analysis gives for a program that is too tangled for it.
    fn of_everything() -> Self {
        Self {
            target: Path::default(),
            manner: Manner { combiner: Combiner::Assign, is_guarded: false, is_inexact: false },
            value: None,
            reads: [Path::default()].into(),
            computed_from: [Path::default()].into(),
        }
    }
}

/// About how many bytes it takes to spell a path and each of its ancestors.
fn spelled_bytes(path: &Path) -> usize {
    let bytes = |step: &Step| match step {
        Step::Key(key) => key.len() + 1,
        Step::Every => 2,
    };
    path.steps().iter().rev().zip(1..).map(|(step, spellings)| bytes(step) * spellings).sum()
}
