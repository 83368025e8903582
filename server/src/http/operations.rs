//! Health and metrics.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use serde_json::json;

use super::Answer;
use super::access::Admin;
use crate::registry::Registry;

pub async fn health() -> Answer {
    Ok(Json(json!({"status": "ok"})).into_response())
}

pub async fn readiness(State(registry): State<Arc<Registry>>) -> Answer {
    registry.readiness().await?;
    health().await
}

pub async fn metrics(_: Admin, State(registry): State<Arc<Registry>>) -> Answer {
    let media_type = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, media_type)], registry.metrics.encode()).into_response())
}
