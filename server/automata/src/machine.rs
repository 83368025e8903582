//! One run of a program, in either language.
//!
//! What a machine gives depends only on the events and times that it has taken. It does not depend on how the
//! times were divided among calls, nor on whether the machine was saved and restored in between.

use serde::{Deserialize, Serialize};

use crate::program::{Compiled, Program};
use crate::{Event, Page, Time, Timer, monitor, trigger};

pub struct Machine {
    running: Running,
    clock: Time,
}

enum Running {
    Trigger(trigger::Groups),
    Monitors(monitor::Configuration),
}

/// Page 0.
#[derive(Serialize, Deserialize)]
struct Header {
    clock: Time,
}

impl Machine {
    pub fn start(program: &Program, time: Time, out: &mut Vec<Event>) -> Self {
        let running = match &program.compiled {
            Compiled::Trigger(it) => {
                Running::Trigger(trigger::Groups::start(it.clone(), program.earlier.clone(), time, out))
            }
            Compiled::Monitors(it) => Running::Monitors(monitor::Configuration::start(it.clone())),
        };
        Self { running, clock: time }
    }

    /// The timers that are due by the event's time fire first. An event from the past counts as happening now.
    pub fn take(&mut self, event: &Event, out: &mut Vec<Event>) {
        self.advance(event.time, out);
        match &mut self.running {
            Running::Trigger(groups) => groups.take(event, self.clock, out),
            Running::Monitors(configuration) => configuration.take(event, self.clock, out),
        }
    }

    pub fn advance(&mut self, until: Time, out: &mut Vec<Event>) {
        while self.fire(until, out) {}
        self.clock = self.clock.max(until);
    }

    /// Fires the next timer, if it is due by `until`. Returns whether it did.
    pub fn fire(&mut self, until: Time, out: &mut Vec<Event>) -> bool {
        let Running::Trigger(groups) = &mut self.running else { return false };
        let fired = groups.fire(until.max(self.clock), out);
        self.clock = fired.unwrap_or(self.clock);
        fired.is_some()
    }

    pub fn clock(&self) -> Time {
        self.clock
    }

    /// In the order in which they will fire.
    pub fn timers(&self) -> Box<dyn ExactSizeIterator<Item = Timer> + '_> {
        match &self.running {
            Running::Trigger(groups) => Box::new(groups.timers()),
            Running::Monitors(_) => Box::new(std::iter::empty()),
        }
    }

    /// The violations that there would be if the events ended here, which is one for each hot state.
    pub fn unfinished(&self) -> Vec<Event> {
        match &self.running {
            Running::Trigger(_) => Vec::new(),
            Running::Monitors(configuration) => configuration.unfinished(self.clock),
        }
    }

    /// How many groups or states are live.
    pub fn live(&self) -> usize {
        match &self.running {
            Running::Trigger(groups) => groups.slots.len(),
            Running::Monitors(configuration) => configuration.slots.len(),
        }
    }

    /// About how many bytes they take.
    pub fn memory(&self) -> u64 {
        match &self.running {
            Running::Trigger(groups) => groups.slots.memory(),
            Running::Monitors(configuration) => configuration.slots.memory(),
        }
    }

    /// The pages that have changed since it was last saved, so that saving costs what has happened meanwhile.
    pub fn save(&mut self) -> Vec<Page> {
        let mut pages = match &mut self.running {
            Running::Trigger(groups) => groups.slots.save(),
            Running::Monitors(configuration) => configuration.slots.save(),
        };
        pages.push(Page { number: 0, text: serde_json::to_string(&Header { clock: self.clock }).ok() });
        pages
    }

    /// From the latest text of each page. Nothing, if they are not those of a machine with this program.
    pub fn restore(program: &Program, pages: impl IntoIterator<Item = (usize, String)>) -> Option<Self> {
        let (header, pages): (Vec<_>, Vec<_>) = pages.into_iter().partition(|(number, _)| *number == 0);
        let Header { clock } = serde_json::from_str(&header.first()?.1).ok()?;
        let running = match &program.compiled {
            Compiled::Trigger(it) => {
                Running::Trigger(trigger::Groups::restore(it.clone(), program.earlier.clone(), &pages)?)
            }
            Compiled::Monitors(it) => Running::Monitors(monitor::Configuration::restore(it.clone(), &pages)?),
        };
        Some(Self { running, clock })
    }
}
