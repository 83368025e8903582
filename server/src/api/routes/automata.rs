//! What automata have found and what they wait for, trying one on a history, and resuming one that was stopped.

use std::sync::Arc;
use std::time::Duration;

use automata::{Language, Program, Timer};
use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use compactor::Time;
use engine::automata::{Automaton, Emitted, Outlook, Residents, Source, Standing, Trial};
use engine::frames::{MOST_UPDATE_BYTES, update_too_large};
use engine::names::DocName;
use engine::problem::{Code, Problem};
use engine::storage::{self, Storage, Table};
use serde::Deserialize;
use serde_json::{Value as JsonValue, json};
use tokio::time::Instant;

use crate::api::Api;
use crate::api::http::Answer;
use crate::api::http::access::{Admin, AdminDoc};
use crate::api::http::extract::{self, InOrder, Parameters, invalid};
use crate::system::clock::now;
use crate::system::threads::{bug, spawn_humbly, unblock};

const MOST_DOCUMENTS: usize = 100;
const LONGEST_TRIAL: Duration = Duration::from_secs(30);

pub async fn list(_: Admin, State(api): State<Arc<Api>>, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    let read = move || {
        let storage = api.registry.unfenced();
        api.settings().automata.iter().map(|it| summary(&*storage, it)).collect::<Result<Vec<_>, _>>()
    };
    Ok(Json(json!({"automata": unblock(read).await?})).into_response())
}

/// It lists the documents that most need a look: those where it cannot run, those with the latest findings, and
/// then those with the nearest timers.
fn summary(storage: &dyn Storage, automaton: &Automaton) -> storage::Result<JsonValue> {
    let keep_the_first = |listed: &mut Vec<(DocName, Standing, JsonValue)>| {
        listed.sort_by_key(|(_, it, _)| {
            let can_run = it.stopped.is_none() && it.waits_for.is_none();
            (can_run, std::cmp::Reverse(it.last_finding), it.progress.next_timer.unwrap_or(Time(u64::MAX)))
        });
        listed.truncate(MOST_DOCUMENTS);
    };
    let mut listed = Vec::new();
    let mut totals = [0; 5];
    for record in storage::readable::<Residents>(storage, Table::Automata) {
        let (document, mut residents) = record?;
        let Some(standing) = residents.automata.remove(&automaton.name) else { continue };
        let Standing { progress, violations, errors, stopped, .. } = &standing;
        let counts = [1, progress.timers as u64, *violations, *errors, stopped.is_some().into()];
        for (total, count) in totals.iter_mut().zip(counts) {
            *total += count;
        }
        let described = describe(&document, automaton, &standing, &residents);
        listed.push((document, standing, described));
        if listed.len() > 2 * MOST_DOCUMENTS {
            keep_the_first(&mut listed);
        }
    }
    keep_the_first(&mut listed);
    let [running, timers, violations, errors, stopped] = totals;
    Ok(json!({
        "name": automaton.name,
        "docs": automaton.docs,
        "language": automaton.program.language().extension(),
        "warnings": automaton.warnings(),
        "running": running,
        "timers": timers,
        "violations": violations,
        "errors": errors,
        "stopped": stopped,
        "documents": listed.into_iter().map(|(.., described)| described).collect::<Vec<_>>(),
    }))
}

fn describe(
    document: &DocName,
    automaton: &Automaton,
    standing: &Standing,
    residents: &Residents,
) -> JsonValue {
    let Standing { progress, violations, errors, stopped, waits_for, .. } = standing;
    let outboxes = residents
        .outboxes
        .iter()
        .filter(|(name, it)| it.waiting() > 0 && automaton.webhooks().any(|own| own == *name));
    let outboxes = outboxes.map(|(name, outbox)| {
        let error = outbox.failure.as_ref().map(|failure| &failure.message);
        json!({"webhook": name, "waiting": outbox.waiting(), "error": error})
    });
    json!({
        "doc": document,
        "name": automaton.name,
        "t": progress.cursor.revision.t,
        "live": progress.live,
        "timerCount": progress.timers,
        "nextTimer": progress.next_timer.map(|time| time.to_string()),
        "violations": violations,
        "errors": errors,
        "stopped": stopped,
        "waitsFor": waits_for,
        "outboxes": outboxes.collect::<Vec<_>>(),
    })
}

