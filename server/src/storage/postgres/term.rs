//! One process's time as a member of the cluster, and the leases that it holds meanwhile.
//!
//! A term is a row that a heartbeat renews. Once the database's clock says that it has expired, any
//! other node deletes it, and its leases with it. A term that is over never resumes: the process
//! begins another, and loads its documents afresh.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use deadpool_postgres::Pool;
use tokio::sync::{Mutex, SetOnce, watch};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_postgres::Row;

use super::commit::Changes;
use super::reads::{Source, name};
use super::{Database, PATIENCE, ask};
use crate::names::{DocName, random_id};
use crate::storage::{Batch, Error, Id, Result, Scan, Storage, Table};

/// How long a term outlives its last heartbeat. With one beat to notice, a takeover is well within 10 s.
const LIFETIME: Duration = Duration::from_secs(6);
const HEARTBEAT: Duration = Duration::from_secs(1);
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
    fn from_row(row: &Row) -> Self {
        let text = |column| row.get::<_, &str>(column).into();
        let address = row.get::<_, Option<&str>>("address").map(Arc::from);
        Self { id: text("id"), address, key: text("key"), answer: text("answer") }
    }
}

pub struct Term {
    pub node: Node,
    database: Arc<Database>,
    writing: Pool,
    last_commit: Arc<Mutex<i64>>,
    last_claim: AtomicI64,
    pulse: Arc<Pulse>,
}

/// What the heartbeat has found.
#[derive(Default)]
struct Pulse {
    nodes: watch::Sender<Vec<Node>>,
    /// Why the last beat failed, if it did.
    trouble: watch::Sender<Option<Error>>,
    over: SetOnce<Error>,
}

pub enum Holder {
    Caller(Lease),
    Other(Node),
}

/// The sole right to a document, until it is released or its term ends.
pub struct Lease {
    term: Arc<Term>,
    document: DocName,
    claim: i64,
}

impl Term {
    /// Begins a term. It ends the earlier one that `supersedes` names by its id or its address, which
    /// waits for any commit of that one's that is still running, and fences the rest.
    pub async fn begin(
        database: Arc<Database>,
        address: Option<Arc<str>>,
        supersedes: Option<Arc<str>>,
    ) -> Result<Arc<Self>> {
        let node = Node { id: random_id(), address, key: random_id(), answer: random_id() };
        let (beating, pulse) = (database.own_connection(), Arc::new(Pulse::default()));
        let sql = "
            WITH superseded AS (DELETE FROM laasie_nodes WHERE $6 IN (id, address)),
              node AS (INSERT INTO laasie_nodes VALUES ($1, $2, $3, $4, now() + $5 * interval '1 second'))
            INSERT INTO laasie_commits VALUES ($1)";
        let (own, shared) = (node.clone(), pulse.clone());
        database
            .run(async move {
                let Node { id, address, key, answer } = own;
                let (address, supersedes, seconds) =
                    (address.as_deref(), supersedes.as_deref(), LIFETIME.as_secs_f64());
                ask(&beating, sql, &[&&*id, &address, &&*key, &&*answer, &seconds, &supersedes], PATIENCE)
                    .await?;
                shared.beat(&beating, &id).await?;
                tokio::spawn(shared.keep_beating(beating, id));
                Ok(())
            })
            .await?;
        let writing = database.own_connection();
        Ok(Arc::new(Self {
            node,
            database,
            writing,
            last_commit: Arc::default(),
            last_claim: 0.into(),
            pulse,
        }))
    }

    /// Gives up every lease at once. If the database cannot be told, they expire.
    pub async fn end(&self) -> Result<()> {
        self.pulse.stop(Error::Deposed);
        let (pool, id) = (self.database.own_connection(), self.node.id.clone());
        let sql = "DELETE FROM laasie_nodes WHERE id = $1";
        self.database.run(async move { ask(&pool, sql, &[&&*id], PATIENCE).await }).await.map(drop)
    }

    /// Returns once the term is over, with the reason.
    pub async fn over(&self) -> Error {
        self.pulse.over.wait().await.clone()
    }

    pub fn is_over(&self) -> bool {
        self.pulse.over.initialized()
    }

    pub fn health(&self) -> Result<()> {
        self.pulse.trouble.borrow().clone().or_else(|| self.pulse.over.get().cloned()).map_or(Ok(()), Err)
    }

    /// All the nodes, this one included, as of the last heartbeat. None, once the term is over.
    pub fn nodes(&self) -> watch::Receiver<Vec<Node>> {
        self.pulse.nodes.subscribe()
    }

    /// The other nodes that hold leases, even one that has joined since the last heartbeat.
    pub async fn other_owners(&self) -> Result<Vec<Node>> {
        let sql = "SELECT * FROM laasie_nodes
                   WHERE id <> $1 AND address IS NOT NULL AND EXISTS (SELECT FROM laasie_leases WHERE node = id)";
        let (pool, id) = (self.database.reading.clone(), self.node.id.clone());
        let rows = self.database.run(async move { ask(&pool, sql, &[&&*id], PATIENCE).await });
        Ok(rows.await?.iter().map(Node::from_row).collect())
    }

