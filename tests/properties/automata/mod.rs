//! Triggers and monitors, apart from the server. The simulation has them on a document.

mod limits;
mod monitor_model;
mod monitors;
mod trigger_model;
mod triggers;

use std::collections::BTreeMap;

use automata::{Event, Language, Machine, Page, Program, Time};
use serde_json::{Value as Json, json};

/// A machine with what it has saved.
struct Running {
    program: Program,
    machine: Machine,
    pages: BTreeMap<usize, String>,
    out: Vec<Event>,
}

impl Running {
    fn start(program: Program, time: Time) -> Self {
        let mut out = Vec::new();
        Self { machine: Machine::start(&program, time, &mut out), program, pages: BTreeMap::new(), out }
    }

    fn of(language: Language, source: &str) -> Self {
        Self::start(Program::load(language, source).unwrap_or_else(|error| panic!("{error}\n{source}")), 0)
    }

    fn take(&mut self, time: Time, name: &str, value: Json) {
        self.machine.take(&Event { time, name: name.into(), value }, &mut self.out);
    }

    fn advance(&mut self, time: Time) {
        self.machine.advance(time, &mut self.out);
    }

    fn restart(&mut self) {
        for Page { number, text } in self.machine.save() {
            match text {
                Some(text) => self.pages.insert(number, text),
                None => self.pages.remove(&number),
            };
        }
        self.machine = Machine::restore(&self.program, self.pages.clone()).unwrap();
    }

    /// Each as its time, its name and its value, or for an `$error` its code.
    fn outputs(&mut self) -> Json {
        let brief =
            |Event { time, name, value }: Event| json!([time, name, value.get("code").unwrap_or(&value)]);
        self.out.drain(..).map(brief).collect()
    }
}

fn error_of(language: Language, source: &str) -> String {
    Program::load(language, source).err().unwrap_or_else(|| panic!("this loads: {source}")).to_string()
}
