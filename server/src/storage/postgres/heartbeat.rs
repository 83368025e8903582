//! A term's heartbeat, and what it has found.

use std::sync::Arc;
use std::time::Duration;

use engine::storage::{Error, Result};
use tokio::sync::{SetOnce, watch};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_postgres::Row;

use super::connection::silence;
use super::pool::{Lane, Pool};
use super::statement::Statement;

/// How long a term outlives its last heartbeat. With one beat to notice, a takeover is well within 10 s.
pub const LIFETIME: Duration = Duration::from_secs(6);
pub const HEARTBEAT: Duration = Duration::from_secs(1);
const AFTER_A_MISSED_BEAT: Duration = Duration::from_millis(200);

#[derive(Clone, PartialEq)]
pub struct Node {
    pub id: Arc<str>,
    /// Where its peers reach it. An import has none.
    pub address: Option<Arc<str>>,
    /// What a caller shows, to prove that it can read the database.
    pub key: Arc<str>,
    /// What the node answers, to prove the same.
    pub answer: Arc<str>,
}

impl Node {
    pub(super) fn from_row(row: &Row) -> Self {
        let text = |column| row.get::<_, &str>(column).into();
        let address = row.get::<_, Option<&str>>("address").map(Arc::from);
        Self { id: text("id"), address, key: text("key"), answer: text("answer") }
    }
}

#[derive(Default)]
pub struct Heartbeat {
    pub nodes: watch::Sender<Vec<Node>>,
    /// Why the last beat failed, if it did.
    trouble: watch::Sender<Option<Error>>,
    pub over: SetOnce<Error>,
}

impl Heartbeat {
    /// Gives up once the others may well have: this clock only ever ends a term, and never extends one.
    pub async fn keep_beating(self: Arc<Self>, pool: Arc<Pool>, id: Arc<str>) {
        let mut deadline = Instant::now() + LIFETIME;
        let mut pause = HEARTBEAT;
        loop {
            let beat = async {
                sleep(pause).await;
                timeout_at(deadline.max(Instant::now() + HEARTBEAT), self.beat(&pool, &id)).await
            };
            let outcome = tokio::select! {
                outcome = beat => outcome.unwrap_or_else(|_| Err(Error::Unreachable(silence(LIFETIME)))),
                _ = self.over.wait() => return,
            };
            match outcome {
                Ok(()) => {
                    deadline = Instant::now() + LIFETIME;
                    pause = HEARTBEAT;
                }
                Err(error) if matches!(error, Error::Deposed) || Instant::now() >= deadline => {
                    return self.stop(error);
                }
                Err(error) => {
                    if self.trouble.send_replace(Some(error.clone())).is_none() {
                        tracing::warn!(%error, "nothing is confirmed until the database answers");
                    }
                    pause = AFTER_A_MISSED_BEAT;
                }
            }
        }
    }

    pub async fn beat(&self, pool: &Pool, id: &str) -> Result<()> {
        let beat = Statement::new("SELECT * FROM laasie_heartbeat($1, $2)")
            .with(id.to_owned())
            .with(LIFETIME.as_secs_f64());
        let nodes: Vec<Node> = pool.run(Lane::Heartbeat, &beat).await?.iter().map(Node::from_row).collect();
        if !nodes.iter().any(|node| *node.id == *id) {
            return Err(Error::Deposed);
        }
        self.trouble.send_replace(None);
        self.nodes
            .send_if_modified(|known| !self.over.initialized() && std::mem::replace(known, nodes) != *known);
        Ok(())
    }

    pub fn health(&self) -> Result<()> {
        self.trouble.borrow().clone().or_else(|| self.over.get().cloned()).map_or(Ok(()), Err)
    }

    pub fn stop(&self, reason: Error) {
        if self.over.set(reason).is_ok() {
            self.nodes.send_replace(Vec::new());
        }
    }
}
