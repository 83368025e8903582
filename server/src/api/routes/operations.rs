//! Health and metrics.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use serde_json::json;

use crate::api::Api;
use crate::api::http::Answer;
use crate::api::http::access::Admin;

pub async fn health() -> Answer {
    Ok(Json(json!({"status": "ok"})).into_response())
}

pub async fn readiness(State(api): State<Arc<Api>>) -> Answer {
    api.registry.readiness().await?;
    health().await
}

pub async fn metrics(_: Admin, State(api): State<Arc<Api>>) -> Answer {
    let media_type = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, media_type)], api.metrics().encode()).into_response())
}
