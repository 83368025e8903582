//! The SPARQL 1.1 Protocol, over the history or the replay log of one document or of many.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, Uri, header};
use axum::response::{IntoResponse, Response};
use compactor::Timestamp;
use engine::problem::Problem;
use sparql::{GRAPH_TYPES, Graphs, VOCABULARY, describe_service, document_of, from_turtle};

use crate::api::Api;
use crate::api::http::Answer;
use crate::api::http::accept::negotiate;
use crate::api::http::access::{Admin, AdminDoc};
use crate::api::http::extract::{self, Parameters, invalid, segment};
use crate::api::http::range::Range;
use crate::api::sparql::{Documents, Part, Request, Results};

const MOST_QUERY_BYTES: usize = 64 << 10;
/// What rdflib's `Dataset` sends as `default-graph-uri` when it means the endpoint's own default graph.
const RDFLIB_DEFAULT: &str = "urn:x-rdflib:default";

pub async fn of_one(
    State(api): State<Arc<Api>>,
    AdminDoc(document, _): AdminDoc,
    mut head: Parts,
    body: Body,
) -> Answer {
    let parameters = parameters(&head, body).await?;
    if parameters.all("docs").next().is_some() {
        return Err(invalid("`docs` is for /v1/sparql; this route queries one document").into());
    }
    let documents = Documents::One(segment(&mut head, "doc").await?.try_into()?, document);
    answer(&api, documents, &parameters, &head, "../../sparql/vocabulary").await
}

pub async fn of_many(_: Admin, State(api): State<Arc<Api>>, head: Parts, body: Body) -> Answer {
    let parameters = parameters(&head, body).await?;
    // Ignoring this slip, as other parameters are ignored, would query every document.
    if parameters.all("doc").next().is_some() {
        return Err(invalid("choose documents with `docs`, not `doc`").into());
    }
    let mut patterns: Vec<String> = parameters.all("docs").map(Into::into).collect();
    if patterns.is_empty() {
        patterns.push("*".into());
    }
    answer(&api, Documents::Matching(patterns), &parameters, &head, "sparql/vocabulary").await
}

pub async fn vocabulary(head: Parts) -> Answer {
    turtle_or_else(VOCABULARY.into(), &head)
}

/// The entries, or the timestamps, in the first column of a `SELECT`.
pub async fn select_entries(
    api: &Api,
    document: Documents,
    text: String,
    range: Range,
) -> Result<Vec<Timestamp>, Problem> {
    let request = Request {
        text: checked(&text)?,
        accept: "application/sparql-results+json, */*;q=0.1".into(),
        documents: document,
        part: Part { range, is_compacted: false },
        graphs: None,
    };
    let result: serde_json::Value =
        serde_json::from_slice(&api.queries.ask(request).await?.body).unwrap_or_default();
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

/// Other parameters are ignored: SPARQL clients add their own, such as `format`.
async fn answer(
    api: &Api,
    documents: Documents,
    parameters: &Parameters,
    head: &Parts,
    vocabulary: &str,
) -> Answer {
    if parameters.text("update")?.is_some() {
        return Err(invalid("this is a SPARQL update, and the log is read-only").into());
    }
    let is_compacted = match parameters.text("log")? {
        None | Some("history") => false,
        Some("compacted") => true,
        Some(other) => {
            return Err(invalid(format!("`log` must be history or compacted, not {other:?}")).into());
        }
    };
    let part = Part { range: Range::of(parameters)?, is_compacted };
    let text = match parameters.text("query")? {
        Some(text) => checked(text)?,
        None if head.method == Method::POST => {
            return Err(invalid("give a query, as the body or as `query`").into());
        }
        None => return turtle_or_else(describe_service(vocabulary), head),
    };
    let request =
        Request { text, accept: accept(&head.headers), documents, part, graphs: graphs(parameters) };
    Ok(respond(api.queries.ask(request).await?))
}

fn respond(Results { media_type, body }: Results) -> Response {
    let charset = if media_type.starts_with("text/") { "; charset=utf-8" } else { "" };
    ([(header::CONTENT_TYPE, media_type + charset), (header::VARY, "Accept".into())], body).into_response()
}

/// Turtle goes to whoever takes it at all, since it need not spell out a URL that a proxy may have changed.
fn turtle_or_else(turtle: String, head: &Parts) -> Answer {
    let accept = accept(&head.headers);
    if let Ok(media_type) = negotiate(&accept, &["text/turtle"]) {
        return Ok(respond(Results { media_type: media_type.into(), body: turtle.into() }));
    }
    let media_type = negotiate(&accept, GRAPH_TYPES)?;
    let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    let scheme = header("x-forwarded-proto").unwrap_or("http");
    let path = head.uri.path_and_query().map_or("/", |path| path.as_str());
    let url = format!("{scheme}://{}{path}", header("host").unwrap_or("localhost"));
    let body = from_turtle(&turtle, &url, media_type).map_err(|error| invalid(format!("{url}: {error}")))?;
    Ok(respond(Results { media_type: media_type.into(), body }))
}

fn accept(headers: &HeaderMap) -> String {
    headers.get(header::ACCEPT).and_then(|accept| accept.to_str().ok()).unwrap_or("*/*").to_ascii_lowercase()
}

/// A graph that is no document's is empty.
fn graphs(parameters: &Parameters) -> Option<Graphs> {
    let documents = |name| Some(parameters.all(name).filter_map(document_of).map(Into::into).collect());
    let gives = |name| parameters.all(name).next().is_some();
    if parameters.all("default-graph-uri").any(|graph| graph == RDFLIB_DEFAULT) {
        return gives("named-graph-uri")
            .then(|| Graphs { default: None, named: documents("named-graph-uri") });
    }
    (gives("default-graph-uri") || gives("named-graph-uri"))
        .then(|| Graphs { default: documents("default-graph-uri"), named: documents("named-graph-uri") })
}

/// A body is a form, or else the query itself, as `curl --data-binary` sends it under a form's label.
async fn parameters(head: &Parts, body: Body) -> Result<Parameters, Problem> {
    let mut parameters = in_url(&head.uri);
    let body = extract::text(body, 3 * MOST_QUERY_BYTES, query_too_large).await?;
    let content_type = head.headers.get(header::CONTENT_TYPE);
    let is_labelled_query = content_type.is_some_and(|it| it.as_bytes().starts_with(b"application/sparql"));
    let form: Vec<_> = form_urlencoded::parse(body.as_bytes()).into_owned().collect();
    if !is_labelled_query && form.iter().any(|(name, _)| name == "query" || name == "update") {
        parameters.extend(form);
    } else {
        parameters.push(("query".into(), body));
    }
    Ok(Parameters(parameters))
}

/// SPARQLWrapper and rdflib add `?query=…` to an endpoint even if it has parameters already, so outside
/// the query a bare `?` parts two parameters.
fn in_url(uri: &Uri) -> Vec<(String, String)> {
    let pairs = uri.query().unwrap_or_default().split('&');
    let pairs = pairs.flat_map(|pair| pair.splitn(if pair.starts_with("query=") { 1 } else { 2 }, '?'));
    pairs.flat_map(|pair| form_urlencoded::parse(pair.as_bytes()).into_owned()).collect()
}

fn checked(query: &str) -> Result<String, Problem> {
    let query = query.trim_start_matches('\u{feff}');
    if query.len() > MOST_QUERY_BYTES { Err(query_too_large()) } else { Ok(query.to_owned()) }
}

fn query_too_large() -> Problem {
    Problem::limit("sparql_query_size", format!("a query may have at most {MOST_QUERY_BYTES} bytes"))
}
