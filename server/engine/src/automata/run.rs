//! A machine that is fed a document's changes and times, in the one order that the history gives them.
//!
//! A timer comes before every entry whose time is not earlier. So it fires when such an entry is next, or when the
//! follower is at the head and the document has promised that no later entry will have an earlier time.

use std::collections::BTreeMap;
use std::sync::Arc;

use automata::{Event, Machine, Program};
use compactor::Time;

use super::automaton::Automaton;
use super::records::{Emitted, FAULT, numbered, value_of_a_fault};
use crate::feed::{Change, Cursor, Follower};
use crate::problem::Problem;
use crate::reading::Reading;
use crate::storage::{self, Records, Table};

const MOST_VALUE_BYTES: usize = 1 << 20;

pub(super) struct Run {
    pub follower: Follower,
    program: Program,
    /// How many events of each name it has been given.
    pub events: BTreeMap<Arc<str>, u64>,
    /// It starts at the time of the first entry.
    pub machine: Option<Machine>,
    /// A change that waits for earlier timers, with the cursor from before it.
    next: Option<(Cursor, Change)>,
    /// No entry after those that were fetched will have an earlier time.
    promised: Time,
}

impl Run {
    pub fn new(follower: Follower, program: Program, machine: Option<Machine>) -> Self {
        Self { follower, program, events: BTreeMap::new(), machine, next: None, promised: Time(0) }
    }

    pub fn fetch(&mut self, reading: &Reading, promised: Time) -> Result<(), Problem> {
        self.promised = promised;
        self.follower.fetch(reading)
    }

    /// Just after the last change that the machine has taken.
    pub fn cursor(&self) -> &Cursor {
        self.next.as_ref().map_or(self.follower.cursor(), |(before, _)| before)
    }

    pub fn is_at_the_head(&self) -> bool {
        self.next.is_none() && self.follower.is_at_the_head()
    }

    /// Gives the outputs of one change or one timer. Nothing, once it has gone through all that was fetched.
    pub fn step(&mut self, automaton: &Automaton) -> Result<Option<Vec<Emitted>>, Problem> {
        let mut out = Vec::new();
        let Some(machine) = &mut self.machine else {
            let Some(time) = self.follower.waiting_since() else { return Ok(None) };
            self.machine = Some(Machine::start(&self.program, time.0 as automata::Time, &mut out));
            return Ok(Some(emitted(out, None)));
        };
        if self.next.is_none() {
            let before = self.follower.cursor().clone();
            self.next = self.follower.next_change(None)?.map(|change| (before, change));
        }
        let until = match &self.next {
            Some((_, change)) => change.time,
            None if self.follower.is_at_the_head() => self.promised,
            None => return Ok(None),
        };
        if machine.fire(until.0 as automata::Time, &mut out) {
            return Ok(Some(emitted(out, None)));
        }
        let Some((_, change)) = self.next.take() else { return Ok(None) };
        match automaton.event_of(&change) {
            None => {}
            Some(Ok(event)) => {
                *self.events.entry(event.name.clone()).or_default() += 1;
                machine.take(&event, &mut out);
                // A timer that takes no time is a part of the answer to this entry.
                machine.advance(event.time, &mut out);
            }
            Some(Err(message)) => {
                let value = value_of_a_fault(&message);
                out.push(Event { time: change.time.0 as automata::Time, name: FAULT.into(), value });
            }
        }
        Ok(Some(emitted(out, Some(&change))))
    }
}

pub(super) fn emitted(events: Vec<Event>, cause: Option<&Change>) -> Vec<Emitted> {
    let each = |Event { time, name, value }: Event| {
        let output = Emitted {
            name,
            value: value.to_string(),
            time: Time(time as u64),
            t: cause.map(|change| change.t),
            author: cause.map(|change| change.author.clone()),
        };
        match output.value.len() > MOST_VALUE_BYTES {
            true => output.fault(format!("`{}` was left out, because its value has over 1 MiB", output.name)),
            false => output,
        }
    };
    events.into_iter().map(each).collect()
}

/// Nothing, if none has been saved or what was saved does not fit the program.
pub(super) fn saved_machine(
    records: &Records,
    name: &str,
    program: &Program,
) -> storage::Result<Option<Machine>> {
    let pages = records.scan(Table::Machines, numbered(name, 0..=u64::MAX));
    Ok(Machine::restore(program, pages.collect::<storage::Result<Vec<_>>>()?))
}
