//! The engine on PostgreSQL, which several processes share.
//!
//! A process writes under a [`Term`], and only to documents whose [`Lease`] that term holds. The
//! database checks this in the same statement as each read and write, so no clock of ours matters.

mod commit;
mod reads;
mod schema;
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

use deadpool_postgres::{Hook, HookError, Manager, Object, Pool};
use tokio::runtime;
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_postgres::Row;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::types::ToSql;
use tokio_postgres_rustls::MakeRustlsConnect;

pub use self::reads::Frozen;
pub use self::term::{Holder, Lease, Node, Term};
pub use self::url::DatabaseUrl;
use super::{Error, Result};

const READING_CONNECTIONS: usize = 8;
/// How long a connection may take to open, and a statement that moves little data to finish.
const PATIENCE: Duration = Duration::from_secs(5);

/// Whatever the database's own defaults are, a commit must be on its disk, and locks must behave as
/// the schema's functions expect. A statement that was given up on must not go on waiting for one. A plan
/// made while a table was small must not scan it later.
const SESSION: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET default_transaction_isolation = 'read committed';
    SET lock_timeout = '4s';
    SET enable_seqscan = off;
    SET jit = off";

/// The way to a database. Its connections live on a thread of their own, so that a busy server does
/// not miss heartbeats, and so that calls may block on any thread.
pub struct Database {
    pub url: DatabaseUrl,
    tls: MakeRustlsConnect,
    reading: Pool,
    runtime: runtime::Handle,
    _keep_running: oneshot::Sender<()>,
}

impl Database {
    /// Connects, and brings the schema up to date, creating it if need be. This blocks.
    pub fn open(url: &DatabaseUrl) -> std::result::Result<Arc<Self>, crate::Error> {
        Self::connect(url, true)
    }

    pub fn open_existing(url: &DatabaseUrl) -> std::result::Result<Arc<Self>, crate::Error> {
        Self::connect(url, false)
    }

    fn connect(url: &DatabaseUrl, may_create: bool) -> std::result::Result<Arc<Self>, crate::Error> {
        let tls = tls::connector(&url.trust).map_err(|cause| url.unusable(cause))?;
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let (handle, (keep_running, dropped)) = (runtime.handle().clone(), oneshot::channel());
        std::thread::Builder::new()
            .name("laasie-database".into())
            .spawn(move || runtime.block_on(dropped))?;

        let reading = pool(url, &tls, READING_CONNECTIONS, None);
        let database = Self {
            url: url.clone(),
            tls,
            reading: reading.clone(),
            runtime: handle,
            _keep_running: keep_running,
        };
        let migrated =
            database.wait(async move { schema::migrate(&connection(&reading).await?, may_create).await });
        migrated.map_err(|error| url.unusable(error.cause()))?;
        Ok(Arc::new(database))
    }

    /// A connection that nobody else waits for, opened again whenever it breaks.
    fn own_connection(&self) -> Pool {
        pool(&self.url, &self.tls, 1, None)
    }

    fn own_connection_with(&self, first: Hook) -> Pool {
        pool(&self.url, &self.tls, 1, Some(first))
    }

    /// This machine's address as the database sees it, unless they talk over a Unix socket.
    pub async fn own_address(&self) -> Result<Option<IpAddr>> {
        let pool = self.reading.clone();
        let rows = self.run(async move { ask(&pool, "SELECT inet_client_addr()", &[], PATIENCE).await });
        Ok(rows.await?.first().and_then(|row| row.get(0)))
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
}

fn pool(url: &DatabaseUrl, tls: &MakeRustlsConnect, size: usize, then: Option<Hook>) -> Pool {
    let set_up = Hook::async_fn(|client, _| {
        Box::pin(async { client.batch_execute(SESSION).await.map_err(HookError::Backend) })
    });
    let pool = Pool::builder(Manager::new(url.config.clone(), tls.clone()))
        .max_size(size)
        .post_create(set_up)
        .runtime(deadpool_postgres::Runtime::Tokio1)
        .create_timeout(Some(PATIENCE));
    then.into_iter()
        .fold(pool, |pool, hook| pool.post_create(hook))
        .build()
        .expect("only a pool with timeouts and no runtime fails")
}

async fn connection(pool: &Pool) -> Result<Object> {
    pool.get().await.map_err(|error| match error {
        deadpool_postgres::PoolError::Backend(error) => Error::Unreachable(describe(&error)),
        other => Error::Unreachable(other.to_string()),
    })
}

/// Runs one statement. After [`Error::Uncertain`] it may have run, or may run yet; after any other
/// error it has not.
async fn query(
    pool: &Pool,
    sql: &str,
    parameters: &[&(dyn ToSql + Sync)],
    patience: Duration,
) -> Result<Vec<Row>> {
    let (client, mut is_sent) = (connection(pool).await?, false);
    let answer = timeout(patience, async {
        let statement = client.prepare_cached(sql).await?;
        is_sent = true;
        client.query(&statement, parameters).await
    });
    let cause = match answer.await {
        Ok(Ok(rows)) => return Ok(rows),
        Ok(Err(error)) if is_refusal(&error) => return Err(error.into()),
        Ok(Err(error)) => describe(&error),
        Err(_) => format!("no answer in {patience:?}"),
    };
    // It may be broken in a way that the pool cannot see.
    drop(Object::take(client));
    Err(if is_sent { Error::Uncertain(cause) } else { Error::Unreachable(cause) })
}

/// The same, for a statement that is harmless whether or not it ran.
async fn ask(
    pool: &Pool,
    sql: &str,
    parameters: &[&(dyn ToSql + Sync)],
    patience: Duration,
) -> Result<Vec<Row>> {
    query(pool, sql, parameters, patience).await.map_err(|error| match error {
        Error::Uncertain(cause) => Error::Unreachable(cause),
        other => other,
    })
}

/// The statement was rolled back. A worse error ends the session, perhaps just after its commit.
fn is_refusal(error: &tokio_postgres::Error) -> bool {
    error.as_db_error().and_then(|error| error.parsed_severity()) == Some(Severity::Error)
}

fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let is_passing = [SqlState::LOCK_NOT_AVAILABLE, SqlState::T_R_DEADLOCK_DETECTED]
            .iter()
            .any(|it| error.code() == Some(it));
        if is_refusal(&error) && !is_passing {
            Self::Failed(describe(&error))
        } else {
            Self::Unreachable(describe(&error))
        }
    }
}