    /// Who holds a document. One that nobody holds goes to its home, or to the caller if it `insists`.
    /// There is no answer if that node's term, or the lease, ended just then.
    pub async fn holder(self: &Arc<Self>, document: &DocName, insists: bool) -> Result<Option<Holder>> {
        let (term, document) = (self.clone(), document.clone());
        let claim = self.last_claim.fetch_add(1, Ordering::Relaxed) + 1;
        let lookup = async move {
            let (sql, name, id) =
                ("SELECT * FROM laasie_lease($1, $2, $3, $4)", document.0.as_bytes(), &*term.node.id);
            let rows = ask(&term.database.reading, sql, &[&name, &id, &claim, &insists], PATIENCE).await?;
            Ok(rows.first().map(Node::from_row).map(|node| match node.id == term.node.id {
                true => Holder::Caller(Lease { term, document, claim }),
                false => Holder::Other(node),
            }))
        };
        tokio::select! {
            holder = self.database.run(lookup) => holder,
            reason = self.over() => Err(reason),
        }
    }

    /// Whether this node is the home of a document that nobody holds.
    pub async fn is_home_of_idle(&self, document: &DocName) -> Result<bool> {
        let sql = "SELECT WHERE laasie_home($1) = $2
                   AND NOT EXISTS (SELECT FROM laasie_leases WHERE document = $1 AND node <> $2)";
        let (pool, id, document) = (self.database.reading.clone(), self.node.id.clone(), document.clone());
        let rows = self
            .database
            .run(async move { ask(&pool, sql, &[&document.0.as_bytes(), &&*id], PATIENCE).await });
        Ok(!rows.await?.is_empty())
    }

    /// The documents held here whose home is one of `homes`.
    pub async fn strays(&self, homes: Vec<String>) -> Result<Vec<DocName>> {
        let sql = "SELECT document FROM laasie_leases WHERE node = $1 AND laasie_home(document) = ANY($2)";
        let (pool, id) = (self.database.reading.clone(), self.node.id.clone());
        let rows = self.database.run(async move { ask(&pool, sql, &[&&*id, &homes], 6 * PATIENCE).await });
        rows.await?.iter().map(|row| name(row.get(0))).collect()
    }

    fn source(&self) -> Source<'_> {
        Source { database: &self.database, pool: &self.database.reading, fence: Some(self.node.id.clone()) }
    }
}

impl Drop for Term {
    fn drop(&mut self) {
        self.pulse.stop(Error::Deposed);
    }
}

impl Storage for Term {
    fn scan(&self, document: &DocName, table: Table, ids: RangeInclusive<Id>) -> Scan<'_> {
        self.source().scan(document, table, ids)
    }

    fn documents(&self, after: Option<&DocName>, limit: usize) -> Result<Vec<(DocName, Vec<u8>)>> {
        self.source().documents(after, limit)
    }

    fn commit(&self, batches: &[Batch]) -> Result<()> {
        let (changes, pool, id) = (Changes::of(batches), self.writing.clone(), self.node.id.clone());
        let (last, pulse) = (self.last_commit.clone(), self.pulse.clone());
        self.database.wait(async move {
            let outcome =
                changes.commit(&pool, &id, &mut *last.lock().await, || !pulse.over.initialized()).await;
            // A commit that could not be settled must not land after the documents have been read again.
            if let Err(reason @ (Error::Uncertain(_) | Error::Deposed)) = &outcome {
                pulse.stop(reason.clone());
            }
            outcome
        })
    }
}

impl Pulse {
    /// Gives up once the others may well have: this clock only ever ends a term, and never extends one.
    async fn keep_beating(self: Arc<Self>, pool: Pool, id: Arc<str>) {
        let (mut deadline, mut pause) = (Instant::now() + LIFETIME, HEARTBEAT);
        loop {
            tokio::select! {
                () = sleep(pause) => {}
                _ = self.over.wait() => return,
            }
            let silence = || Err(Error::Unreachable(format!("no answer in {LIFETIME:?}")));
            let beat = timeout_at(deadline.max(Instant::now() + HEARTBEAT), self.beat(&pool, &id)).await;
            match beat.unwrap_or_else(|_| silence()) {
                Ok(()) => (deadline, pause) = (Instant::now() + LIFETIME, HEARTBEAT),
                Err(error) if matches!(error, Error::Deposed) || Instant::now() >= deadline => {
                    self.stop(error)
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

    async fn beat(&self, pool: &Pool, id: &str) -> Result<()> {
        let sql = "SELECT * FROM laasie_heartbeat($1, $2)";
        let rows = ask(pool, sql, &[&id, &LIFETIME.as_secs_f64()], PATIENCE).await?;
        let nodes: Vec<Node> = rows.iter().map(Node::from_row).collect();
        if !nodes.iter().any(|node| *node.id == *id) {
            return Err(Error::Deposed);
        }
        self.trouble.send_replace(None);
        self.nodes
            .send_if_modified(|known| !self.over.initialized() && std::mem::replace(known, nodes) != *known);
        Ok(())
    }

    fn stop(&self, reason: Error) {
        if self.over.set(reason).is_ok() {
            self.nodes.send_replace(Vec::new());
        }
    }
}

impl Lease {
    /// Call once the last commit under it has been answered. If this fails, the lease stays with its
    /// node, which loads the document again when it is next asked for.
    pub async fn release(self) -> Result<()> {
        let Self { term, document, claim } = self;
        let (pool, id, sql) =
            (term.database.reading.clone(), term.node.id.clone(), "SELECT laasie_release($1, $2, $3)");
        if term.is_over() {
            return Ok(());
        }
        let release =
            async move { ask(&pool, sql, &[&document.0.as_bytes(), &&*id, &claim], PATIENCE).await };
        term.database.run(release).await.map(drop)
    }
}
