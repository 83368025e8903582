//! A process's connections. Heartbeats and commits have one each, and reads have at least one, all opened
//! at the start. More readers are opened while there is a queue, and only if the database has room for
//! another server beside them. Nobody waits for those, so a limit on connections only makes reads slower.

use std::sync::Arc;
use std::time::Duration;

use engine::storage::{Error, Result};
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, SemaphorePermit};
use tokio::time::{sleep, timeout};
use tokio_postgres::Row;

use super::connection::{Connection, Connector};
use super::statement::Statement;

/// One for each lane.
pub const FEWEST_CONNECTIONS: usize = 3;

const LONGEST_QUEUE: Duration = Duration::from_secs(30);
const LONGEST_IDLE: Duration = Duration::from_secs(10);
/// Whether the further readers should stay is checked this often.
const REVIEW_EVERY: Duration = Duration::from_secs(1);

/// How many more connections the server, the role and the database all allow.
const SPARE: &str = "
    SELECT least(
      current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int
        - (SELECT count(datid) FROM pg_stat_activity),
      (SELECT nullif(rolconnlimit, -1) - (SELECT count(*) FROM pg_stat_activity WHERE usename = rolname)
       FROM pg_roles WHERE rolname = session_user),
      (SELECT nullif(datconnlimit, -1) - (SELECT count(*) FROM pg_stat_activity WHERE datid = own.oid)
       FROM pg_database own WHERE datname = current_database())
    )";

#[derive(Clone, Copy)]
pub enum Lane {
    Heartbeat,
    Commit,
    /// Leases go this way too.
    Read,
}

pub struct Pool {
    pub connector: Connector,
    heartbeat: Reserved,
    commit: Reserved,
    readers: Mutex<Readers>,
    /// There is a permit for each reader, even one that has since broken.
    turns: Semaphore,
    queued: Notify,
}

type Reserved = tokio::sync::Mutex<Option<Connection>>;

struct Readers {
    /// The one that was used last is last.
    idle: Vec<Connection>,
    count: usize,
}

impl Pool {
    /// It has no connections until it is used, or filled.
    pub fn new(connector: Connector) -> Self {
        Self {
            connector,
            heartbeat: Reserved::default(),
            commit: Reserved::default(),
            readers: Mutex::new(Readers { idle: Vec::new(), count: 1 }),
            turns: Semaphore::new(1),
            queued: Notify::new(),
        }
    }

    /// Gives each lane its connection, and from then on keeps the pool to `most`.
    pub async fn fill(self: Arc<Self>, first: Connection, most: usize) -> Result<()> {
        *self.heartbeat.lock().await = Some(first);
        *self.commit.lock().await = Some(self.connector.open().await?);
        let reader = self.connector.open().await?;
        self.readers.lock().idle.push(reader);

        let most_readers = most - (FEWEST_CONNECTIONS - 1);
        tokio::spawn(async move { tokio::join!(self.keep_growing(most_readers), self.keep_shrinking()) });
        Ok(())
    }

    pub async fn run(&self, lane: Lane, statement: &Statement) -> Result<Vec<Row>> {
        match lane {
            Lane::Heartbeat => self.run_reserved(&self.heartbeat, statement).await,
            Lane::Commit => self.run_reserved(&self.commit, statement).await,
            Lane::Read => {
                let (_turn, mut reader) = self.reader().await?;
                let outcome = reader.run(statement).await;
                self.readers.lock().idle.push(reader);
                outcome
            }
        }
    }

    pub fn is_committing(&self) -> bool {
        self.commit.try_lock().is_err()
    }

    async fn run_reserved(&self, reserved: &Reserved, statement: &Statement) -> Result<Vec<Row>> {
        let mut reserved = reserved.lock().await;
        let connection = match reserved.take().filter(|it| self.connector.can_reuse(it)) {
            Some(connection) => connection,
            // If the database has no room for another, a reader gives way.
            None => self.connector.open().await.or_else(|error| self.idle_reader().ok_or(error))?,
        };
        reserved.insert(connection).run(statement).await
    }

    async fn reader(&self) -> Result<(SemaphorePermit<'_>, Connection)> {
        loop {
            if self.turns.available_permits() == 0 {
                self.queued.notify_one();
            }
            let Ok(Ok(turn)) = timeout(LONGEST_QUEUE, self.turns.acquire()).await else {
                return Err(Error::Unreachable(format!("no connection was free in {LONGEST_QUEUE:?}")));
            };
            if let Some(reader) = self.idle_reader() {
                return Ok((turn, reader));
            }
            if let Some(last_turn) = self.retire(turn) {
                return Ok((last_turn, self.connector.open().await?));
            }
        }
    }

    fn idle_reader(&self) -> Option<Connection> {
        let mut readers = self.readers.lock();
        readers.idle.retain(|reader| self.connector.can_reuse(reader));
        readers.idle.pop()
    }

    /// Counts one reader fewer. If it is the only one, its turn is given back instead.
    fn retire<'a>(&self, turn: SemaphorePermit<'a>) -> Option<SemaphorePermit<'a>> {
        let mut readers = self.readers.lock();
        if readers.count == 1 {
            return Some(turn);
        }
        readers.count -= 1;
        turn.forget();
        None
    }

    async fn keep_growing(&self, most: usize) {
        loop {
            self.queued.notified().await;
            while self.turns.available_permits() == 0 && self.readers.lock().count < most {
                if !self.grow().await {
                    sleep(REVIEW_EVERY).await;
                }
            }
        }
    }

    async fn grow(&self) -> bool {
        let Ok(mut reader) = self.connector.open().await else { return false };
        if !leaves_room(&mut reader).await {
            return false;
        }
        let mut readers = self.readers.lock();
        readers.idle.push(reader);
        readers.count += 1;
        self.turns.add_permits(1);
        true
    }

    async fn keep_shrinking(&self) {
        loop {
            sleep(REVIEW_EVERY).await;
            self.close_idle_readers();
            if self.readers.lock().count > 1
                && let Ok((turn, mut reader)) = self.reader().await
            {
                let kept = if leaves_room(&mut reader).await { Some(turn) } else { self.retire(turn) };
                if kept.is_some() {
                    self.readers.lock().idle.push(reader);
                }
            }
        }
    }

    fn close_idle_readers(&self) {
        let mut readers = self.readers.lock();
        while readers.count > 1
            && readers.idle.first().is_some_and(|reader| reader.last_used.elapsed() >= LONGEST_IDLE)
            && self.turns.forget_permits(1) == 1
        {
            readers.idle.remove(0);
            readers.count -= 1;
        }
    }
}

/// Whether another server could still start. A database that will not say is taken to have room.
async fn leaves_room(connection: &mut Connection) -> bool {
    match connection.run(&Statement::new(SPARE)).await {
        Ok(rows) => rows.iter().all(|row| row.get::<_, i64>(0) >= FEWEST_CONNECTIONS as i64),
        Err(error) => matches!(error, Error::Failed(_)),
    }
}
