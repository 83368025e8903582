//! Entries to steps, and the surviving steps back to entries.

use std::collections::BTreeSet;

use barql::{Combiner, Meter, Path, PointUpdate, Program, Value};

use crate::resolve::resolve;
use crate::{Entry, Error, Rewrite, Rule, Timestamp, Timestamps, Window, replay_metered};

/// A point update at its place in the window. Steps apply one after another.
pub(crate) struct Step {
    /// The index of its entry in the window.
    pub entry: usize,
    pub update: PointUpdate,
    pub reads: BTreeSet<Path>,
    /// Its position in an entry that is kept as written, and so goes only whole.
    pub place_in_whole: Option<usize>,
    /// It is a `+=` or a `*=` that met only safe integers.
    pub exact: bool,
    /// Where the earliest update folded into it stood, unless applying it twice is harmless.
    pub moved_from: Option<Timestamp>,
}

/// A rewritten entry may have this many bytes for each that it had, and no more than twice plus 8 MiB.
const MOST_GROWTH: u64 = 64;

const LANDMARKS: usize = 16;
/// There are none past this many steps, so that they keep little in memory.
const MOST_WORK_BEFORE_A_LANDMARK: u64 = 1 << 21;

pub(crate) struct Taken {
    pub steps: Vec<Step>,
    /// At the window's end.
    pub state: Value,
    pub replay: Replay,
}

/// What was seen of the window as it was given, while it was replayed.
pub(crate) struct Replay {
    /// What each entry took.
    pub work: Vec<u64>,
    /// Some states on the way, each with the number of entries that it has.
    pub landmarks: Vec<(usize, Value)>,
}

pub(crate) fn take(window: &Window, rewrites: &mut Vec<Rewrite>) -> Result<Taken, Error> {
    let mut steps = Vec::with_capacity(window.entries.len());
    let mut work = Vec::with_capacity(window.entries.len());
    let mut state = window.state.clone();
    let mut landmarks = Vec::new();
    let mut total_work = 0;
    let spacing = window.entries.len().div_ceil(LANDMARKS);
    for (index, entry) in window.entries.iter().enumerate() {
        if index.is_multiple_of(spacing) && total_work <= MOST_WORK_BEFORE_A_LANDMARK {
            landmarks.push((index, state.clone()));
        }
        let literal = entry.update.as_sequence();
        // Nearly all entries are like this, and need neither analysis nor the state before them.
        let is_plain = matches!(literal.as_deref(), Some([only]) if only.is_blind() || is_plain_edit(only));
        let before = (!is_plain).then(|| state.clone());
        let mut meter = Meter::default();
        state = replay_metered(state, [entry], &mut meter)?;
        work.push(meter.work());
        total_work += meter.work();
        let Some(before) = before else {
            steps.extend(literal.into_iter().flatten().map(|update| Step::new(index, update, false)));
            continue;
        };

        let failed = |error| Error::Replay(entry.timestamp, error);
        let mut rebuilt = None;
        if entry.timestamp > window.taken {
            // Substitution and guards repeat parts of the program, and so repeat their work.
            let mut meter = Meter::allowing(4 * meter.work() + 4 * entry.update.tree().len() as u64 + 4096);
            rebuilt = match first_taking(entry, &before, &state, window.resolve, rewrites, &mut meter) {
                Err(_) if meter.is_spent() => None,
                outcome => outcome.map_err(failed)?,
            };
        }
        match rebuilt.or(literal) {
            Some(sequence) => add_sequence(&mut steps, index, sequence, before).map_err(failed)?,
            None => add_whole(&mut steps, index, &entry.update),
        }
    }
    Ok(Taken { steps, state, replay: Replay { work, landmarks } })
}

fn is_plain_edit(update: &PointUpdate) -> bool {
    let is_constant = update.constant().is_some() && !update.is_guarded();
    update.combiner() == Combiner::Edit && is_constant && !update.target().has_wildcard()
}

