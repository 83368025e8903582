//! Health, metrics and export.

use std::io::{BufWriter, Read, Seek, Write};
use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use super::Answer;
use super::access::Admin;
use crate::names::DocName;
use crate::owner::Command;
use crate::problem::Problem;
use crate::registry::Registry;
use crate::storage::Table;
use crate::transfer::{self, cannot_write};

pub async fn health() -> Answer {
    Ok(Json(json!({"status": "ok"})).into_response())
}

pub async fn readiness(State(registry): State<Arc<Registry>>) -> Answer {
    registry.writer.health()?;
    if registry.is_serving() { health().await } else { Err(Problem::stopping()) }
}

pub async fn metrics(_: Admin, State(registry): State<Arc<Registry>>) -> Answer {
    let media_type = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, media_type)], registry.metrics.encode()).into_response())
}

type Chunks = mpsc::Sender<Vec<u8>>;

/// An export that fails lacks its last line, which is how its reader can tell.
pub async fn export(_: Admin, State(registry): State<Arc<Registry>>) -> Answer {
    let (chunks, mut body) = mpsc::channel(4);
    tokio::spawn(async move {
        if let Err(error) = export_all(&registry, &chunks).await {
            tracing::warn!(%error, "an export was cut short");
        }
    });
    let body = futures_util::stream::poll_fn(move |context| {
        body.poll_recv(context).map(|chunk| chunk.map(Ok::<_, std::io::Error>))
    });
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(body)).into_response())
}

async fn export_all(registry: &Arc<Registry>, chunks: &Chunks) -> Result<(), Problem> {
    let send = async |line: String| chunks.send(line.into()).await.map_err(|_| reader_has_gone());
    send(transfer::first_line()).await?;
    let (mut after, mut count) = (None, 0);
    loop {
        let storage = registry.storage.clone();
        let page = spawn_blocking(move || storage.documents(after.as_ref(), 256)).await??;
        after = page.last().map(|(name, _)| name.clone());
        if page.is_empty() {
            return send(transfer::last_line(count)).await;
        }
        for (name, _) in page {
            export_one(registry, name, chunks.clone()).await?;
            count += 1;
        }
    }
}

/// The document as of one moment. It goes by way of a file, so that a slow download holds no lease.
async fn export_one(registry: &Arc<Registry>, name: DocName, chunks: Chunks) -> Result<(), Problem> {
    let (document, records, directory) =
        (registry.get(&name), registry.records(&name), registry.settings.data.clone());
    let lease = document.lease().await;
    let live = document.ask(Command::Export).await?;
    let copy = spawn_blocking(move || {
        let mut spool = BufWriter::new(tempfile::tempfile_in(directory).map_err(cannot_write)?);
        spool
            .write_all(transfer::document_line(&name).as_bytes())
            .and_then(|()| spool.write_all(&live))
            .map_err(cannot_write)?;
        transfer::write_tables(
            &records,
            Table::ALL.into_iter().filter(|table| !table.changes_without_a_lease()),
            &mut spool,
        )?;
        drop(lease);
        spool.rewind().map_err(cannot_write)?;
        loop {
            let mut chunk = Vec::new();
            if spool.get_ref().take(256 << 10).read_to_end(&mut chunk).map_err(cannot_write)? == 0 {
                return Ok(());
            }
            chunks.blocking_send(chunk).map_err(|_| reader_has_gone())?;
        }
    });
    copy.await?
}

fn reader_has_gone() -> Problem {
    cannot_write(std::io::ErrorKind::BrokenPipe.into())
}
