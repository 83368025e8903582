//! One connection, and what each of its errors says about the statement and the connection.

use std::sync::Once;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use engine::storage::{Error, Result};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};
use tokio_postgres::config::{SslMode, TargetSessionAttrs};
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::{Client, Row};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::statement::Statement;
use super::url::Endpoint;
use super::{DatabaseUrl, PATIENCE, tls};

/// Where the database's default isolation is above READ COMMITTED, statements that race can fail.
const PAUSES_AFTER_A_CONFLICT: [u64; 8] = [0, 1, 2, 4, 8, 16, 32, 64];
/// For a connection that has been dropped to say goodbye.
const LONGEST_GOODBYE: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// A standby will do.
    Read,
    Write,
}

pub struct Connector {
    endpoints: Vec<Endpoint>,
    /// The one that last worked, or that follows the last to fail.
    first_to_try: AtomicUsize,
    tls: MakeRustlsConnect,
    /// How to try first, and how to try if the server turns that away.
    modes: (SslMode, Option<SslMode>),
    fallback_warning: Once,
    /// The server that the URL last led to. After a switchover, the one before may still answer.
    latest_server: Mutex<Option<ServerStart>>,
}

/// A server is told from another by when it started.
type ServerStart = SystemTime;

impl Connector {
    pub fn new(url: &DatabaseUrl, access: Access) -> std::result::Result<Self, String> {
        let mut endpoints = url.endpoints.clone();
        if access == Access::Write {
            for endpoint in &mut endpoints {
                endpoint.config.target_session_attrs(TargetSessionAttrs::ReadWrite);
            }
        }
        Ok(Self {
            endpoints,
            first_to_try: AtomicUsize::new(0),
            tls: url.tls.connector()?,
            modes: url.tls.modes(),
            fallback_warning: Once::new(),
            latest_server: Mutex::default(),
        })
    }

    pub async fn open(&self) -> Result<Connection> {
        let mut connection = self.find_a_host().await?;
        let rows = connection.run(&Statement::new("SELECT pg_postmaster_start_time()")).await?;
        connection.server = rows.first().map(|row| row.get(0));
        *self.latest_server.lock() = connection.server;
        Ok(connection)
    }

    pub fn can_reuse(&self, connection: &Connection) -> bool {
        let latest = *self.latest_server.lock();
        connection.is_sound && !connection.client.is_closed() && connection.server == latest
    }

    async fn find_a_host(&self) -> Result<Connection> {
        let count = self.endpoints.len();
        let first = self.first_to_try.load(Ordering::Relaxed);
        let mut causes = Vec::new();
        for index in (first..first + count).map(|index| index % count) {
            let endpoint = &self.endpoints[index];
            let opened =
                timeout(PATIENCE, self.negotiate(endpoint)).await.unwrap_or_else(|_| Err(silence(PATIENCE)));
            self.first_to_try.store(index + usize::from(opened.is_err()), Ordering::Relaxed);
            match opened {
                Ok(connection) => return Ok(connection),
                Err(cause) if count == 1 => causes.push(cause),
                Err(cause) => causes.push(format!("{}: {cause}", endpoint.shown_as)),
            }
        }
        Err(Error::Unreachable(causes.join("; ")))
    }

    async fn negotiate(&self, endpoint: &Endpoint) -> std::result::Result<Connection, String> {
        let (first, fallback) =
            if endpoint.tcp_host.is_some() { self.modes } else { (SslMode::Disable, None) };
        let error = match self.connect(endpoint, first).await {
            Ok(connection) => return Ok(connection),
            Err(error) => error,
        };
        let cause = describe(&error);
        let is_turned_away =
            tls::cause_of(&error).is_some() || error.code().is_some_and(|code| code.code().starts_with("28"));
        let Some(fallback) = fallback.filter(|_| is_turned_away) else { return Err(cause) };

        match self.connect(endpoint, fallback).await {
            Ok(connection) if fallback == SslMode::Disable => {
                let warn =
                    || tracing::warn!(cause, "connected to the database without TLS, as `sslmode` allows");
                self.fallback_warning.call_once(warn);
                Ok(connection)
            }
            Ok(connection) => Ok(connection),
            Err(second) if describe(&second) == cause => Err(cause),
            Err(second) => Err(format!("{cause}; and then {}", describe(&second))),
        }
    }

