//! The replay log and the history, as BarQL.

use axum::Json;
use axum::response::IntoResponse;
use compactor::{Entry, Timestamp};
use serde_json::json;

use super::Answer;
use super::extract::{Doc, Parameters, invalid};
use crate::problem::Problem;
use crate::storage;
use crate::view::View;

/// A page ends early once it has this much BarQL.
const PAGE_BYTES: usize = 4 << 20;

pub async fn log(Doc(document): Doc, parameters: Parameters) -> Answer {
    let since = parameters.only(&["since"])?.timestamp("since")?;
    let read = document.read(move |view| {
        let since = since.unwrap_or(view.archive.base);
        let entries = view
            .log(since)?
            .map(|entry| entry.map(|e| json!({"t": e.timestamp, "barql": e.update.to_string()})));
        let entries = entries.collect::<storage::Result<Vec<_>>>()?;
        Ok(Json(json!({"t": view.head.t, "since": since, "entries": entries})).into_response())
    });
    read.await
}

pub async fn history(Doc(document): Doc, parameters: Parameters) -> Answer {
    let parameters = parameters.only(&["from", "to", "limit"])?;
    let (range, limit) = (Range::of(&parameters)?, parameters.limit(1000)?);
    let read = document.read(move |view| {
        let (mut entries, mut bytes, mut next) = (Vec::new(), 0, None);
        for entry in range.history(view)? {
            let Entry { timestamp, time, author, update } = entry?;
            if entries.len() == limit || bytes >= PAGE_BYTES {
                next = Some(timestamp);
                break;
            }
            let barql = update.to_string();
            bytes += barql.len();
            entries.push(json!({"t": timestamp, "author": author, "time": time.to_string(), "barql": barql}));
        }
        Ok(Json(json!({"t": view.head.t, "entries": entries, "next": next})).into_response())
    });
    read.await
}

/// `from` and `to`, both included. Either may be left open.
#[derive(Clone, Copy)]
pub struct Range {
    from: Option<Timestamp>,
    to: Timestamp,
}

impl Range {
    pub fn of(parameters: &Parameters) -> Result<Self, Problem> {
        let (from, to) =
            (parameters.timestamp("from")?, parameters.timestamp("to")?.unwrap_or(Timestamp(u64::MAX)));
        if from > Some(to) { Err(invalid("`from` is after `to`")) } else { Ok(Self { from, to }) }
    }

    /// The timestamps before the first entry of the history in range, and of the last.
    pub fn bounds(self, view: &View) -> (Timestamp, Timestamp) {
        let to = self.to.min(view.head.t);
        (self.from.map_or(view.archive.history.start.t, Timestamp::previous).min(to), to)
    }

    pub fn history(self, view: &View) -> Result<impl Iterator<Item = storage::Result<Entry>>, Problem> {
        let (since, to) = self.bounds(view);
        Ok(view.history(since)?.take((to.0 - since.0) as usize))
    }

    pub fn log(self, view: &View) -> impl Iterator<Item = storage::Result<Entry>> {
        let entries = view.log_entries(self.from.unwrap_or_default().previous());
        entries.take_while(move |entry| !entry.as_ref().is_ok_and(|entry| entry.timestamp > self.to))
    }
}
