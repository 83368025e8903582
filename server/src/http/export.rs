//! An export from a running server.

use std::io::{self, BufReader, BufWriter, Seek, Write};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use super::Answer;
use super::access::Admin;
use crate::names::DocName;
use crate::owner::Command;
use crate::problem::{Code, Problem};
use crate::registry::{Backend, Registry};
use crate::storage::postgres::Frozen;
use crate::storage::{Store, Table};
use crate::transfer::{self, cannot_write};

const CHUNK_BYTES: usize = 256 << 10;
/// A download holds a thread, and on PostgreSQL a transaction that keeps old rows from being cleared.
const LONGEST_STALL: Duration = Duration::from_secs(60);

/// The body of the response. Writing to it blocks.
#[derive(Clone)]
struct Chunks(mpsc::Sender<Vec<u8>>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = Handle::current().block_on(self.0.send_timeout(bytes.into(), LONGEST_STALL));
        sent.map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// An export that fails lacks its last line, which is how its reader can tell.
pub async fn export(_: Admin, State(registry): State<Arc<Registry>>) -> Answer {
    let (chunks, mut body) = mpsc::channel(4);
    tokio::spawn(async move {
        let outcome = match &registry.backend {
            Backend::Alone(_, store) => through_owners(&registry, store, Chunks(chunks)).await,
            Backend::Cluster(cluster) => from_database(cluster.frozen(), Chunks(chunks)).await,
        };
        if let Err(error) = outcome {
            tracing::warn!(%error, "an export was cut short");
        }
    });
    let body = futures_util::stream::poll_fn(move |context| {
        body.poll_recv(context).map(|chunk| chunk.map(Ok::<_, io::Error>))
    });
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(body)).into_response())
}

async fn from_database(frozen: Frozen, chunks: Chunks) -> Result<(), Problem> {
    let out = BufWriter::with_capacity(CHUNK_BYTES, chunks);
    let written = spawn_blocking(move || transfer::write_all(Arc::new(frozen), out, |_| ())).await?;
    written.map_err(|error| Problem::new(Code::Unavailable, error.to_string()))
}

/// sled cannot show one moment, so each document's owner does.
async fn through_owners(registry: &Arc<Registry>, store: &Store, chunks: Chunks) -> Result<(), Problem> {
    let send = async |line: String| {
        chunks.0.send(line.into()).await.map_err(|_| cannot_write(io::ErrorKind::BrokenPipe.into()))
    };
    send(transfer::first_line()).await?;
    let (mut after, mut count) = (None, 0);
    loop {
        let storage = store.storage.clone();
        let page = spawn_blocking(move || storage.documents(after.as_ref(), 256)).await??;
        after = page.last().map(|(name, _)| name.clone());
        if page.is_empty() {
            return send(transfer::last_line(count)).await;
        }
        for (name, _) in page {
            export_one(registry, store, name, chunks.clone()).await?;
            count += 1;
        }
    }
}

/// The document as of one moment. It goes by way of a file, so that a slow download keeps no hold.
async fn export_one(
    registry: &Arc<Registry>,
    store: &Store,
    name: DocName,
    mut chunks: Chunks,
) -> Result<(), Problem> {
    let (document, records, directory) =
        (registry.get(&name), store.records(&name), registry.settings.data.clone());
    let hold = document.hold().await;
    let live = document.ask(Command::Export).await?;
    let copy = spawn_blocking(move || {
        let mut spool = BufWriter::new(tempfile::tempfile_in(directory).map_err(cannot_write)?);
        spool
            .write_all(transfer::document_line(&name).as_bytes())
            .and_then(|()| spool.write_all(&live))
            .map_err(cannot_write)?;
        transfer::write_tables(
            &records,
            Table::ALL.into_iter().filter(|table| !table.changes_without_a_hold()),
            &mut spool,
        )?;
        drop(hold);
        spool.rewind().map_err(cannot_write)?;
        io::copy(&mut BufReader::with_capacity(CHUNK_BYTES, spool.get_ref()), &mut chunks)
            .map_err(cannot_write)?;
        Ok(())
    });
    copy.await?
}
