//! The live states of a program's monitors.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;
use smallvec::SmallVec;

use super::atom::{Atom, spelled};
use super::index::Index;
use super::step::Step;
use super::{ERROR, Kind, Monitors, arguments_in};
use crate::slots::{Part, Slots};
use crate::{Event, Time, limits};

pub(super) type Atoms = SmallVec<[Atom; 3]>;

pub(crate) struct Configuration {
    pub(super) monitors: Arc<Monitors>,
    pub slots: Slots<State>,
    indexes: Vec<Index>,
    next_serial: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct State {
    pub(super) kind: usize,
    pub(super) values: Atoms,
    /// Violations are reported in this order, which is that of the states' ages.
    pub(super) serial: u64,
}

impl Part for State {
    fn memory(&self) -> u64 {
        192 + self.values.iter().map(|atom| size_of::<Atom>() as u64 + atom.bytes()).sum::<u64>()
    }
}

impl Configuration {
    fn new(monitors: Arc<Monitors>, slots: Slots<State>) -> Self {
        let indexes = monitors.indexes.iter().map(|_| Index::default()).collect();
        Self { monitors, slots, indexes, next_serial: 0 }
    }

    pub fn start(monitors: Arc<Monitors>) -> Self {
        let mut configuration = Self::new(monitors.clone(), Slots::new());
        for (kind, _) in monitors.kinds.iter().enumerate().filter(|(_, kind)| kind.is_initial) {
            configuration.add(kind, Atoms::new());
        }
        configuration
    }

    pub fn restore(monitors: Arc<Monitors>, pages: &[(usize, String)]) -> Option<Self> {
        let mut configuration = Self::new(monitors, Slots::restore(pages)?);
        let Self { monitors, slots, indexes, next_serial } = &mut configuration;
        for (slot, state) in slots.iter() {
            let kind =
                monitors.kinds.get(state.kind).filter(|it| it.parameters.len() == state.values.len())?;
            for index in &kind.indexes {
                indexes[*index].add(monitors.key(*index, &state.values), slot);
            }
            *next_serial = state.serial.checked_add(1)?.max(*next_serial);
        }
        Some(configuration)
    }

    pub fn take(&mut self, event: &Event, now: Time, out: &mut Vec<Event>) {
        let arguments: Atoms = arguments_in(&event.value).iter().map(Atom::of).collect();
        let mut report = |kind: &Kind, values: &[Atom], why: &str| {
            out.push(violation(kind, values, Some(spelled(&event.name, &arguments)), why, now));
        };
        let Some(step) = Step::work_out(self, &event.name, &arguments) else {
            let message = format!("this event takes over {} steps, so it was left out", limits::STEPS);
            let value = json!({"event": spelled(&event.name, &arguments), "message": message});
            return out.push(Event { time: now, name: ERROR.into(), value });
        };
        for (slot, why) in &step.errors {
            let state = &self.slots[*slot];
            report(&self.monitors.kinds[state.kind], &state.values, why);
        }
        for slot in step.left {
            self.remove(slot);
        }
        for state in step.entered {
            if self.has(self.monitors.kinds[state.kind].indexes[0], &state.values) {
                continue;
            }
            match self.slots.check_room(&state, "states") {
                Ok(()) => self.add(state.kind, state.values),
                Err(limit) => {
                    report(
                        &self.monitors.kinds[state.kind],
                        &state.values,
                        &format!("was not entered: {limit}"),
                    );
                }
            }
        }
    }

    /// Those that may have this key in an index.
    pub(super) fn candidates<'a>(&self, index: usize, key: impl Iterator<Item = &'a Atom>) -> &[usize] {
        self.indexes[index].find(key)
    }

    pub(super) fn has(&self, index: usize, key: &[Atom]) -> bool {
        let has_the_key = |slot: &usize| self.monitors.key(index, &self.slots[*slot].values).eq(key);
        self.candidates(index, key.iter()).iter().any(has_the_key)
    }

    fn add(&mut self, kind: usize, values: Atoms) {
        let slot = self.slots.insert(State { kind, values, serial: self.next_serial });
        self.next_serial += 1;
        for index in &self.monitors.kinds[kind].indexes {
            self.indexes[*index].add(self.monitors.key(*index, &self.slots[slot].values), slot);
        }
    }

    fn remove(&mut self, slot: usize) {
        let Some(State { kind, values, .. }) = self.slots.remove(slot) else { return };
        for index in &self.monitors.kinds[kind].indexes {
            self.indexes[*index].remove(self.monitors.key(*index, &values), slot);
        }
    }

    pub fn unfinished(&self, now: Time) -> Vec<Event> {
        let kinds = &self.monitors.kinds;
        let mut hot: Vec<&State> =
            self.slots.iter().map(|(_, it)| it).filter(|it| kinds[it.kind].is_hot).collect();
        hot.sort_unstable_by_key(|state| state.serial);
        hot.iter()
            .map(|it| violation(&kinds[it.kind], &it.values, None, "is hot, and was never left", now))
            .collect()
    }
}

impl Monitors {
    fn key<'a>(&'a self, index: usize, values: &'a [Atom]) -> impl Iterator<Item = &'a Atom> {
        self.indexes[index].parameters.iter().map(|parameter| &values[*parameter])
    }
}

fn violation(kind: &Kind, values: &[Atom], event: Option<String>, why: &str, time: Time) -> Event {
    let state = spelled(&kind.name.text, values);
    let message = match &event {
        Some(event) => format!("on {event}, {state} {why}"),
        None => format!("{state} {why}"),
    };
    let value = json!({"monitor": kind.monitor, "state": state, "event": event, "message": message});
    Event { time, name: ERROR.into(), value }
}
