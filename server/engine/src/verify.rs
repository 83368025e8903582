//! Replays a document, and holds its snapshots, log and history to each other.

use std::collections::{BTreeMap, BTreeSet};

use barql::{Program, Value};
use compactor::{Entry, Time, Timestamp};

use crate::archive::{Mark, Size};
use crate::automata::Residents;
use crate::document::Document;
use crate::migration::{Migration, Refusal};
use crate::names::{Epoch, RunId};
use crate::problem::{Code, Problem};
use crate::reading::Reading;
use crate::receipts::Receipt;
use crate::revoke::Revocation;
use crate::storage::{self, Id, Records, Table};
use crate::versions::Version;
use crate::webhooks::Debts;

/// From how many true states, spread over the history, the log is replayed.
const SAMPLES: u64 = 32;

/// Returns what was checked.
pub fn verify_document(records: Records) -> Result<String, Problem> {
    let reading =
        Document::load(records, RunId("verify".into()), Epoch("verify".into()), Time::default())?.reading();
    let archive = &reading.archive;
    let records = &reading.records;

    let log: Vec<Entry> = reading.log(archive.base)?.collect::<storage::Result<_>>()?;
    let archived: Size = log.iter().take_while(|entry| entry.timestamp <= archive.end()).map(Size::of).sum();
    if !log.is_sorted_by(|a, b| a.timestamp < b.timestamp) || archived.entries != archive.log_size().entries {
        return Err(disagreement("the log's entries are not those that its segments list".into()));
    }
    let mut snapshots = Vec::new();
    for at in [archive.base, archive.snapshot] {
        let state = records.state(Table::Snapshots, at)?;
        check_replay(&reading, &log, at, &state, "the snapshot")?;
        snapshots.push((at, state));
    }
    Revocation::all(&reading)?;
    Debts::read(records)?;
    Residents::check(records)?;
    Migration::read(records)?;
    for refusal in Refusal::after(records, None) {
        refusal?;
    }
    for table in [Table::Receipts, Table::Migrated] {
        for receipt in records.scan::<Receipt>(table, Id::all()) {
            receipt?;
        }
    }
    let versions = Version::all(records)?;
    for version in &versions {
        snapshots.push((version.t, version.state(records)?));
    }
    let replayed = check_history(&reading, &log, &snapshots)?;
    let head = reading.head.t;
    let kept = reading.head.t.0 - archive.history.start.t.0;
    let entries = log.len();
    let versions = versions.len();
    Ok(format!(
        "head {head}, log {entries}, history {kept}, versions {versions}, replayed from {replayed} true states"
    ))
}

/// Sequences the history again. Returns from how many of its states the log was replayed.
fn check_history(
    reading: &Reading,
    log: &[Entry],
    snapshots: &[(Timestamp, Value)],
) -> Result<usize, Problem> {
    let archive = &reading.archive;
    let records = &reading.records;
    let start = reading.archive.history.start.t;
    let marks = records.scan::<Mark>(Table::Marks, Id::after(start)).map(|mark| mark.map(|mark| mark.t));
    let marks: BTreeSet<Timestamp> = marks.collect::<storage::Result<_>>()?;
    let mut expected: BTreeMap<Timestamp, Vec<&Value>> = BTreeMap::new();
    for (at, state) in snapshots {
        expected.entry(*at).or_default().push(state);
    }
    expected.entry(reading.head.t).or_default().push(&reading.state);

    let span = reading.head.t.0 - start.0;
    let samples = (0..SAMPLES).map(|n| Timestamp(start.0 + span * n / SAMPLES));
    let beside_holes =
        archive.holes.ranges().take(SAMPLES as usize).flat_map(|hole| [hole.start.previous(), hole.end]);
    let mut samples: BTreeSet<Timestamp> = samples.chain(beside_holes).collect();
    samples.retain(|&at| at >= start && archive.is_recoverable(at));

    let check = |at: Timestamp, state: &Value| {
        let marked = marks.contains(&at).then(|| records.state(Table::HistorySnapshots, at)).transpose()?;
        if expected.get(&at).into_iter().flatten().copied().chain(&marked).any(|stored| stored != state) {
            return Err(disagreement(format!("the history does not lead to the state stored for {at}")));
        }
        if samples.contains(&at) {
            check_replay(reading, log, at, state, "the history's state")
        } else {
            Ok(())
        }
    };
    let mut state = reading.state_at(start)?;
    check(start, &state)?;
    for entry in reading.history(start)? {
        let Entry { timestamp, update, written, .. } = entry?;
        if written.as_ref().is_some_and(Program::is_extended) && !reading.head.extended {
            return Err(disagreement(format!(
                "the head does not say that entry {timestamp} has extended forms"
            )));
        }
        // An effect is not held to the limits of an update.
        state = if written.is_some() { update.replay(state) } else { update.apply(&state) }
            .map_err(|error| disagreement(format!("entry {timestamp} of the history fails: {error}")))?;
        check(timestamp, &state)?;
    }
    Ok(samples.len())
}

fn check_replay(
    reading: &Reading,
    log: &[Entry],
    since: Timestamp,
    state: &Value,
    what: &str,
) -> Result<(), Problem> {
    let later = &log[log.partition_point(|entry| entry.timestamp <= since)..];
    match compactor::replay(state.clone(), later) {
        Ok(replayed) if replayed == reading.state => Ok(()),
        _ => Err(disagreement(format!("replaying the log on {what} at {since} does not give the head"))),
    }
}

fn disagreement(message: String) -> Problem {
    Problem::new(Code::Internal, message)
}
