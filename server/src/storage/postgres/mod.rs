//! The engine on PostgreSQL, which several processes share.
//!
//! A process writes under a [`Term`], and only to documents whose [`Lease`] that term holds. The
//! database checks this in the same statement as each read and write, so no clock of ours matters.
//! Nothing is kept in a session, so a pooler may hand sessions round between transactions.

mod commit;
mod connection;
mod heartbeat;
mod lease;
mod pool;
mod reads;
mod schema;
mod statement;
mod term;
#[cfg(test)]
mod tests;
#[cfg(test)]
pub mod throwaway;
mod tls;
mod url;

use std::net::IpAddr;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use engine::storage::{Error, Result};
use tokio::runtime;
use tokio::sync::oneshot;
use tokio_postgres::Row;

use self::connection::{Access, Connector};
pub use self::heartbeat::Node;
pub use self::lease::{Holder, Lease};
pub use self::pool::FEWEST_CONNECTIONS;
use self::pool::{Lane, Pool};
pub use self::reads::{Frozen, Unfenced};
use self::statement::Statement;
pub use self::term::Term;
pub use self::url::DatabaseUrl;

/// How long a connection may take to open, and a statement that moves little data to finish.
const PATIENCE: Duration = Duration::from_secs(5);

/// The way to a database. Its connections live on a thread of their own, so that a busy server does
/// not miss heartbeats, and so that calls may block on any thread.
pub struct Database {
    pub url: DatabaseUrl,
    pool: Arc<Pool>,
    runtime: runtime::Handle,
    _keep_running: oneshot::Sender<()>,
}

impl Database {
    /// Connects, and brings the schema up to date, creating it if need be. This blocks.
    pub fn open(
        url: &DatabaseUrl,
        most_connections: usize,
    ) -> std::result::Result<Arc<Self>, crate::error::Error> {
        let database = Self::start(url, Access::Write)?;
        let pool = database.pool.clone();
        let opened = database.wait(async move {
            let mut first = pool.connector.open().await?;
            schema::migrate(&mut first).await?;
            pool.fill(first, most_connections).await.map_err(|error| {
                Error::failed(format!("{}; laasie needs {FEWEST_CONNECTIONS} connections", error.cause()))
            })
        });
        opened.map_err(|error| url.unusable(error.cause()))?;
        Ok(database)
    }

    /// For a tool that writes nothing, and so leaves the schema as it is. This blocks.
    pub fn open_to_read(url: &DatabaseUrl) -> std::result::Result<Frozen, crate::error::Error> {
        Frozen::new(Self::start(url, Access::Read)?).map_err(|error| url.unusable(error.cause()))
    }

    fn start(url: &DatabaseUrl, access: Access) -> std::result::Result<Arc<Self>, crate::error::Error> {
        let pool = Pool::new(Connector::new(url, access).map_err(|cause| url.unusable(cause))?);
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let (keep_running, dropped) = oneshot::channel();
        std::thread::Builder::new()
            .name("laasie-database".into())
            .spawn(move || runtime.block_on(dropped))?;
        Ok(Arc::new(Self {
            url: url.clone(),
            pool: Arc::new(pool),
            runtime: handle,
            _keep_running: keep_running,
        }))
    }

    /// Where the database sees this process's connections come from, unless that is a Unix socket.
    pub async fn client_address(&self) -> Result<Option<IpAddr>> {
        let rows = self.ask(Lane::Read, Statement::new("SELECT inet_client_addr()")).await?;
        Ok(rows.first().and_then(|row| row.get(0)))
    }

    /// Blocks until some work has been done on the database's thread.
    pub fn wait<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let (done, outcome) = mpsc::sync_channel(1);
        self.runtime.spawn(async move { drop(done.send(work.await)) });
        outcome.recv().unwrap_or_else(|_| Err(Error::failed("the database's thread has stopped")))
    }

    /// Does some work on the database's thread, and finishes it even if the caller stops waiting.
    async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.runtime.spawn(work).await.map_err(Error::failed)?
    }

    async fn ask(&self, lane: Lane, statement: Statement) -> Result<Vec<Row>> {
        let pool = self.pool.clone();
        self.run(async move { pool.run(lane, &statement).await }).await
    }

    fn read_blocking(&self, statement: Statement) -> Result<Vec<Row>> {
        let pool = self.pool.clone();
        self.wait(async move { pool.run(Lane::Read, &statement).await })
    }
}