    async fn connect(
        &self,
        endpoint: &Endpoint,
        mode: SslMode,
    ) -> std::result::Result<Connection, tokio_postgres::Error> {
        let (client, socket) = endpoint.config.clone().ssl_mode(mode).connect(self.tls.clone()).await?;
        let (keep_open, dropped) = oneshot::channel();
        // Left to itself, the driver would wait for ever for an answer that nobody wants.
        let given_up = async {
            let _: std::result::Result<(), _> = dropped.await;
            sleep(LONGEST_GOODBYE).await;
        };
        tokio::spawn(async {
            tokio::select! {
                _ = socket => {}
                () = given_up => {}
            }
        });
        Ok(Connection {
            client,
            server: None,
            is_sound: true,
            last_used: Instant::now(),
            _keep_open: keep_open,
        })
    }
}

pub struct Connection {
    client: Client,
    server: Option<ServerStart>,
    /// False while a statement runs, so that it stays so if the caller gives up.
    is_sound: bool,
    pub last_used: Instant,
    _keep_open: oneshot::Sender<()>,
}

impl Connection {
    /// After [`Error::Uncertain`] a commit may have run, or may run yet; after any other error it has not.
    pub async fn run(&mut self, statement: &Statement) -> Result<Vec<Row>> {
        if !std::mem::replace(&mut self.is_sound, false) {
            return Err(Error::Unreachable("the connection has broken".into()));
        }
        let answer = timeout(statement.patience, self.query(statement)).await;
        self.last_used = Instant::now();
        let cause = match answer {
            Ok(Ok(rows)) => {
                self.is_sound = true;
                return Ok(rows);
            }
            Ok(Err(error)) if is_refusal(&error) => {
                // By now the URL may lead to a server that does take writes.
                self.is_sound = error.code() != Some(&SqlState::READ_ONLY_SQL_TRANSACTION);
                return Err(failure(error));
            }
            Ok(Err(error)) => describe(&error),
            Err(_) => silence(statement.patience),
        };
        Err(if statement.is_commit { Error::Uncertain(cause) } else { Error::Unreachable(cause) })
    }

    /// Runs several statements that have no parameters, as one transaction, however long it takes.
    pub async fn run_script(&self, script: &str) -> std::result::Result<(), tokio_postgres::Error> {
        self.client.batch_execute(script).await
    }

    async fn query(&self, statement: &Statement) -> std::result::Result<Vec<Row>, tokio_postgres::Error> {
        let parameters = statement.parameters();
        let mut pauses = PAUSES_AFTER_A_CONFLICT.into_iter();
        loop {
            match (self.client.query_typed(statement.sql, &parameters).await, pauses.next()) {
                (Err(error), Some(pause)) if error.code() == Some(&SqlState::T_R_SERIALIZATION_FAILURE) => {
                    sleep(Duration::from_millis(pause)).await;
                }
                (outcome, _) => return outcome,
            }
        }
    }
}

pub fn silence(patience: Duration) -> String {
    format!("no answer in {patience:?}")
}

/// The statement was rolled back. A worse error ends the session, perhaps just after its commit.
fn is_refusal(error: &tokio_postgres::Error) -> bool {
    error.as_db_error().and_then(|error| error.parsed_severity()) == Some(Severity::Error)
}

/// The statement was in another's way, and may well succeed if it is tried again.
pub fn is_conflict(error: &tokio_postgres::Error) -> bool {
    let conflicts =
        [SqlState::LOCK_NOT_AVAILABLE, SqlState::T_R_DEADLOCK_DETECTED, SqlState::T_R_SERIALIZATION_FAILURE];
    error.code().is_some_and(|code| conflicts.contains(code))
}

pub fn describe(error: &tokio_postgres::Error) -> String {
    if let Some(cause) = tls::cause_of(error) {
        return format!("{error}: {}", tls::explain(cause));
    }
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

pub fn failure(error: tokio_postgres::Error) -> Error {
    let is_passing = is_conflict(&error) || error.code() == Some(&SqlState::READ_ONLY_SQL_TRANSACTION);
    if is_refusal(&error) && !is_passing {
        Error::Failed(describe(&error))
    } else {
        Error::Unreachable(describe(&error))
    }
}
