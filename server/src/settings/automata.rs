//! `[[automata]]`

use std::path::Path;
use std::sync::Arc;

use automata::{Language, Program};
use engine::access::Mistake;
use engine::automata::{Automaton, Route, Source};
use engine::encoding::decode_text;

use super::Endpoint;
use super::tables::{Table, Tables};

const KEYS: &[&str] = &["name", "docs", "program", "inputs.*", "outputs.*"];

/// A program's file is named from this `directory`.
pub(super) fn read(tables: &Tables, directory: &Path) -> Result<Vec<Arc<Automaton>>, String> {
    tables.check_names(KEYS, "automaton")?;
    tables.each(KEYS, |table| automaton(table, directory))
}

/// For once all the settings have been read.
pub(super) fn check_webhooks(tables: &Tables, endpoints: &[Arc<Endpoint>]) -> Result<(), String> {
    let check = |table: &Table| {
        for (output, route) in table.within("outputs", &["update", "webhook"])? {
            if let Some(name) =
                route.text("webhook").filter(|name| !endpoints.iter().any(|it| *it.name == **name))
            {
                let cause = format!("no [[webhooks]] is named {name:?}");
                return Err(Mistake::new(&format!("outputs.{output}.webhook"), cause));
            }
        }
        Ok(())
    };
    tables.each(KEYS, check).map(drop)
}

fn automaton(table: &Table, directory: &Path) -> Result<Automaton, Mistake> {
    let program = table.read("program", |file| program(&directory.join(file)))?;
    let docs = table.read("docs", |docs| Ok(docs.to_owned()))?;
    let mut automaton = Automaton::new(table.name()?, docs, program);
    for (name, input) in table.within("inputs", &["path", "when", "value"])? {
        let [path, when, value] = ["path", "when", "value"].map(|key| input.text(key).map(str::to_owned));
        automaton.add_input(name, &Source { path, when, value })?;
    }
    for (name, output) in table.within("outputs", &["update", "webhook"])? {
        let key = format!("outputs.{name}");
        let route = match (output.text("update"), output.text("webhook")) {
            (Some(update), None) => Route::update(update).map_err(|mistake| mistake.within(&key))?,
            (None, Some(webhook)) => Route::Webhook(webhook.into()),
            _ => return Err(Mistake::new(&key, "it needs either `update` or `webhook`, and not both")),
        };
        automaton.add_route(name, route)?;
    }
    Ok(automaton)
}

fn program(file: &Path) -> Result<Program, String> {
    let load = || {
        let (language, source) = read_program(file)?;
        Program::load(language, &source).map_err(|error| error.to_string())
    };
    load().map_err(|cause| format!("{}: {cause}", file.display()))
}

/// Its name gives its language.
pub fn read_program(file: &Path) -> Result<(Language, String), String> {
    let language = file.extension().and_then(|extension| Language::of_extension(extension.to_str()?));
    let language =
        language.ok_or("a program's name must end in `.es` for a trigger, or in `.daut` for a monitor")?;
    Ok((language, decode_text(&std::fs::read(file).map_err(|error| error.to_string())?)?))
}

/// The trigger by which a claim in the demo lapses. It leaves alone every document that the demo has not marked.
pub(super) fn of_the_demo() -> Result<Automaton, Mistake> {
    let program = Program::load(Language::EventScript, include_str!("demo.es"));
    let mut automaton =
        Automaton::new("demo".into(), "*".into(), program.map_err(|it| Mistake::new("program", it))?);
    automaton.waits_for_key = Some("laasieDemo".into());
    for (name, when) in [("Claimed", "$new != null"), ("Released", "$new == null")] {
        let [path, when, value] = ["cards.$card.value.owner", when, "$card"].map(|it| Some(it.to_owned()));
        automaton.add_input(name, &Source { path, when, value })?;
    }
    let counting = "require cards[$event.card].value.owner != null; lapses[$event.card] := $event.at";
    let lapsed = "if cards[$event].value.owner != null then (delete cards[$event].value.owner)";
    for (name, update) in [("Counting", counting), ("Lapsed", lapsed), ("Free", "delete lapses[$event]")] {
        automaton.add_route(name, Route::update(update)?)?;
    }
    Ok(automaton)
}
