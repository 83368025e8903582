//! One automaton at work on one document, as a state machine. Its driver has it fetch and step, and takes each
//! [`Advance`] to the document's host. If that fails, the driver drops the watch and begins another.

use std::sync::Arc;

use automata::Page;
use compactor::{Time, Timestamp};

use super::automaton::Automaton;
use super::records::{Emitted, Progress, id_of, numbered};
use super::run::{Run, saved_machine};
use crate::feed::Follower;
use crate::json::json;
use crate::problem::{Code, Problem};
use crate::reading::Reading;
use crate::storage::{Batch, Table};

/// A step ends after this many changes and timers, or once it has this many outputs or bytes of them.
const MOST_EVENTS_PER_STEP: usize = 8192;
const ENOUGH_OUTPUTS: usize = 64;
const ENOUGH_BYTES: usize = 16 << 10;

pub struct Watch {
    automaton: Arc<Automaton>,
    run: Run,
    /// As of the last advance.
    progress: Progress,
    pages: Batch,
    outputs: Vec<Emitted>,
    has_caught_up: bool,
}

/// What a watch has done since its last one.
pub struct Advance {
    pub(super) progress: Progress,
    pub(super) pages: Batch,
    pub(super) outputs: Vec<Emitted>,
    /// The watch is ending, unless the document has more for it.
    pub(super) may_rest: bool,
}

impl Watch {
    /// Goes on from the saved state. If that is of another program, it starts from as early as the history goes,
    /// and is quiet about all that the other had seen.
    pub fn begin(
        automaton: Arc<Automaton>,
        mut progress: Progress,
        reading: &Reading,
    ) -> Result<Self, Problem> {
        let is_its_own = progress.fingerprint == automaton.fingerprint();
        let program = progress.adopt(&automaton.program, reading.archive.history.start.time);
        let machine =
            if is_its_own { saved_machine(&reading.records, &automaton.name, &program)? } else { None };
        let mut pages = reading.records.batch();
        let mut outputs = Vec::new();
        let from_the_start = || Follower::new(reading, automaton.patterns(), None);
        let follower = if machine.is_some() {
            match Follower::new(reading, automaton.patterns(), Some(&progress.cursor)) {
                Err(problem) if problem.code == Code::Expired => {
                    outputs.push(gap(progress.cursor.revision.t, reading));
                    from_the_start()?
                }
                follower => follower?,
            }
        } else {
            pages.remove_range(Table::Machines, numbered(&automaton.name, 0..=u64::MAX));
            let is_inside_an_entry = progress.cursor.changes > 0;
            let seen = Timestamp(progress.cursor.revision.t.0 + u64::from(is_inside_an_entry));
            progress.quiet_through = progress.quiet_through.max(seen);
            progress.quiet_until = progress.quiet_until.max(progress.clock);
            from_the_start()?
        };
        let mut run = Run::new(follower, program, machine);
        run.fetch(reading, reading.head.floor)?;
        Ok(Self { automaton, run, progress, pages, outputs, has_caught_up: false })
    }

    /// Fails if the history has expired past it. A new watch then goes on from where the history starts.
    pub fn fetch(&mut self, reading: &Reading) -> Result<(), Problem> {
        self.run.fetch(reading, reading.head.floor)
    }

    pub fn step(&mut self) -> Result<(), Problem> {
        let Progress { quiet_through, quiet_until, .. } = self.progress;
        let is_new = |output: &Emitted| output.t.map_or(output.time > quiet_until, |t| t > quiet_through);
        self.has_caught_up = false;
        for _ in 0..MOST_EVENTS_PER_STEP {
            let Some(outputs) = self.run.step(&self.automaton)? else {
                self.has_caught_up = self.run.is_at_the_head();
                break;
            };
            self.outputs.extend(outputs.into_iter().filter(is_new));
            if self.outputs.len() >= ENOUGH_OUTPUTS || bytes_of(&self.outputs) >= ENOUGH_BYTES {
                break;
            }
        }
        Ok(())
    }

    /// Whether it has been through every entry and every timer that its last reading allowed.
    pub fn has_caught_up(&self) -> bool {
        self.has_caught_up
    }

    pub fn has_outputs(&self) -> bool {
        !self.outputs.is_empty()
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.run.machine.as_ref()?.timers().next().map(|timer| Time(timer.time as u64))
    }

    pub fn memory(&self) -> u64 {
        self.run.machine.as_ref().map_or(0, automata::Machine::memory)
    }

    pub fn advance(&mut self, may_rest: bool) -> Advance {
        let empty = Batch::new(self.pages.document.clone());
        let mut pages = std::mem::replace(&mut self.pages, empty);
        self.progress.fingerprint = self.automaton.fingerprint();
        self.progress.cursor = self.run.cursor().clone();
        self.progress.next_timer = self.next_timer();
        if let Some(machine) = &mut self.run.machine {
            self.progress.clock = Time(machine.clock() as u64);
            self.progress.live = machine.live();
            self.progress.timers = machine.timers().len();
            let mut saved = machine.save();
            // A removal looks through the puts that are before it.
            saved.sort_by_key(|page| page.text.is_some());
            for Page { number, text } in saved {
                let id = id_of(&self.automaton.name, number as u64);
                match text {
                    Some(text) => pages.put_json(Table::Machines, id, json(&(number, text))),
                    None => pages.remove(Table::Machines, id),
                }
            }
        }
        let outputs = std::mem::take(&mut self.outputs);
        Advance { progress: self.progress.clone(), pages, outputs, may_rest: may_rest && self.has_caught_up }
    }
}

impl Advance {
    /// About those that its host has to read or write as JSON.
    pub fn bytes(&self) -> usize {
        bytes_of(&self.outputs)
    }
}

fn bytes_of(outputs: &[Emitted]) -> usize {
    outputs.iter().map(|output| 128 + output.value.len()).sum()
}

fn gap(seen: Timestamp, reading: &Reading) -> Emitted {
    let start = reading.archive.history.start;
    let nothing = Emitted { name: "".into(), value: String::new(), time: start.time, t: None, author: None };
    nothing.fault(format!(
        "the entries from {} to {} had expired before it could see them",
        seen.next(),
        start.t
    ))
}
