//! Looking at an automaton without changing anything: trying it on a history, and seeing what it waits for.

use std::collections::BTreeMap;
use std::sync::Arc;

use automata::{Machine, Timer};
use compactor::{Time, Timestamp};

use super::automaton::Automaton;
use super::records::{Emitted, Residents, Standing};
use super::run::{Run, emitted, saved_machine};
use crate::feed::Follower;
use crate::problem::Problem;
use crate::reading::Reading;
use crate::storage::{self, Records};

const EVENTS_PER_STEP: usize = 1024;
const MOST_BYTES: usize = 8 << 20;

/// A run over the whole history, whose outputs go nowhere.
pub struct Trial {
    automaton: Arc<Automaton>,
    run: Run,
    most_outputs: usize,
    bytes: usize,
    /// The first of them.
    pub outputs: Vec<Emitted>,
    pub count: u64,
}

/// What a machine waits for.
#[derive(Default)]
pub struct Outlook {
    pub timers: Vec<Timer>,
    /// For each hot state, the violation that it would be if no more events came.
    pub hot: Vec<Emitted>,
}

impl Trial {
    /// If it has the name of one that runs in the document, its timers wait as long as they really did.
    pub fn new(automaton: Arc<Automaton>, reading: &Reading, most_outputs: usize) -> Result<Self, Problem> {
        let mut standing =
            Residents::read(&reading.records)?.automata.remove(&automaton.name).unwrap_or_default();
        let program = standing.progress.adopt(&automaton.program, reading.archive.history.start.time);
        let run = Run::new(Follower::new(reading, automaton.patterns(), None)?, program, None);
        Ok(Self { automaton, run, most_outputs, bytes: 0, outputs: Vec::new(), count: 0 })
    }

    pub fn fetch(&mut self, reading: &Reading, now: Time) -> Result<(), Problem> {
        self.run.fetch(reading, now)
    }

    /// Returns whether it has reached the head and the present.
    pub fn step(&mut self) -> Result<bool, Problem> {
        for _ in 0..EVENTS_PER_STEP {
            let Some(outputs) = self.run.step(&self.automaton)? else { return Ok(self.run.is_at_the_head()) };
            self.count += outputs.len() as u64;
            for output in outputs {
                if self.outputs.len() < self.most_outputs && self.bytes < MOST_BYTES {
                    self.bytes += output.value.len();
                    self.outputs.push(output);
                }
            }
        }
        Ok(false)
    }

    /// How many there have been of each that the program takes.
    pub fn events(&self) -> BTreeMap<&str, u64> {
        let count = |name| (name, self.run.events.get(name).copied().unwrap_or(0));
        self.automaton.program.inputs().into_iter().map(count).collect()
    }

    pub fn reached(&self) -> Timestamp {
        self.run.cursor().revision.t
    }

    pub fn outlook(&self, most: usize) -> Outlook {
        Outlook::of(self.run.machine.as_ref(), most)
    }
}

impl Outlook {
    /// From the saved state, which may be changing.
    pub fn read(
        records: &Records,
        automaton: &Automaton,
        standing: &Standing,
        most: usize,
    ) -> storage::Result<Self> {
        let is_its_own = standing.progress.fingerprint == automaton.fingerprint();
        let machine =
            if is_its_own { saved_machine(records, &automaton.name, &automaton.program)? } else { None };
        Ok(Self::of(machine.as_ref(), most))
    }

    fn of(machine: Option<&Machine>, most: usize) -> Self {
        let Some(machine) = machine else { return Self::default() };
        let mut hot = machine.unfinished();
        hot.truncate(most);
        Self { timers: machine.timers().take(most).collect(), hot: emitted(hot, None) }
    }
}
