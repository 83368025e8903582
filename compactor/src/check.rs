//! Checks a plan by replay. This knows nothing of the rules: it only runs entries and compares states.
//!
//! The states that it starts from are those that the window as given passes through. Among new
//! entries these are the states as first sequenced.

use barql::Meter;

use crate::take::Replay;
use crate::{Entry, Error, Plan, Timestamp, Window, replay, replay_metered};

/// Unprotected timestamps to start from, besides the window's start.
const SAMPLES: u64 = 3;
/// The blind writes, or their worth, that any window may spend on its samples, and on its protected timestamps.
const LEAST_BUDGET: u64 = 1000;
/// What a blind write costs, or a little more.
const STEPS_PER_WRITE: u64 = 64;
/// Comparing what this many writes changed costs about as much as making one.
const COMPARED_PER_WRITE: u64 = 4;

/// Returns the steps that the plan's entries take.
pub(crate) fn check(window: &Window, plan: &Plan, seen: &Replay) -> Result<u64, Error> {
    let Replay { work: work_of_each, landmarks } = seen;
    let work_as_written: u64 = work_of_each.iter().sum();
    let end = window.entries.last().map_or(window.start, |entry| entry.timestamp);
    let protected = window.protected.within(window.start..end);
    let protected: Vec<Timestamp> = protected.iter().filter(|&t| !window.holes.contains(t)).collect();
    if let Some(&stranded) = protected.iter().find(|&&t| plan.holes.contains(t)) {
        return Err(Error::Mismatch(stranded));
    }
    if plan.entries == window.entries {
        return Ok(work_as_written);
    }

    let span = end.0 - window.start.0;
    let samples = (1..=SAMPLES).map(|n| Timestamp(window.start.0 + span * n / (SAMPLES + 1)));
    let samples: Vec<Timestamp> = samples.filter(|&t| !plan.holes.contains(t)).collect();
    let mut starts: Vec<Timestamp> =
        [window.start].into_iter().filter(|&t| !plan.holes.contains(t)).collect();
    for candidates in [samples, protected] {
        starts.extend(affordable(&candidates, window, plan, work_of_each));
    }
    starts.sort_unstable();
    starts.dedup();

    // A replay may start by freeing a state, or copying parts of one, that the first did not have to.
    let bytes: u64 = plan.entries.iter().map(|entry| entry.update.tree().len() as u64).sum();
    let mut state = window.state.clone();
    let mut reached = 0;
    let mut most_work = 0;
    for start in starts {
        let reaches = through(window.entries, start);
        if let Some((count, known)) =
            landmarks.iter().rfind(|(count, _)| (reached + 1..=reaches).contains(count))
        {
            state = known.clone();
            reached = *count;
        }
        state = replay(state, &window.entries[reached..reaches])?;
        reached = reaches;

        let mut meter = Meter::allowing(8 * (work_as_written + bytes) + state.memory() + (1 << 16));
        let later = &plan.entries[through(&plan.entries, start)..];
        match replay_metered(state.clone(), later, &mut meter) {
            Ok(replayed) if replayed == plan.state => most_work = most_work.max(meter.work()),
            _ if meter.is_spent() => return Err(Error::TooCostly),
            _ => return Err(Error::Mismatch(start)),
        }
    }
    Ok(most_work)
}

/// How many of the entries are at or before `timestamp`.
fn through(entries: &[Entry], timestamp: Timestamp) -> usize {
    entries.partition_point(|entry| entry.timestamp <= timestamp)
}

/// All of some timestamps, or an even spread of them if all would cost more than replaying the window and the plan
/// once. A replica that is slow to confirm protects every timestamp of a window.
fn affordable(
    candidates: &[Timestamp],
    window: &Window,
    plan: &Plan,
    work_of_each: &[u64],
) -> Vec<Timestamp> {
    let mut cost_from = vec![1; plan.entries.len() + 1];
    for (index, entry) in plan.entries.iter().enumerate().rev() {
        let work = work_of_each[through(window.entries, entry.timestamp) - 1];
        cost_from[index] = cost_from[index + 1] + cost(entry, work);
    }
    // However short a replay is, its result shares with the plan's state only what the window left alone.
    let comparing = cost_from[0] / COMPARED_PER_WRITE;
    let total: u64 = candidates.iter().map(|&t| cost_from[through(&plan.entries, t)] + comparing).sum();
    let budget = LEAST_BUDGET.max(window.entries.len() as u64 + cost_from[0]);
    candidates.iter().copied().step_by(total.div_ceil(budget).max(1) as usize).collect()
}

/// Roughly what replaying an entry costs, in blind writes. It took `work` before it was rewritten.
fn cost(entry: &Entry, work: u64) -> u64 {
    // A long entry may be thousands of composed edits.
    1 + work / STEPS_PER_WRITE + entry.update.tree().len().saturating_sub(1024) as u64 / 4
}

#[test]
fn short_replays_at_the_end_of_a_long_window_are_few_since_each_is_compared_whole() {
    let write = |t| Entry {
        timestamp: Timestamp(t),
        time: crate::Time(0),
        author: "".into(),
        update: format!("k{t} := 1").parse().unwrap(),
        written: None,
    };
    let entries: Vec<Entry> = (1..=10_000).map(write).collect();
    let (start, state, none) = (Timestamp::ZERO, barql::Value::Null, &crate::Timestamps::default());
    let plan = Plan {
        entries: entries.clone(),
        holes: none.clone(),
        rewrites: vec![],
        state: state.clone(),
        work: 0,
    };
    let window =
        Window { start, state, entries: &entries, taken: start, holes: none, protected: none, resolve: true };
    let protected: Vec<Timestamp> = (9_800..10_000).map(Timestamp).collect();
    assert_eq!(affordable(&protected, &window, &plan, &[1; 10_000]).len(), 8);
}
