//! `laasie serve`: starting and stopping.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use engine::names::DocName;
use tokio::net::TcpListener;
use tokio::time::sleep;

use crate::api::{self, Api, Keys};
use crate::error::Error;
use crate::runtime::cluster::Cluster;
use crate::runtime::context::{Context, Phase};
use crate::runtime::each::{indexing, migrations};
use crate::runtime::registry::{Backend, Registry};
use crate::runtime::{automata, backups, sweep, webhooks};
use crate::settings::Settings;
use crate::storage::postgres::Database;
use crate::storage::{Sled, Store};
use crate::system::valve::{Valve, Valves};

/// After a failed write, storage counts as mended once this much can be written beside it.
const ROOM_BYTES: usize = 16 << 20;
/// A node that takes longer than this to drain hands its documents over without waiting.
const LONGEST_BEFORE_HANDOVER: Duration = Duration::from_millis(500);

/// A server with its storage open.
pub struct Server {
    api: Arc<Api>,
}

impl Server {
    /// Reads the keys, and opens the data directory or the database, setting it up if need be. This blocks.
    pub fn open(mut settings: Settings) -> Result<Self, Error> {
        settings.check()?;
        settings.add_the_demo_if_wanted()?;
        check_address(settings.listen, &settings)?;
        let keys = Keys::load(&settings.tokens, !settings.automata.is_empty())?;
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
                Backend::Alone { store: Store::exclusive(sled.clone())?.into(), sled }
            }
        };
        let registry = Registry::new(Context::new(settings).into(), backend);
        Ok(Self { api: Api::new(registry.into(), keys).into() })
    }

    /// Answers on `listener` until `shutdown` completes. It then confirms what it has read, for at
    /// most the drain deadline. Nothing confirmed depends on that: it is on disk.
    pub async fn serve(self, listener: TcpListener, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
        let registry = &self.api.registry;
        let context = &registry.context;
        check_address(listener.local_addr()?, &context.settings)?;
        if let Some(cluster) = registry.cluster() {
            cluster.join(&context.settings, &listener).await?;
        }
        let service = api::router(self.api.clone()).into_make_service_with_connect_info::<Valve>();
        let serving = async {
            axum::serve(Valves(listener), service)
                .with_graceful_shutdown(context.reaches(Phase::Draining))
                .await?;
            while context.metrics.connections.get() > 0 || context.is_compacting() {
                sleep(Duration::from_millis(10)).await;
            }
            Ok(())
        };
        let deadline = async {
            shutdown.await;
            tracing::info!("draining");
            context.enter(Phase::Draining);
            sleep(context.settings.drain_deadline).await;
        };
        let chores = async {
            tokio::join!(
                sweep::keep_sweeping(registry),
                self.api.keys.keep_fresh(),
                self.api.queries.keep_retiring_workers(),
                backups::keep_making(registry),
                webhooks::keep_delivering(registry),
                automata::keep_running(registry),
                migrations::keep_running(registry),
                indexing::keep_indexing(registry)
            )
        };
        let outcome = tokio::select! {
            outcome = serving => outcome,
            () = deadline => Ok(()),
            error = look_after_storage(registry) => Err(error),
            _ = chores => Ok(()),
        };
        if let Some(cluster) = registry.cluster() {
            cluster.leave().await;
        }
        context.enter(Phase::Stopped);
        if let Backend::Alone { sled, .. } = &registry.backend {
            let sled = sled.clone();
            drop(tokio::task::spawn_blocking(move || sled.checkpoint()).await);
        }
        outcome
    }
}

fn check_address(address: SocketAddr, settings: &Settings) -> Result<(), Error> {
    let is_allowed = address.ip().is_loopback() || settings.tokens.are_checked() || settings.insecure;
    if is_allowed { Ok(()) } else { Err(Error::Exposed(address)) }
}

/// Returns only if the server must stop.
async fn look_after_storage(registry: &Arc<Registry>) -> Error {
    match &registry.backend {
        Backend::Alone { sled, .. } => {
            sled.failed().await;
            mended(registry).await;
            Error::NeedsRestart
        }
        Backend::Cluster(cluster) => {
            let open = |name: &DocName| registry.get(name);
            tokio::select! {
                () = cluster.stay(&open) => {}
                () = registry.context.reaches(Phase::Draining) => {}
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
        let directory = registry.context.settings.data.clone();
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
