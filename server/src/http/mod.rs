//! The routes. docs/http.md is their specification.

mod access;
mod assets;
mod cluster;
mod compaction;
mod documents;
mod export;
mod extract;
mod history;
mod inspect;
mod operations;
mod origin;
mod revoke;
mod sparql;
mod versions;

use std::sync::Arc;

use axum::http::{Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router, middleware};

pub use self::origin::is_loopback;
use crate::problem::{Code, Problem};
use crate::registry::Registry;
use crate::socket;

type Answer = Result<Response, Problem>;

pub fn router(registry: Arc<Registry>) -> Router {
    Router::new()
        .route(
            "/v1/docs/{doc}",
            get(documents::get).put(documents::put).patch(documents::patch).delete(documents::erase),
        )
        .route("/v1/docs/{doc}/updates", post(documents::update))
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
        .route("/v1/docs/{doc}/sparql", get(sparql::query).post(sparql::query))
        .route("/v1/docs/{doc}/revoke", post(revoke::revoke))
        .route("/v1/docs/{doc}/replicas", get(inspect::replicas))
        .route("/v1/docs/{doc}/difference", get(inspect::difference))
        .route("/v1/docs/{doc}/explain", post(inspect::explain))
        .route_layer(middleware::from_fn_with_state(registry.clone(), cluster::to_the_owner))
        .route("/v1/ws", get(socket::upgrade))
        .route("/v1/link", get(cluster::link))
        .route("/v1/docs", get(documents::list))
        .route("/v1/docs/", get(documents::list))
        .route("/v1/export", get(export::export))
        .route("/healthz", get(operations::health))
        .route("/readyz", get(operations::readiness))
        .route("/metrics", get(operations::metrics))
        .merge(assets::routes())
        .fallback(|uri: Uri| async move {
            Problem::new(
                Code::NotFound,
                format!("there is no route {}; documents are under /v1/docs", uri.path()),
            )
        })
        .method_not_allowed_fallback(|method: Method, uri: Uri| async move {
            Problem::new(Code::MethodNotAllowed, format!("{} does not take {method}", uri.path()))
        })
        .layer(middleware::from_fn_with_state(registry.clone(), origin::guard))
        .layer(middleware::from_fn_with_state(registry.clone(), cluster::recognise_peers))
        .with_state(registry)
}

/// For JSON that holds a state, which only BarQL's own writer prints exactly.
fn raw_json(json: String) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], json).into_response()
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = match self.code {
            Code::Syntax | Code::Invalid | Code::Protocol => StatusCode::BAD_REQUEST,
            Code::Type | Code::Arithmetic => StatusCode::UNPROCESSABLE_ENTITY,
            Code::Precondition | Code::Invariant | Code::Conflict => StatusCode::CONFLICT,
            Code::Limit if self.detail.limit.as_deref() == Some("sparql_concurrency") => {
                StatusCode::TOO_MANY_REQUESTS
            }
            Code::Limit => StatusCode::PAYLOAD_TOO_LARGE,
            Code::Unrecoverable | Code::Expired => StatusCode::GONE,
            Code::Unauthorized => StatusCode::UNAUTHORIZED,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Code::NotAcceptable => StatusCode::NOT_ACCEPTABLE,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Code::Unknown | Code::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let moved = self.detail.is_moved.then_some(Extension(cluster::Moved));
        (status, challenge, moved, raw_json(format!(r#"{{"error":{}}}"#, crate::json::json(&self))))
            .into_response()
    }
}
