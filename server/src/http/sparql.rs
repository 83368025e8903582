//! The SPARQL 1.1 Protocol, over a document's history or its replay log.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use compactor::Entry;
use sparql::{AdminQuery, Cancellation};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::Answer;
use super::extract::{self, Doc, Parameters, invalid};
use super::history::Range;
use crate::archive::Size;
use crate::problem::{Code, Problem};
use crate::registry::Registry;
use crate::storage;
use crate::view::View;

const MOST_QUERY_BYTES: usize = 64 << 10;
const MOST_ENTRY_BYTES: u64 = 32 << 20;
/// The parser and the planner recurse, and this is room for the deepest query that fits. Only the
/// pages that are touched cost memory.
const STACK_BYTES: usize = 1 << 30;
const NARROW: &str = "narrow it with `from` and `to`, or query the replay log with `log=compacted`";

pub async fn query(
    State(registry): State<Arc<Registry>>,
    Doc(document): Doc,
    mut parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    add_body(&mut parameters, &headers, body).await?;
    let request = Request::of(&parameters, &headers)?;
    let (deadline, most_entries) = (registry.settings.sparql_deadline, registry.settings.sparql_entries);
    let busy = || Problem::limit("sparql_concurrency", "too many queries are running; try again soon");
    let turn = timeout(deadline, registry.queries.clone().acquire_owned())
        .await
        .ok()
        .and_then(Result::ok)
        .ok_or_else(busy)?;

    let cancellation = Cancellation::default();
    let _stop_when_unwanted = CancelOnDrop(cancellation.clone());
    let answer = timeout(deadline, async move {
        let entries =
            document.read(move |view| load(view, request.range, request.compacted, most_entries)).await?;
        let (reply, answer) = oneshot::channel();
        let thread = std::thread::Builder::new().name("laasie-sparql".into()).stack_size(STACK_BYTES);
        let started = thread.spawn(move || drop((reply.send(request.run(&entries, cancellation)), turn)));
        started
            .map_err(|error| Problem::new(Code::Unavailable, format!("cannot start the query: {error}")))?;
        answer.await.unwrap_or_else(|_| Err(Problem::new(Code::Internal, "the query engine failed")))
    });
    let too_slow =
        |_| Problem::limit("sparql_deadline", format!("the query took over {deadline:?}; {NARROW}"));
    answer.await.map_err(too_slow)?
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
    query: String,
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
        if query.len() > MOST_QUERY_BYTES {
            return Err(query_too_large());
        }
        let compacted = match parameters.text("log")? {
            None | Some("history") => false,
            Some("compacted") => true,
            Some(other) => return Err(invalid(format!("`log` must be history or compacted, not {other:?}"))),
        };
        let accept = headers.get(header::ACCEPT).and_then(|accept| accept.to_str().ok()).unwrap_or("*/*");
        let query = query.trim_start_matches('\u{feff}').to_owned();
        Ok(Self { query, range: Range::of(parameters)?, compacted, accept: accept.to_ascii_lowercase() })
    }

    fn run(self, entries: &[Entry], cancellation: Cancellation) -> Answer {
        let query = AdminQuery::parse(&self.query, cancellation).map_err(problem)?;
        let offered = query.media_types();
        let media_type = negotiate(&self.accept, offered).ok_or_else(|| {
            Problem::new(Code::NotAcceptable, format!("this result can be given as {}", offered.join(", ")))
        })?;
        let result = query.run(entries, media_type).map_err(problem)?;
        let charset = if media_type.starts_with("text/") { "; charset=utf-8" } else { "" };
        Ok((
            [(header::CONTENT_TYPE, format!("{media_type}{charset}")), (header::VARY, "Accept".into())],
            result,
        )
            .into_response())
    }
}

fn load(view: &View, range: Range, compacted: bool, most_entries: u64) -> Result<Vec<Entry>, Problem> {
    let (since, to) = range.bounds(view);
    if !compacted && to.0 - since.0 > most_entries {
        let (count, from) = (to.0 - since.0, to.0 - most_entries + 1);
        let message =
            format!("{count} entries are in range, over the {most_entries} that can be loaded; {NARROW}");
        return Err(Problem::limit(
            "sparql_entries",
            format!("{message}; the latest that fit are from={from}&to={to}"),
        ));
    }
    let entries: Box<dyn Iterator<Item = storage::Result<Entry>>> =
        if compacted { Box::new(range.log(view)) } else { Box::new(range.history(view)?) };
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

fn problem(error: sparql::Error) -> Problem {
    match error {
        sparql::Error::Syntax(message) => {
            // The parser says "error at 1:8: expected …".
            let position =
                message.strip_prefix("error at ").map(|rest| rest.split(':').map(|n| n.parse().ok()));
            let mut position = position.into_iter().flatten();
            let mut problem = Problem::new(Code::Syntax, message.clone());
            (problem.detail.line, problem.detail.column) =
                (position.next().flatten(), position.next().flatten());
            problem
        }
        sparql::Error::GraphTooLarge(_) => Problem::limit("sparql_triples", format!("{error}; {NARROW}")),
        sparql::Error::ResultTooLarge(_) => {
            Problem::limit("sparql_result_size", format!("{error}; add a LIMIT"))
        }
        sparql::Error::Evaluation(_) | sparql::Error::Cancelled => invalid(error.to_string()),
    }
}

/// The offer that `Accept` likes best, by RFC 9110; of equals, the first.
fn negotiate(accept: &str, offered: &[&'static str]) -> Option<&'static str> {
    let quality = |offer: &str| {
        let ranges = accept.split(',').filter_map(|range| {
            let mut parts = range.split(';').map(str::trim);
            let precision = match parts.next()? {
                exact if exact == offer => 2,
                family
                    if family
                        .strip_suffix("/*")
                        .is_some_and(|kind| offer.split('/').next() == Some(kind)) =>
                {
                    1
                }
                "*/*" | "" => 0,
                _ => return None,
            };
            let quality = parts.find_map(|part| part.strip_prefix("q=")?.parse::<f32>().ok()).unwrap_or(1.0);
            Some((precision, (quality * 1000.0) as u32))
        });
        ranges.max().map(|(precision, quality)| (quality, precision)).filter(|(quality, _)| *quality > 0)
    };
    offered
        .iter()
        .rev()
        .filter_map(|offer| Some((quality(offer)?, *offer)))
        .max_by_key(|(rank, _)| *rank)
        .map(|(_, offer)| offer)
}

struct CancelOnDrop(Cancellation);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
