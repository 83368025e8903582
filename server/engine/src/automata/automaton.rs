//! A program, with the changes that are its events and the places that its outputs go to.

use std::collections::BTreeMap;
use std::sync::Arc;

use automata::{Event, Language};
use barql::{Key, Program, Value};
use uuid::Uuid;

use crate::access::{Mistake, name_matches};
use crate::changes::Pattern;
use crate::feed::Change;
use crate::json::json;
use crate::names::DocName;

const AUTHOR_PREFIX: &str = "automaton:";
/// It goes up when a saved state would mean something else to the same program. States are then made afresh.
const STATE_FORMAT: u32 = 1;

pub struct Automaton {
    pub name: Arc<str>,
    pub docs: String,
    pub program: automata::Program,
    /// If there is one, it leaves a document alone until that has this key.
    pub waits_for_key: Option<Key>,
    /// An entry's changes are taken in this order.
    inputs: Vec<Input>,
    routes: BTreeMap<Arc<str>, Route>,
    /// Of all that its state depends on.
    fingerprint: Uuid,
}

/// An input as it is written.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub path: Option<String>,
    pub when: Option<String>,
    pub value: Option<String>,
}

struct Input {
    name: Arc<str>,
    path: Pattern,
    when: Option<Program>,
    value: Option<Program>,
}

pub enum Route {
    Update(Program),
    Webhook(Arc<str>),
}

pub fn is_an_automaton(author: &str) -> bool {
    author.starts_with(AUTHOR_PREFIX)
}

impl Route {
    pub fn update(source: &str) -> Result<Self, Mistake> {
        let update = Mistake::program_without_slips("update", source, &["event", "user", "now", "t"])?;
        match update.is_constant() {
            true => Err(Mistake::new("update", "this is plain data, not an update such as `count += 1`")),
            false => Ok(Self::Update(update)),
        }
    }
}

impl Automaton {
    /// It has no inputs or routes yet.
    pub fn new(name: Arc<str>, docs: String, program: automata::Program) -> Self {
        let fingerprint = Uuid::new_v5(&Uuid::from_u128(STATE_FORMAT.into()), program.essence().as_bytes());
        Self {
            name,
            docs,
            program,
            waits_for_key: None,
            inputs: Vec::new(),
            routes: BTreeMap::new(),
            fingerprint,
        }
    }

    pub fn add_input(&mut self, name: &str, source: &Source) -> Result<(), Mistake> {
        let key = format!("inputs.{name}");
        check_name(&key, name, &self.program.inputs())?;
        let input = Input::new(name, source).map_err(|mistake| mistake.within(&key))?;
        if input.value.is_none() {
            let value = input.path.names().map(|_| serde_json::Value::Null).collect();
            if let Some(cause) = self.program.misfit(&Event { time: 0, name: name.into(), value }) {
                return Err(Mistake::new(&key, format!("{cause}, so give it a `value` that lists them")));
            }
        }
        let programs = [&input.when, &input.value].map(|program| program.as_ref().map(Program::tree));
        self.fingerprint =
            Uuid::new_v5(&self.fingerprint, json(&(name, input.path.to_string(), programs)).as_bytes());
        self.inputs.push(input);
        Ok(())
    }

    pub fn add_route(&mut self, name: &str, route: Route) -> Result<(), Mistake> {
        let names = [self.program.outputs(), vec![self.program.language().error_name()]].concat();
        check_name(&format!("outputs.{name}"), name, &names)?;
        self.routes.insert(name.into(), route);
        Ok(())
    }

    pub fn warnings(&self) -> Vec<String> {
        let unrouted = self.program.outputs().into_iter().filter(|name| !self.routes.contains_key(*name));
        let unrouted =
            unrouted.map(|name| format!("there is no `outputs.{name}`, so that event goes nowhere"));
        self.warnings_of_a_trial().into_iter().chain(unrouted).collect()
    }

    /// The program's own, and one for each of its inputs that nothing feeds.
    pub fn warnings_of_a_trial(&self) -> Vec<String> {
        let is_fed = |name: &&str| self.inputs.iter().any(|input| *input.name == **name);
        let unfed = self.program.inputs().into_iter().filter(|name| !is_fed(name));
        let unfed = unfed.map(|name| format!("there is no `inputs.{name}`, so that event never happens"));
        self.program.warnings().iter().map(ToString::to_string).chain(unfed).collect()
    }

    pub fn covers(&self, document: &DocName) -> bool {
        name_matches(&self.docs, document.as_str())
    }

    pub fn author(&self) -> Arc<str> {
        format!("{AUTHOR_PREFIX}{}", self.name).into()
    }

    pub fn fingerprint(&self) -> String {
        self.fingerprint.simple().to_string()
    }

    pub fn route(&self, output: &str) -> Option<&Route> {
        self.routes.get(output)
    }

    pub fn webhooks(&self) -> impl Iterator<Item = &Arc<str>> {
        self.routes
            .values()
            .filter_map(|route| if let Route::Webhook(name) = route { Some(name) } else { None })
    }

    pub(super) fn patterns(&self) -> Vec<Pattern> {
        self.inputs.iter().map(|input| input.path.clone()).collect()
    }

    /// Nothing, if the input's `when` is anything but true.
    pub(super) fn event_of(&self, change: &Change) -> Option<Result<Event, String>> {
        let Input { name, when, value, .. } = &self.inputs[change.pattern];
        if when.as_ref().is_some_and(|when| !change.meets(when)) {
            return None;
        }
        let value = match (value, self.program.language()) {
            (Some(value), _) => change.evaluate(value).map_err(|error| error.to_string()),
            (None, Language::EventScript) => Ok(change.new.clone()),
            (None, Language::Daut) => {
                Ok(Value::Array(change.keys.iter().map(|(_, key)| key.clone()).collect()))
            }
        };
        let value = value
            .and_then(|value| serde_json::from_str(&value.to_string()).map_err(|error| error.to_string()));
        let event = value
            .map(|value| Event { time: change.time.0 as automata::Time, name: name.clone(), value })
            .map_err(|cause| format!("its `value` fails at {}: {cause}", change.path))
            .and_then(|event| self.program.misfit(&event).map_or(Ok(event), Err));
        Some(event.map_err(|cause| format!("`{name}` was left out, because {cause}")))
    }
}

impl std::fmt::Debug for Automaton {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Automaton").field("name", &self.name).finish_non_exhaustive()
    }
}

impl Input {
    fn new(name: &str, Source { path, when, value }: &Source) -> Result<Self, Mistake> {
        let path = Mistake::pattern(path.as_deref(), &Change::VARIABLES)?;
        let program = |key, source: &Option<String>| {
            source.as_deref().map(|it| Change::program(key, it, &path)).transpose()
        };
        Ok(Self { name: name.into(), when: program("when", when)?, value: program("value", value)?, path })
    }
}

fn check_name(key: &str, name: &str, names: &[&str]) -> Result<(), Mistake> {
    match names {
        _ if names.contains(&name) => Ok(()),
        [] => Err(Mistake::new(key, "the program has no such events")),
        _ => Err(Mistake::new(key, format!("the program has no such event; it has {}", names.join(", ")))),
    }
}