pub async fn of_a_document(
    State(api): State<Arc<Api>>,
    AdminDoc(document, _): AdminDoc,
    parameters: Parameters,
) -> Answer {
    let limit = parameters.only(&["limit"])?.limit(100)?;
    let read = document.read(move |reading| {
        let records = &reading.records;
        let residents = Residents::read(records)?;
        let mut automata = Vec::new();
        for automaton in api.settings().automata.iter() {
            let Some(standing) = residents.automata.get(&automaton.name) else { continue };
            let mut described = describe(&records.document, automaton, standing, &residents);
            described["findings"] =
                outputs(&standing.latest_findings(records, &automaton.name, limit as u64)?);
            automata.push(with_outlook(described, Outlook::read(records, automaton, standing, limit)?));
        }
        Ok(json!({"t": reading.head.t, "automata": automata}))
    });
    Ok(Json(read.await?).into_response())
}

fn outputs(outputs: &[Emitted]) -> JsonValue {
    outputs.iter().map(Emitted::to_json).collect()
}

fn with_outlook(mut described: JsonValue, Outlook { timers, hot }: Outlook) -> JsonValue {
    let timer = |Timer { time, group, place }: Timer| json!({"time": Time(time as u64).to_string(), "group": group, "line": place.line});
    described["timers"] = timers.into_iter().map(timer).collect();
    described["hot"] = hot.iter().map(|state| state.to_json()["value"].take()).collect();
    described
}

/// Either the name of an automaton in the settings, or a program.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Candidate {
    name: Option<String>,
    language: Option<String>,
    source: Option<String>,
    inputs: Option<InOrder<Source>>,
}

impl Candidate {
    fn load(self, api: &Api) -> Result<Arc<Automaton>, Problem> {
        match self {
            Self { name: Some(name), language: None, source: None, inputs: None } => {
                installed(api, &name).cloned()
            }
            Self { name: None, language: Some(language), source: Some(source), inputs } => {
                let language = Language::of_extension(&language)
                    .ok_or_else(|| invalid("`language` must be `es` or `daut`"))?;
                let program = Program::load(language, &source).map_err(|remark| {
                    let automata::Place { line, column } = remark.place;
                    barql::Error::Syntax { message: remark.message, line, column }
                })?;
                let mut automaton = Automaton::new("".into(), "*".into(), program);
                for (name, source) in inputs.into_iter().flat_map(|inputs| inputs.0) {
                    automaton
                        .add_input(&name, &source)
                        .map_err(|it| invalid(format!("`{}`: {}", it.key, it.cause)))?;
                }
                Ok(automaton.into())
            }
            _ => Err(invalid(
                "give either a `name` from the settings, or a `language`, a `source` and its `inputs`",
            )),
        }
    }
}

fn installed<'a>(api: &'a Api, name: &str) -> Result<&'a Arc<Automaton>, Problem> {
    let automaton = api.settings().automata.iter().find(|automaton| *automaton.name == *name);
    automaton.ok_or_else(|| Problem::new(Code::NotFound, format!("there is no automaton {name:?}")))
}

pub async fn trial(
    State(api): State<Arc<Api>>,
    AdminDoc(document, _): AdminDoc,
    parameters: Parameters,
    body: Body,
) -> Answer {
    let limit = parameters.only(&["limit"])?.limit(1000)?;
    let candidate: Candidate =
        barql::read_json(&extract::text(body, MOST_UPDATE_BYTES, update_too_large).await?)?;
    let automaton = unblock(move || candidate.load(&api)).await?;
    let mut warnings = automaton.warnings_of_a_trial();

    let deadline = Instant::now() + LONGEST_TRIAL;
    let (mut trial, earliest) =
        document.read(move |it| Ok((Trial::new(automaton, it, limit)?, it.archive.history.start.t))).await?;
    let mut is_complete = false;
    while !is_complete && Instant::now() < deadline {
        let time = now();
        trial = document.read(move |reading| trial.fetch(reading, time).map(|()| trial)).await?;
        (trial, is_complete) =
            spawn_humbly(move || trial.step().map(|it| (trial, it))).await.map_err(bug)??;
    }
    let report = move || {
        let events = trial.events();
        if events.values().all(|count| *count == 0) {
            warnings.push("nothing in this history made an event, so nothing was checked".into());
        }
        let described = json!({
            "earliest": earliest,
            "events": events,
            "t": trial.reached(),
            "complete": is_complete,
            "warnings": warnings,
            "outputs": outputs(&trial.outputs),
            "outputCount": trial.count,
        });
        Ok::<_, Problem>(with_outlook(described, trial.outlook(limit)))
    };
    Ok(Json(unblock(report).await?).into_response())
}

pub async fn resume(
    State(api): State<Arc<Api>>,
    AdminDoc(document, _): AdminDoc,
    Path((_, name)): Path<(String, String)>,
    parameters: Parameters,
) -> Answer {
    parameters.only(&[])?;
    let resumed = document.resume(&installed(&api, &name)?.name).await?;
    Ok(Json(json!({"resumed": resumed})).into_response())
}
