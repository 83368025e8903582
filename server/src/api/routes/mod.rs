//! The routes. docs/http.md and docs/openapi.yaml are their specification.

mod assets;
mod automata;
mod changes;
mod cluster;
mod compaction;
mod documents;
mod each;
mod explain;
mod export;
mod history;
mod inspect;
mod migrations;
mod operations;
mod revoke;
mod sparql;
mod versions;
mod webhooks;
mod writes;

use std::sync::Arc;

use axum::http::{Method, Uri};
use axum::routing::{get, post};
use axum::{Router, middleware};
use engine::problem::{Code, Problem};

use super::http::{Refusal, budget, compress, forward, origin};
use super::{Api, socket};
use crate::runtime::each::ROUTE as PART_ROUTE;

pub fn router(api: Arc<Api>) -> Router {
    Router::new()
        .route(
            "/v1/docs/{doc}",
            get(documents::get).put(writes::put).patch(writes::patch).delete(documents::erase),
        )
        .route("/v1/docs/{doc}/updates", post(writes::update))
        .route("/v1/docs/{doc}/changes", get(changes::changes))
        .route("/v1/docs/{doc}/log", get(history::log))
        .route("/v1/docs/{doc}/history", get(history::history))
        .route("/v1/docs/{doc}/versions", get(versions::list))
        .route(
            "/v1/docs/{doc}/versions/{name}",
            get(versions::get).put(versions::put).delete(versions::delete),
        )
        .route("/v1/docs/{doc}/versions/{name}/restore", post(versions::restore))
        .route("/v1/docs/{doc}/compact", post(compaction::compact))
        .route("/v1/docs/{doc}/compactions", get(compaction::recent))
        .route("/v1/docs/{doc}/sparql", get(sparql::of_one).post(sparql::of_one))
        .route("/v1/docs/{doc}/revoke", post(revoke::revoke))
        .route("/v1/docs/{doc}/replicas", get(inspect::replicas))
        .route("/v1/docs/{doc}/difference", get(inspect::difference))
        .route("/v1/docs/{doc}/explain", post(explain::explain))
        .route("/v1/docs/{doc}/automata", get(automata::of_a_document))
        .route("/v1/docs/{doc}/automata/try", post(automata::trial))
        .route("/v1/docs/{doc}/automata/{name}/resume", post(automata::resume))
        .route_layer(middleware::from_fn_with_state(api.clone(), forward::to_the_owner))
        .route("/v1/each", post(each::each))
        .route_layer(middleware::from_fn(compress::compress))
        .route_layer(middleware::from_fn_with_state(api.clone(), budget::within_budget))
        .merge(for_admins())
        .route("/v1/ws", get(socket::upgrade))
        .route("/v1/link", get(cluster::link))
        .route(PART_ROUTE, post(cluster::part))
        .route("/healthz", get(operations::health))
        .route("/readyz", get(operations::readiness))
        .merge(assets::routes())
        .fallback(|uri: Uri| async move {
            let message = format!("there is no route {}; documents are under /v1/docs", uri.path());
            Refusal(Problem::new(Code::NotFound, message))
        })
        .method_not_allowed_fallback(|method: Method, uri: Uri| async move {
            Refusal(Problem::new(Code::MethodNotAllowed, format!("{} does not take {method}", uri.path())))
        })
        .layer(middleware::from_fn_with_state(api.clone(), origin::guard))
        .layer(middleware::from_fn_with_state(api.clone(), forward::recognise_peers))
        .with_state(api)
}

/// Those that are about no one document.
fn for_admins() -> Router<Arc<Api>> {
    Router::new()
        .route("/v1/docs", get(documents::list))
        .route("/v1/docs/", get(documents::list))
        .route("/v1/sparql", get(sparql::of_many).post(sparql::of_many))
        .route("/v1/sparql/vocabulary", get(sparql::vocabulary))
        .route("/v1/migrations", get(migrations::list))
        .route("/v1/migrations/{key}", get(migrations::get))
        .route("/v1/migrations/{key}/cancel", post(migrations::cancel))
        .route("/v1/webhooks", get(webhooks::list))
        .route("/v1/webhooks/{name}/rewind", post(webhooks::rewind))
        .route("/v1/automata", get(automata::list))
        .route("/v1/export", get(export::export))
        .route("/metrics", get(operations::metrics))
        .route_layer(middleware::from_fn(compress::compress))
}
