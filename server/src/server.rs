//! Starting and stopping.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use tokio::net::TcpListener;

use crate::registry::Registry;
use crate::storage::Sled;
use crate::{Settings, http};

/// How long requests in flight get to finish. Nothing confirmed depends on it: that is on disk.
const DRAIN: Duration = Duration::from_secs(5);

/// Why a server cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is unknown, or its value is wrong.
    #[error("{0}")]
    Setting(String),
    /// The data directory cannot be used.
    #[error("cannot use the data directory {}: {cause}", directory.display())]
    Data { directory: PathBuf, cause: String },
    /// The address is not one that the server may answer on.
    #[error("{0} is not a loopback address, and laasie has no access control; listen on 127.0.0.1")]
    Exposed(SocketAddr),
    /// The operating system refused something.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A server with its data directory open.
pub struct Server {
    registry: Arc<Registry>,
}

impl Server {
    /// Opens the data directory, creating it if need be.
    pub fn open(settings: Settings) -> Result<Self, Error> {
        check_address(settings.listen)?;
        let storage = Arc::new(Sled::open(&settings.data)?);
        Ok(Self { registry: Arc::new(Registry::new(settings, storage)?) })
    }

    /// Answers on `listener` until `shutdown` completes.
    pub async fn serve(self, listener: TcpListener, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
        check_address(listener.local_addr()?)?;
        let registry = self.registry;
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let (drain, draining) = tokio::sync::oneshot::channel::<()>();
        let serving = axum::serve(listener, http::router(registry.clone()))
            .with_graceful_shutdown(async { drop(draining.await) });
        let stopping = async {
            shutdown.await;
            drop(drain);
            tokio::time::sleep(DRAIN).await;
        };
        let outcome = tokio::select! {
            outcome = serving => outcome,
            () = stopping => Ok(()),
            () = registry.clone().sweep() => Ok(()),
        };
        registry.stop();
        Ok(outcome?)
    }
}

fn check_address(address: SocketAddr) -> Result<(), Error> {
    if address.ip().is_loopback() { Ok(()) } else { Err(Error::Exposed(address)) }
}
