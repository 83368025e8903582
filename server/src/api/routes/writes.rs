//! The ways of writing a document: an update, a replacement, a patch, and either of those as a merge.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use barql::{Keeps, Merge, Meter, Program, Value};
use engine::document::{Proposal, Proposed};
use engine::frames::{MOST_QUICK_BYTES, MOST_UPDATE_BYTES, decode_update, update_too_large, with_its_tree};
use engine::names::IdempotencyKey;
use engine::problem::{Code, Problem};
use engine::receipts::Ticket;
use engine::revision::Revision;
use serde::de::IgnoredAny;
use serde_json::json;
use uuid::Uuid;

use crate::api::Api;
use crate::api::http::access::{Doc, MOST_DOCUMENT_BYTES, most_to_put};
use crate::api::http::extract::{self, Parameters, invalid};
use crate::api::http::{Answer, etag};
use crate::runtime::budget::Lane;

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
    let bytes = text.len();
    post(&api, doc, &headers, bytes, move || {
        Ok(proposed(read_update(&text, is_labelled_json)?, Keeps::Appends))
    })
    .await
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
    let manner = Manner::of("PUT", parameters)?;
    let too_large = || {
        Problem::limit("document_size", format!("a document may have at most {MOST_DOCUMENT_BYTES} bytes"))
    };
    let json =
        extract::text(body, most_to_put(&doc.permit().await?, manner.base.is_some())?, too_large).await?;
    let meter = Meter::default().with_room(api.settings().budgets.document_memory());
    let bytes = json.len();
    let parse = if manner.keeps_nulls { Value::from_json_with_nulls } else { Value::from_json };
    let replacement = move |json: &str| match Value::memory_of_json(json) > meter.room() {
        true => Err(meter.out_of_room().into()),
        false => Ok(Program::replace_with(parse(json)?)?),
    };
    write_json(&api, doc, &headers, manner, bytes, json, replacement).await
}

pub async fn patch(
    State(api): State<Arc<Api>>,
    doc: Doc,
    parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    let manner = Manner::of("PATCH", parameters)?;
    let json = extract::text(body, MOST_UPDATE_BYTES, update_too_large).await?;
    let role = doc.permit().await?;
    // Each write spells out its path, so a small patch can be a large update.
    let bytes = json.len().saturating_mul(json.len() / 64 + 1);
    // A merge runs the patch on what the role sees, and only what comes of that is checked.
    let is_a_merge = manner.base.is_some();
    let keeps_nulls = manner.keeps_nulls;
    let patch = move |json: &str| {
        let encoded =
            keeps_nulls.then(|| Value::from_json_with_nulls(json)).transpose()?.map(|it| it.to_string());
        let json = encoded.as_deref().unwrap_or(json);
        Ok(Program::merge_patch(json, &|statement| is_a_merge || role.check(&statement).is_ok())?)
    };
    write_json(&api, doc, &headers, manner, bytes, json, patch).await
}

/// How a body of JSON is to be taken.
struct Manner {
    verb: &'static str,
    base: Option<Revision>,
    keeps_nulls: bool,
}

impl Manner {
    fn of(verb: &'static str, parameters: Parameters) -> Result<Self, Problem> {
        let parameters = parameters.only(&["base", "nulls"])?;
        let base = parameters.parsed("base", "a timestamp or an ETag")?;
        // Taking an empty one for none would overwrite what it was meant to spare.
        if base.is_none() && parameters.has("base") {
            return Err(invalid("`base` is empty; it must be a timestamp or an ETag"));
        }
        Ok(Self { verb, base, keeps_nulls: parameters.keeps_nulls()? })
    }
}

/// `read` gives the update that `json` stands for, which has about so many `bytes`.
async fn write_json(
    api: &Arc<Api>,
    doc: Doc,
    headers: &HeaderMap,
    Manner { verb, base, keeps_nulls }: Manner,
    bytes: usize,
    json: String,
    read: impl FnOnce(&str) -> Result<Program, Problem> + Send + 'static,
) -> Answer {
    let Some(base) = base else {
        return post(api, doc, headers, bytes, move || Ok(proposed(read(&json)?, Keeps::Everything))).await;
    };
    let (base, seen) = as_seen(api, &doc, base).await?;
    let meter = Meter::default().with_room(api.settings().budgets.document_memory().max(seen.memory()));
    // A few bytes can stand for a comparison of the whole document.
    let bytes = bytes.max(seen.size().min(MOST_QUICK_BYTES as u64 + 1) as usize);
    // HTTP lets anyone repeat a PUT, and a merge that ran twice would insert its text twice.
    let merge = move || {
        let manner = Uuid::new_v5(&Uuid::nil(), format!("{verb} {base} {keeps_nulls}").as_bytes());
        let key = Uuid::new_v5(&manner, json.as_bytes()).to_string().try_into()?;
        let made = read(&json)?.apply_metered(seen.clone(), &mut { meter })?;
        let fingerprint = crc32fast::hash(json.as_bytes()) ^ base.t.0 as u32;
        Ok((Proposed::Merge { merge: Merge::new(&seen, &made)?, base, fingerprint }, Some(key)))
    };
    post_with_a_key(api, doc, headers, bytes, merge).await
}

/// An earlier state as the sender's role sees it, and its whole name.
async fn as_seen(api: &Arc<Api>, doc: &Doc, base: Revision) -> Result<(Revision, Value), Problem> {
    let api = api.clone();
    let pass = doc.pass.clone();
    let read = doc.document.read_for(&doc.account, true, move |reading| {
        let membership = api.settings().rulebook.membership(&reading.records.document);
        let permit = membership.permit(&pass, &reading.state, reading.head.t)?;
        permit.check_may_write()?;
        let mask = permit.mask.as_deref();
        let t = reading.find(&base, mask)?;
        let state = reading.state_at(t)?;
        Ok((reading.revision_at(t, mask), mask.map_or_else(|| state.clone(), |mask| mask.conceal(&state))))
    });
    read.await
}

pub fn proposed(update: Program, keeps: Keeps) -> Proposed {
    Proposed::Update(with_its_tree(update), keeps)
}

/// `read` gives the change, which has about so many `bytes`.
pub async fn post(
    api: &Api,
    doc: Doc,
    headers: &HeaderMap,
    bytes: usize,
    read: impl FnOnce() -> Result<Proposed, Problem> + Send + 'static,
) -> Answer {
    post_with_a_key(api, doc, headers, bytes, || Ok((read()?, None))).await
}

/// `read` may also give a key, which stands in for a missing `Idempotency-Key`.
async fn post_with_a_key(
    api: &Api,
    Doc { document, pass, account }: Doc,
    headers: &HeaderMap,
    bytes: usize,
    read: impl FnOnce() -> Result<(Proposed, Option<IdempotencyKey>), Problem> + Send + 'static,
) -> Answer {
    let sent_key = extract::idempotency_key(headers)?;
    let credit = account.credit(bytes).await;
    let (change, own_key) =
        if bytes <= MOST_QUICK_BYTES { read()? } else { account.run(Lane::Writing, read).await? };
    let key = sent_key.or(own_key).map(|key| key.of(pass.user().map(|user| &**user)));
    if matches!(&change, Proposed::Update(update, _) if update.is_extended()) {
        api.registry.allow_extended_forms().await?;
    }
    let proposal = Proposal { change, conditions: extract::conditions(headers) };
    let revision = document.post(proposal, pass, key.map(Ticket::Request), credit).await?;
    Ok((etag(&revision), Json(json!({"t": revision.t}))).into_response())
}
