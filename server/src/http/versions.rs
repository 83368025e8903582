//! Naming a state, and going back to it.

use std::sync::Arc;

use axum::Json;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use barql::Program;
use compactor::Timestamp;
use serde_json::{Value as JsonValue, json};

use super::access::AdminDoc;
use super::extract::Parameters;
use super::{Answer, documents, raw_json};
use crate::clock::now;
use crate::names::VersionName;
use crate::owner::Command;
use crate::problem::{Code, Problem};
use crate::reading::Reading;
use crate::registry::Handle;
use crate::storage::Batch;
use crate::versions::Version;

fn describe(version: &Version) -> JsonValue {
    json!({"name": version.name, "t": version.t, "time": version.time.to_string()})
}

pub async fn list(AdminDoc(document, _): AdminDoc, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    let mut versions = document.read(|reading| Ok(Version::all(&reading.records)?)).await?;
    versions.sort_by_key(|version| version.t);
    Ok(Json(json!({"versions": versions.iter().map(describe).collect::<Vec<_>>()})).into_response())
}

pub async fn get(AdminDoc(document, _): AdminDoc, name: VersionName, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    let read = document.read(move |reading| {
        let version = Version::get(&reading.records, &name)?;
        let (name, state) = (crate::json::json(&name), version.state(&reading.records)?);
        Ok(raw_json(format!(
            r#"{{"name":{name},"t":{},"time":"{}","state":{state}}}"#,
            version.t, version.time
        )))
    });
    read.await
}

pub async fn put(AdminDoc(document, _): AdminDoc, name: VersionName, parameters: Parameters) -> Answer {
    let at = parameters.only(&["at"])?.moment("at")?;
    let stored = change(&document, move |reading, batch| {
        if reading.head.t == Timestamp::ZERO {
            return Err(Problem::new(
                Code::NotFound,
                format!("{} has never been written", reading.records.document),
            ));
        }
        let t = at.timestamp(reading)?;
        match Version::find(&reading.records, &name)? {
            Some(same) if same.t == t => Ok((StatusCode::OK, same)),
            Some(other) => {
                let message =
                    format!("{name} already names the state at {}; delete it first to move it", other.t);
                Err(Problem::new(Code::Conflict, message))
            }
            None => {
                let version = Version { name, t, time: now() };
                version.store(&reading.state_at(t)?, batch);
                Ok((StatusCode::CREATED, version))
            }
        }
    });
    let (status, version) = stored.await?;
    Ok((status, Json(describe(&version))).into_response())
}

pub async fn delete(AdminDoc(document, _): AdminDoc, name: VersionName, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    change(&document, move |reading, batch| {
        Version::get(&reading.records, &name).map(|version| version.remove(batch))
    })
    .await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// A restore is an update like any other, so the history before it stays.
pub async fn restore(
    AdminDoc(document, permit): AdminDoc,
    name: VersionName,
    parameters: Parameters,
    headers: HeaderMap,
) -> Answer {
    parameters.only(&[])?;
    let state = document
        .read(move |reading| Ok(Version::get(&reading.records, &name)?.state(&reading.records)?))
        .await?;
    documents::post(&document, permit, &headers, Program::replace_with(state)?).await
}

/// Reads and then writes, with nobody else reading or writing versions in between.
async fn change<T: Send + 'static>(
    document: &Arc<Handle>,
    change: impl FnOnce(&Reading, &mut Batch) -> Result<T, Problem> + Send + 'static,
) -> Result<T, Problem> {
    let hold = document.sole_hold().await;
    let reading = document.ask(Command::Read).await?;
    let mut batch = reading.records.batch();
    let (changed, batch) = tokio::task::spawn_blocking(move || (change(&reading, &mut batch), batch)).await?;
    let changed = changed?;
    document.ask(|reply| Command::Store { batch, hold, reply }).await?;
    Ok(changed)
}
