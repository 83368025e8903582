//! Listing, reading, writing and erasing documents.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use barql::{Meter, Program, Value};
use engine::access::Permit;
use engine::frames::{MOST_QUICK_BYTES, MOST_UPDATE_BYTES, decode_update, update_too_large, with_its_tree};
use engine::names::DocName;
use engine::problem::{Code, Problem};
use engine::reading::Head;
use engine::views::{self, Query};
use serde::de::IgnoredAny;
use serde_json::json;

use super::cluster;
use crate::api::Api;
use crate::api::http::access::{Admin, AdminDoc, Doc, MOST_DOCUMENT_BYTES, most_to_put};
use crate::api::http::extract::{self, Moment, Parameters, invalid};
use crate::api::http::{Answer, raw_json};
use crate::runtime::budget::Lane;
use crate::system::threads::unblock;

pub async fn list(_: Admin, State(api): State<Arc<Api>>, parameters: Parameters, request: Parts) -> Answer {
    let parameters = parameters.only(&["after", "limit"])?;
    let after = parameters.text("after")?.map(|name| DocName::try_from(name.to_owned())).transpose()?;
    let limit = parameters.limit(100)?;
    let storage = api.registry.store().await?.storage.clone();
    let mut page = unblock(move || storage.documents(after.as_ref(), limit + 1)).await?;
    let next = (page.len() > limit).then(|| page[limit - 1].0.clone());
    page.truncate(limit);
    let elsewhere = match api.registry.cluster() {
        Some(cluster) => cluster::connected_elsewhere(cluster, request).await?,
        None => Default::default(),
    };
    let mut documents = Vec::new();
    for (name, head) in page {
        let Head { t, size, time, .. } = Head::decode(&head)?;
        let connected = match api.registry.handles.get(&name).filter(|document| document.is_here()) {
            Some(document) => document.connected_replicas().await.unwrap_or_default(),
            None => elsewhere.get(&name).copied().unwrap_or_default(),
        };
        documents.push(
            json!({"name": name, "t": t, "size": size, "time": time.to_string(), "connected": connected}),
        );
    }
    Ok(Json(json!({"documents": documents, "next": next})).into_response())
}

pub async fn get(State(api): State<Arc<Api>>, doc: Doc, parameters: Parameters) -> Answer {
    let parameters = parameters.only(&["at", "view", "ids"])?;
    let with_ids = parameters.flag("ids")?;
    let at = parameters.moment("at")?;
    let view = parameters.text("view")?.map(str::to_owned);
    let room = api.settings().budgets.document_memory();
    let Doc { document, pass, account } = doc;
    let json = document.read_for(&account, at != Moment::Head, move |reading| {
        let membership = api.settings().rulebook.membership(&reading.records.document);
        let Permit { user, mask, .. } = membership.permit(&pass, &reading.state, reading.head.t)?;
        let view = view.map(|view| views::for_user(&view.parse()?, user.as_ref())).transpose()?;
        let t = at.timestamp(reading)?;
        let state = reading.state_at(t)?;
        let (name, value) = match (view, mask) {
            (Some(view), mask) => ("value", Query::new(view, mask).answer(&state, room)?),
            (None, Some(mask)) => ("state", mask.conceal(&state)),
            (None, None) => ("state", state),
        };
        Ok(format!(r#"{{"t":{t},{}}}"#, field(name, &value, with_ids)))
    });
    Ok(raw_json(json.await?))
}

/// A value in an answer. Only its tree has the ids of its texts' characters.
pub fn field(name: &str, value: &Value, with_ids: bool) -> String {
    if with_ids { format!(r#""tree":{}"#, value.to_tree()) } else { format!(r#""{name}":{value}"#) }
}

pub async fn update(
    State(api): State<Arc<Api>>,
    doc: Doc,
    parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    parameters.only(&[])?;
    let text = extract::text(body, MOST_UPDATE_BYTES, update_too_large).await?;
    let is_labelled_json =
        headers.get(header::CONTENT_TYPE).is_some_and(|t| t.as_bytes().starts_with(b"application/json"));
    post(&api, doc, &headers, text.len(), move || read_update(&text, is_labelled_json)).await
}

/// No body is both a tree and an update in BarQL, so the label only picks the error to give.
pub fn read_update(text: &str, is_labelled_json: bool) -> Result<Program, Problem> {
    let advice = "to store JSON, PUT it to the document to replace it, or PATCH it to merge it in";
    let update = match barql::read_json::<IgnoredAny>(text) {
        Ok(_) => decode_update(text).map_err(|problem| match problem.code {
            Code::Syntax if problem.detail.line.is_none() => {
                Problem::new(Code::Syntax, format!("{problem}; {advice}"))
            }
            _ => problem,
        })?,
        Err(as_json) => {
            let looks_like_json = is_labelled_json && text.trim_start().starts_with(['[', '{', '"']);
            text.parse().map_err(|as_barql| if looks_like_json { as_json } else { as_barql })?
        }
    };
    if update.is_constant() {
        return Err(invalid(format!("this is plain data, not an update such as `count += 1`; {advice}")));
    }
    Ok(update)
}

pub async fn put(
    State(api): State<Arc<Api>>,
    doc: Doc,
    parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    parameters.only(&[])?;
    let too_large = || {
        Problem::limit("document_size", format!("a document may have at most {MOST_DOCUMENT_BYTES} bytes"))
    };
    let json = extract::text(body, most_to_put(&doc.permit().await?)?, too_large).await?;
    let meter = Meter::default().with_room(api.settings().budgets.document_memory());
    post(&api, doc, &headers, json.len(), move || {
        if Value::memory_of_json(&json) > meter.room() {
            return Err(meter.out_of_room().into());
        }
        Ok(Program::replace_with(Value::from_json(&json)?)?)
    })
    .await
}

pub async fn patch(
    State(api): State<Arc<Api>>,
    doc: Doc,
    parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    parameters.only(&[])?;
    let json = extract::text(body, MOST_UPDATE_BYTES, update_too_large).await?;
    let role = doc.permit().await?;
    // Each write spells out its path, so a small patch can be a large update.
    let bytes = json.len().saturating_mul(json.len() / 64 + 1);
    post(&api, doc, &headers, bytes, move || {
        Ok(Program::merge_patch(&json, &|statement| role.check(&statement).is_ok())?)
    })
    .await
}

/// `read` gives the update, which has about so many `bytes`.
pub async fn post(
    api: &Api,
    Doc { document, pass, account }: Doc,
    headers: &HeaderMap,
    bytes: usize,
    read: impl FnOnce() -> Result<Program, Problem> + Send + 'static,
) -> Answer {
    let key = extract::idempotency_key(headers)?.map(|key| key.of(pass.user().map(|user| &**user)));
    let credit = account.credit(bytes).await;
    let read = || read().map(with_its_tree);
    let update = if bytes <= MOST_QUICK_BYTES { read()? } else { account.run(Lane::Writing, read).await? };
    if update.is_extended() {
        api.registry.allow_extended_forms().await?;
    }
    let t = document.post(update, pass, key, credit).await?;
    Ok(Json(json!({"t": t})).into_response())
}

pub async fn erase(AdminDoc(document, _): AdminDoc, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    document.erase().await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}
