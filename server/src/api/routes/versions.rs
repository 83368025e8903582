//! Naming a state, and going back to it.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use barql::Program;
use compactor::Timestamp;
use engine::problem::{Code, Problem};
use engine::reading::Reading;
use engine::storage::Batch;
use engine::versions::Version;
use serde_json::{Value as JsonValue, json};

use super::documents;
use crate::api::Api;
use crate::api::http::access::{AdminDoc, Doc};
use crate::api::http::extract::{Named, Parameters};
use crate::api::http::{Answer, raw_json};
use crate::runtime::owner::Handle;
use crate::system::clock::now;
use crate::system::threads::unblock;

fn describe(version: &Version) -> JsonValue {
    json!({"name": version.name, "t": version.t, "time": version.time.to_string()})
}

pub async fn list(AdminDoc(document, _): AdminDoc, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    let mut versions = document.read(|reading| Ok(Version::all(&reading.records)?)).await?;
    versions.sort_by_key(|version| version.t);
    Ok(Json(json!({"versions": versions.iter().map(describe).collect::<Vec<_>>()})).into_response())
}

pub async fn get(AdminDoc(document, _): AdminDoc, Named(name): Named, parameters: Parameters) -> Answer {
    let with_ids = parameters.only(&["ids"])?.flag("ids")?;
    let read = document.read(move |reading| {
        let version = Version::get(&reading.records, &name)?;
        let name = engine::json::json(&name);
        let state = documents::field("state", &version.state(&reading.records)?, with_ids);
        Ok(raw_json(format!(r#"{{"name":{name},"t":{},"time":"{}",{state}}}"#, version.t, version.time)))
    });
    Ok(read.await?)
}

pub async fn put(AdminDoc(document, _): AdminDoc, Named(name): Named, parameters: Parameters) -> Answer {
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

pub async fn delete(AdminDoc(document, _): AdminDoc, Named(name): Named, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    change(&document, move |reading, batch| {
        Version::get(&reading.records, &name).map(|version| version.remove(batch))
    })
    .await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// A restore is an update like any other, so the history before it stays.
pub async fn restore(
    State(api): State<Arc<Api>>,
    _: AdminDoc,
    doc: Doc,
    Named(name): Named,
    parameters: Parameters,
    headers: HeaderMap,
) -> Answer {
    parameters.only(&[])?;
    let state = doc
        .document
        .read(move |reading| Ok(Version::get(&reading.records, &name)?.state(&reading.records)?))
        .await?;
    documents::post(&api, doc, &headers, state.size() as usize, || Ok(Program::replace_with(state)?)).await
}

/// Reads and then writes, with nobody else reading or writing versions in between.
async fn change<T: Send + 'static>(
    document: &Arc<Handle>,
    change: impl FnOnce(&Reading, &mut Batch) -> Result<T, Problem> + Send + 'static,
) -> Result<T, Problem> {
    let hold = document.sole_hold().await;
    let reading = document.reading().await?;
    let changing = unblock(move || {
        let mut batch = reading.records.batch();
        change(&reading, &mut batch).map(|changed| (changed, batch))
    });
    let (changed, batch) = changing.await?;
    document.store(batch, hold).await?;
    Ok(changed)
}
