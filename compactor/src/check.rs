//! Checks a plan by replay. This knows nothing of the rules: it only runs entries and compares states.
//!
//! The states that it starts from are those that the window as given passes through. Among new
//! entries these are the states as first sequenced.

use barql::Value;

use crate::{Entry, Error, Plan, Timestamp, Window, replay};

/// Unprotected timestamps to start from, besides the window's start.
const SAMPLES: u64 = 3;
/// The blind writes, or their worth, that any window may spend on its protected timestamps.
const LEAST_BUDGET: u64 = 1000;

pub(crate) fn check(window: &Window, plan: &Plan) -> Result<(), Error> {
    let end = window.entries.last().map_or(window.start, |entry| entry.timestamp);
    let protected = window.protected.within(window.start..end);
    let protected: Vec<Timestamp> = protected.iter().filter(|&t| !window.holes.contains(t)).collect();
    if let Some(&stranded) = protected.iter().find(|&&t| plan.holes.contains(t)) {
        return Err(Error::Mismatch(stranded));
    }
    if plan.entries == window.entries {
        return Ok(());
    }

    let span = end.0 - window.start.0;
    let samples = (0..=SAMPLES).map(|n| Timestamp(window.start.0 + span * n / (SAMPLES + 1)));
    let mut starts: Vec<Timestamp> = samples.filter(|&t| !plan.holes.contains(t)).collect();
    starts.extend(affordable(&protected, window, plan));
    starts.sort_unstable();
    starts.dedup();

    let (mut state, mut reached) = (window.state.clone(), 0);
    for start in starts {
        let reaches = through(window.entries, start);
        state = replay(state, &window.entries[reached..reaches])?;
        reached = reaches;
        let replayed = replay(state.clone(), &plan.entries[through(&plan.entries, start)..]);
        if !replayed.is_ok_and(|replayed| replayed == plan.state) {
            return Err(Error::Mismatch(start));
        }
    }
    Ok(())
}

/// How many of the entries are at or before `timestamp`.
fn through(entries: &[Entry], timestamp: Timestamp) -> usize {
    entries.partition_point(|entry| entry.timestamp <= timestamp)
}

/// All the protected timestamps, or an even spread of them if all would take quadratic time: a
/// replica that is slow to confirm protects every timestamp of a window.
fn affordable(protected: &[Timestamp], window: &Window, plan: &Plan) -> Vec<Timestamp> {
    let mut cost_from = vec![1; plan.entries.len() + 1];
    for (index, entry) in plan.entries.iter().enumerate().rev() {
        cost_from[index] = cost_from[index + 1] + cost(entry, &plan.state);
    }
    let total: u64 = protected.iter().map(|&t| cost_from[through(&plan.entries, t)]).sum();
    let budget = LEAST_BUDGET.max(window.entries.len() as u64 + 2 * cost_from[0]);
    protected.iter().copied().step_by(total.div_ceil(budget).max(1) as usize).collect()
}

/// Roughly what replaying an entry costs, in blind writes.
fn cost(entry: &Entry, state: &Value) -> u64 {
    let read = entry.update.reads().iter().map(|path| state.at(path.stem()).size() / 64).sum::<u64>();
    // A long entry may be thousands of composed edits.
    1 + read + entry.update.tree().len().saturating_sub(1024) as u64 / 4
}