/// A new entry as a sequence of point updates, if there is one that is not much longer than it.
fn first_taking(
    entry: &Entry,
    before: &Value,
    after: &Value,
    should_resolve: bool,
    rewrites: &mut Vec<Rewrite>,
    meter: &mut Meter,
) -> Result<Option<Vec<PointUpdate>>, barql::Error> {
    let mut updates = entry.update.incrementalize();
    let mut resolved = Vec::new();
    if should_resolve {
        (updates, resolved) = resolve(updates, before, after, meter)?;
    } else {
        for update in &updates {
            update.operand_metered(before, meter)?;
        }
    }
    let bytes = entry.update.tree().len() as u64;
    let size = updates.iter().map(PointUpdate::size).fold(0, u64::saturating_add);
    if size > (MOST_GROWTH * bytes).min(2 * bytes + (8 << 20)) {
        return Ok(None);
    }
    let Some(sequence) = barql::in_sequence(updates) else { return Ok(None) };

    let computed = sequence.iter().filter(|update| update.is_guarded() || update.constant().is_none());
    let computed: Vec<&PointUpdate> = computed.collect();
    if !computed.is_empty() {
        let longest = 256 + 2 * entry.update.tree().len();
        if !Program::from_sequence(computed).is_ok_and(|program| program.tree().len() <= longest)
            || Program::from_sequence(&sequence).is_err()
        {
            return Ok(None);
        }
    }
    let rewrite =
        |target| Rewrite { rule: Rule::Resolve, entry: entry.timestamp, target, other: None, query: None };
    rewrites.extend(resolved.into_iter().map(rewrite));
    Ok(Some(sequence))
}

fn add_sequence(
    steps: &mut Vec<Step>,
    entry: usize,
    sequence: Vec<PointUpdate>,
    mut state: Value,
) -> Result<(), barql::Error> {
    let is_arithmetic =
        |update: &PointUpdate| matches!(update.combiner(), Combiner::Add | Combiner::Multiply);
    // The state is followed only as far as exactness needs it.
    let last_arithmetic = sequence.iter().rposition(is_arithmetic);
    for (position, update) in sequence.into_iter().enumerate() {
        let exact = is_arithmetic(&update) && is_exact(&update, &state);
        if last_arithmetic.is_some_and(|last| position < last)
            && let Some(operand) = update.operand(&state)?
        {
            state = update.write(state, &operand)?;
        }
        steps.push(Step::new(entry, update, exact));
    }
    Ok(())
}

fn is_exact(update: &PointUpdate, state: &Value) -> bool {
    let is_safe = |value: &Value| value.is_null() || value.as_safe_integer().is_some();
    update.constant().is_some_and(|operand| {
        let stays_safe =
            |old: &Value| update.combiner().combine(old.clone(), operand).is_ok_and(|new| is_safe(&new));
        is_safe(operand) && update.target().all_values(state, |old| is_safe(old) && stays_safe(old))
    })
}

fn add_whole(steps: &mut Vec<Step>, entry: usize, program: &Program) {
    // It reads all that it names. Its point updates may claim wider targets than it writes, which
    // they then read too. The first step stands in front of the others, and carries all that.
    let (updates, mut reads) = (program.incrementalize(), program.reads());
    reads.extend(updates.iter().flat_map(PointUpdate::reads));
    for (place, update) in updates.into_iter().enumerate() {
        let reads = std::mem::take(&mut reads);
        steps.push(Step {
            entry,
            update,
            reads,
            place_in_whole: Some(place),
            exact: false,
            moved_from: None,
        });
    }
}

impl Step {
    fn new(entry: usize, update: PointUpdate, exact: bool) -> Self {
        Self { entry, reads: update.reads(), update, place_in_whole: None, exact, moved_from: None }
    }
}

/// The entries that the steps make up, and the window's holes.
pub(crate) fn rebuild(window: &Window, steps: &[Step]) -> Result<(Vec<Entry>, Timestamps), Error> {
    let entries = steps.chunk_by(|a, b| a.entry == b.entry).map(|steps| {
        let entry = &window.entries[steps[0].entry];
        if steps[0].place_in_whole.is_some() {
            return Ok(entry.clone());
        }
        let update = Program::from_sequence(steps.iter().map(|step| &step.update));
        Ok(Entry { update: update.map_err(|error| Error::Replay(entry.timestamp, error))?, ..entry.clone() })
    });
    // A move leaves no hole if what it moved into has itself been deleted.
    let moves = steps.iter().filter_map(|step| Some(step.moved_from?..window.entries[step.entry].timestamp));
    Ok((entries.collect::<Result<_, Error>>()?, window.holes.ranges().chain(moves).collect()))
}
