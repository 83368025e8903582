//! Starting and stopping.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::time::sleep;

use crate::access::Keys;
use crate::cluster::Cluster;
use crate::registry::{Backend, Phase, Registry};
use crate::storage::postgres::Database;
use crate::storage::{Sled, Store};
use crate::{Settings, backups, http};

/// After a failed write, storage counts as mended once this much can be written beside it.
const ROOM_BYTES: usize = 16 << 20;
/// A node that takes longer than this to drain hands its documents over without waiting.
const LONGEST_BEFORE_HANDOVER: Duration = Duration::from_millis(500);

/// Why a server cannot start, or a command cannot finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is unknown, or its value is wrong.
    #[error("{0}")]
    Setting(String),
    /// The data directory cannot be used.
    #[error("cannot use the data directory {}: {cause}", directory.display())]
    Data { directory: PathBuf, cause: String },
    /// The database cannot be used.
    #[error("cannot use the database {name}: {cause}")]
    Database { name: String, cause: String },
    /// The address is not one that the server may answer on.
    #[error(
        "anyone who can reach {0} could read and erase everything; set `secret` or `jwks`, or pass --insecure"
    )]
    Exposed(SocketAddr),
    /// A write failed, and the disk now works again. Only a new process can open the data safely.
    #[error("storage has failed and has room again; start the server anew")]
    NeedsRestart,
    /// An export or an import could not be finished.
    #[error("{0}")]
    Transfer(String),
    /// The operating system refused something.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A server with its storage open.
pub struct Server {
    registry: Arc<Registry>,
}

impl Server {
    /// Reads the keys, and opens the data directory or the database, setting it up if need be. This blocks.
    pub fn open(settings: Settings) -> Result<Self, Error> {
        check_address(settings.listen, &settings)?;
        let keys = Keys::load(&settings.keys)?;
        if let Some(directory) = &settings.backup_dir {
            backups::prepare(directory)?;
        }
        let backend = match &settings.database_url {
            Some(url) => {
                Backend::Cluster(Cluster::new(Database::open(url, settings.database_connections)?).into())
            }
            None if settings.advertise.is_some() => {
                return Err(Error::Setting("`advertise` is for servers that share a `database_url`".into()));
            }
            None => {
                let sled = Arc::new(Sled::open(&settings.data)?);
                tracing::info!(directory = %settings.data.display(), "opened the data");
                Backend::Alone(sled.clone(), Store::exclusive(sled)?.into())
            }
        };
        Ok(Self { registry: Arc::new(Registry::new(settings, keys, backend)) })
    }

    /// Answers on `listener` until `shutdown` completes. It then confirms what it has read, for at
    /// most the drain deadline. Nothing confirmed depends on that: it is on disk.
    pub async fn serve(self, listener: TcpListener, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
        let registry = self.registry;
        check_address(listener.local_addr()?, &registry.settings)?;
        if let Some(cluster) = registry.cluster() {
            cluster.join(&registry.settings, &listener).await?;
        }
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let serving = async {
            axum::serve(listener, http::router(registry.clone()))
                .with_graceful_shutdown(registry.reaches(Phase::Draining))
                .await?;
            while registry.metrics.connections.get() > 0 {
                sleep(Duration::from_millis(10)).await;
            }
            Ok(())
        };
        let deadline = async {
            shutdown.await;
            tracing::info!("draining");
            registry.enter(Phase::Draining);
            sleep(registry.settings.drain_deadline).await;
        };
        let chores = async {
            tokio::join!(
                registry.keep_sweeping(),
                registry.keys.keep_fresh(),
                backups::keep_making(&registry)
            )
        };
        let outcome = tokio::select! {
            outcome = serving => outcome,
            () = deadline => Ok(()),
            error = look_after_storage(&registry) => Err(error),
            _ = chores => Ok(()),
        };
        if let Some(cluster) = registry.cluster() {
            cluster.leave().await;
        }
        registry.enter(Phase::Stopped);
        if let Backend::Alone(sled, _) = &registry.backend {
            let sled = sled.clone();
            drop(tokio::task::spawn_blocking(move || sled.checkpoint()).await);
        }
        outcome
    }
}

fn check_address(address: SocketAddr, settings: &Settings) -> Result<(), Error> {
    let is_allowed = address.ip().is_loopback() || settings.keys.are_set() || settings.insecure;
    if is_allowed { Ok(()) } else { Err(Error::Exposed(address)) }
}

/// Returns only if the server must stop.
async fn look_after_storage(registry: &Arc<Registry>) -> Error {
    match &registry.backend {
        Backend::Alone(sled, _) => {
            sled.failed().await;
            mended(registry).await;
            Error::NeedsRestart
        }
        Backend::Cluster(cluster) => {
            tokio::select! {
                () = cluster.stay(registry) => {}
                () = registry.reaches(Phase::Draining) => {}
            }
            sleep(LONGEST_BEFORE_HANDOVER).await;
            if !cluster.others().is_empty() {
                cluster.leave().await;
            }
            std::future::pending().await
        }
    }
}

/// Returns once the disk takes writes again.
async fn mended(registry: &Registry) {
    loop {
        sleep(Duration::from_secs(1)).await;
        let directory = registry.settings.data.clone();
        if matches!(tokio::task::spawn_blocking(move || try_writing(&directory)).await, Ok(Ok(()))) {
            return;
        }
    }
}

fn try_writing(directory: &Path) -> io::Result<()> {
    let mut file = tempfile::tempfile_in(directory)?;
    file.write_all(&vec![1; ROOM_BYTES])?;
    file.sync_data()
}
