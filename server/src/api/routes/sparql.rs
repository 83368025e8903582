//! The SPARQL 1.1 Protocol, over a document's history or its replay log.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use compactor::{Entry, Timestamp};
use engine::archive::Size;
use engine::problem::Problem;
use engine::reading::Reading;
use engine::storage;
use tokio::time::timeout;

use super::history::Range;
use crate::api::Api;
use crate::api::http::Answer;
use crate::api::http::access::AdminDoc;
use crate::api::http::extract::{self, Parameters, invalid};
use crate::api::sparql::{NARROW, Query, QueryResult};
use crate::runtime::owner::Handle;

const MOST_QUERY_BYTES: usize = 64 << 10;
const MOST_ENTRY_BYTES: u64 = 32 << 20;

pub async fn query(
    State(api): State<Arc<Api>>,
    AdminDoc(document, _): AdminDoc,
    mut parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    add_body(&mut parameters, &headers, body).await?;
    let (media_type, body) = run(&api, &document, Request::of(&parameters, &headers)?).await?;
    let charset = if media_type.starts_with("text/") { "; charset=utf-8" } else { "" };
    Ok(([(header::CONTENT_TYPE, media_type + charset), (header::VARY, "Accept".into())], body)
        .into_response())
}

/// The entries, or the timestamps, in the first column of a `SELECT`.
pub async fn select_entries(
    api: &Api,
    document: &Arc<Handle>,
    text: String,
    range: Range,
) -> Result<Vec<Timestamp>, Problem> {
    let request = Request {
        text,
        range,
        compacted: false,
        accept: "application/sparql-results+json, */*;q=0.1".into(),
    };
    let result: serde_json::Value =
        serde_json::from_slice(&run(api, document, request).await?.1).unwrap_or_default();
    let wanted = || invalid("`sparql` must be a SELECT whose first column holds entries or their timestamps");
    let (column, rows) = result["head"]["vars"][0]
        .as_str()
        .zip(result["results"]["bindings"].as_array())
        .ok_or_else(wanted)?;
    let timestamp = |row: &serde_json::Value| {
        let value = row[column]["value"].as_str()?;
        value.strip_prefix("urn:laasie:entry/").unwrap_or(value).parse().ok().map(Timestamp)
    };
    rows.iter().map(|row| timestamp(row).ok_or_else(wanted)).collect()
}

async fn run(
    api: &Api,
    document: &Arc<Handle>,
    Request { text, range, compacted, accept }: Request,
) -> QueryResult {
    if text.len() > MOST_QUERY_BYTES {
        return Err(query_too_large());
    }
    let settings = api.settings();
    let deadline = settings.sparql_deadline;
    let most_entries = settings.sparql_entries;
    let query = Query { text, accept, deadline, memory_bytes: settings.sparql_memory };
    let Ok(Ok(turn)) = timeout(deadline, api.queries.clone().acquire_owned()).await else {
        return Err(Problem::limit("sparql_concurrency", "too many queries are running; try again soon"));
    };
    let result = timeout(deadline, async {
        let entries = document.read(move |reading| load(reading, range, compacted, most_entries)).await?;
        match &settings.query_worker {
            Some(worker) => query.in_process_of(worker, entries).await,
            None => query.in_thread(entries, turn).await,
        }
    });
    let too_slow =
        |_| Problem::limit("sparql_deadline", format!("the query took over {deadline:?}; {NARROW}"));
    result.await.map_err(too_slow)?
}

/// A body is a form, or else the query itself, as `curl --data-binary` sends it under a form's label.
async fn add_body(parameters: &mut Parameters, headers: &HeaderMap, body: Body) -> Result<(), Problem> {
    let body = extract::text(body, 3 * MOST_QUERY_BYTES, query_too_large).await?;
    let is_labelled_query =
        headers.get(header::CONTENT_TYPE).is_some_and(|t| t.as_bytes().starts_with(b"application/sparql"));
    let form: Vec<_> = form_urlencoded::parse(body.as_bytes()).into_owned().collect();
    if !is_labelled_query && form.iter().any(|(name, _)| name == "query" || name == "update") {
        parameters.0.extend(form);
    } else {
        parameters.0.push(("query".into(), body));
    }
    Ok(())
}

fn query_too_large() -> Problem {
    Problem::limit("sparql_query_size", format!("a query may have at most {MOST_QUERY_BYTES} bytes"))
}

struct Request {
    text: String,
    range: Range,
    compacted: bool,
    accept: String,
}

impl Request {
    /// Other parameters are ignored: SPARQL clients add their own, such as `format`.
    fn of(parameters: &Parameters, headers: &HeaderMap) -> Result<Self, Problem> {
        if parameters.text("update")?.is_some() {
            return Err(invalid("this is a SPARQL update, and the log is read-only"));
        }
        if parameters.text("default-graph-uri")?.or(parameters.text("named-graph-uri")?).is_some() {
            return Err(invalid("the dataset is one default graph; choose it with `from`, `to` and `log`"));
        }
        let query =
            parameters.text("query")?.ok_or_else(|| invalid("give a query, as the body or as `query`"))?;
        let compacted = match parameters.text("log")? {
            None | Some("history") => false,
            Some("compacted") => true,
            Some(other) => return Err(invalid(format!("`log` must be history or compacted, not {other:?}"))),
        };
        let accept = headers.get(header::ACCEPT).and_then(|accept| accept.to_str().ok()).unwrap_or("*/*");
        let text = query.trim_start_matches('\u{feff}').to_owned();
        Ok(Self { text, range: Range::of(parameters)?, compacted, accept: accept.to_ascii_lowercase() })
    }
}

fn load(reading: &Reading, range: Range, compacted: bool, most_entries: u64) -> Result<Vec<Entry>, Problem> {
    let (since, to) = range.bounds(reading);
    if !compacted && to.0 - since.0 > most_entries {
        let count = to.0 - since.0;
        let from = to.0 - most_entries + 1;
        let message =
            format!("{count} entries are in range, over the {most_entries} that can be loaded; {NARROW}");
        return Err(Problem::limit(
            "sparql_entries",
            format!("{message}; the latest that fit are from={from}&to={to}"),
        ));
    }
    let entries: Box<dyn Iterator<Item = storage::Result<Entry>>> =
        if compacted { Box::new(range.log(reading)) } else { Box::new(range.history(reading)?) };
    let mut loaded = Size::default();
    let entries = entries.map(|entry| {
        let entry = entry?;
        loaded = [loaded, Size::of(&entry)].into_iter().sum();
        if loaded.entries > most_entries || loaded.bytes > MOST_ENTRY_BYTES {
            let message = format!(
                "the range is too large to load from {} on; narrow it with `from` and `to`",
                entry.timestamp
            );
            return Err(Problem::limit("sparql_entries", message));
        }
        Ok(entry)
    });
    entries.collect()
}
