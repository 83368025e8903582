//! Several nodes on one database. docs/cluster.md says what they promise.
//!
//! The database decides who owns each document (`storage::postgres`). On any other node the
//! document's task is a `relay`, which passes its commands over a websocket to the owner's `link`.
//! So a client's socket cannot tell where its documents are. HTTP requests go whole, by `peers`.

mod address;
mod link;
mod peers;
mod placement;
mod relay;
mod wire;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use engine::names::DocName;
use engine::problem::{Code, Problem};
use engine::storage;
use futures_util::{StreamExt, stream};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

pub use self::link::Link;
pub use self::peers::{Caller, EVENT_STREAM, Miss, Peers};
pub use self::wire::{VERSION as LINK_VERSION, WirePass};
use crate::error::Error;
use crate::runtime::owner::Handle;
use crate::settings::Settings;
use crate::storage::Store;
use crate::storage::postgres::{Database, Frozen, Node, Term, Unfenced};

const BETWEEN_TRIES: Duration = Duration::from_millis(250);
/// How long a request waits for a node that is between terms.
const WAIT_FOR_A_TERM: Duration = Duration::from_secs(1);
/// Documents are sent home when a node comes or goes, and otherwise this often.
const SPREAD_EVERY: Duration = Duration::from_secs(60);
/// Longer than a term outlives its process.
const LONGEST_WAIT_FOR_THE_DEAD: Duration = Duration::from_secs(8);
const HANDED_OVER_AT_ONCE: usize = 8;

pub struct Cluster {
    database: Arc<Database>,
    /// Or why this node is no member now.
    member: watch::Sender<storage::Result<Member>>,
    pub peers: Peers,
}

/// This node, for one term.
#[derive(Clone)]
pub struct Member {
    pub term: Arc<Term>,
    pub store: Arc<Store>,
}

impl Cluster {
    pub fn new(database: Arc<Database>) -> Self {
        Self { database, member: watch::Sender::new(Err(storage::Error::Deposed)), peers: Peers::new() }
    }

    /// A term that has this node's address, and is not being renewed, is a dead process's, and ends now.
    pub async fn join(&self, settings: &Settings, listener: &TcpListener) -> Result<(), Error> {
        let unusable = |error: storage::Error| self.database.url.unusable(error.cause());
        let listening = listener.local_addr()?;
        let address: Arc<str> = match &settings.advertise {
            Some(address) => address.as_str().into(),
            None if listening.ip().is_unspecified() => address::guess(&self.database, listener, listening)
                .await
                .map_err(unusable)?
                .to_string()
                .into(),
            None => listening.to_string().into(),
        };
        if Term::is_alive_at(&self.database, &address).await.map_err(unusable)? {
            return Err(Error::Setting(format!(
                "another server of this cluster says that it is at {address}; give each its own address, \
                 one that the others can reach, with --advertise"
            )));
        }
        self.begin_term(Some(address.clone()), address).await.map_err(unusable)?;
        if settings.rulebook.rules.is_empty()
            && settings.rulebook.members.is_empty()
            && settings.endpoints.is_empty()
            && settings.automata.is_empty()
        {
            return Ok(());
        }
        let outcome = self.shut_out_earlier_releases().await;
        if outcome.is_err() {
            self.leave().await;
        }
        outcome
    }

    /// They would hold nobody to the rules, tell no webhook and run no automaton. One that has just been killed is waited for.
    async fn shut_out_earlier_releases(&self) -> Result<(), Error> {
        let unusable = |error: storage::Error| self.database.url.unusable(error.cause());
        let term = self.current().map_err(unusable)?.term;
        let deadline = Instant::now() + LONGEST_WAIT_FOR_THE_DEAD;
        while !term.adopt_latest_format().await.map_err(unusable)? {
            if Instant::now() >= deadline {
                return Err(Error::Setting(
                    "a server of this cluster is of an earlier release, which has no `rules`, `members`, `webhooks` or `automata`; \
                     upgrade every server first, and add those settings afterwards"
                        .into(),
                ));
            }
            sleep(BETWEEN_TRIES).await;
        }
        Ok(())
    }

    async fn begin_term(&self, address: Option<Arc<str>>, supersedes: Arc<str>) -> storage::Result<()> {
        let term = Term::begin(self.database.clone(), address.clone(), Some(supersedes)).await?;
        let store = Store::shared(term.clone()).map_err(|error| storage::Error::Failed(error.to_string()))?;
        tracing::info!(database = %self.database.url, advertise = address.as_deref(), "joined the cluster");
        drop(self.member.send_replace(Ok(Member { term, store: Arc::new(store) })));
        Ok(())
    }

    /// Begins another term whenever one ends. `open` gives a document's handle.
    pub async fn stay(&self, open: &(impl Fn(&DocName) -> Arc<Handle> + Sync)) {
        while let Ok(Member { term, .. }) = self.current() {
            let reason = tokio::select! {
                reason = term.over() => reason,
                never = self.spread(open, &term) => match never {},
            };
            tracing::warn!(%reason, "this server has given up its documents, and will join again");
            while let Err(error) = self.begin_term(term.node.address.clone(), term.node.id.clone()).await {
                drop(self.member.send_replace(Err(error)));
                sleep(BETWEEN_TRIES).await;
            }
        }
    }

    /// Hands every document over at once.
    pub async fn leave(&self) {
        if let Ok(Member { term, .. }) = self.current() {
            drop(timeout(WAIT_FOR_A_TERM, term.end()).await);
        }
    }

    /// Sends documents to their homes, so that a node which joins gets its share.
    async fn spread(&self, open: &(impl Fn(&DocName) -> Arc<Handle> + Sync), term: &Term) -> Infallible {
        let mut nodes = term.nodes();
        loop {
            drop(timeout(SPREAD_EVERY, nodes.changed()).await);
            let strays = term.strays(self.peers.ready(term, self.others()).await).await.unwrap_or_default();
            let hand_over = async |name| drop(open(&name).hand_over().await);
            stream::iter(strays).for_each_concurrent(HANDED_OVER_AT_ONCE, hand_over).await;
        }
    }

    pub async fn member(&self) -> Result<Member, Problem> {
        let mut changes = self.member.subscribe();
        let is_live = |member: &storage::Result<Member>| member.as_ref().is_ok_and(|it| !it.term.is_over());
        drop(timeout(WAIT_FOR_A_TERM, changes.wait_for(is_live)).await);
        match self.current() {
            Ok(member) if !member.term.is_over() => Ok(member),
            Ok(member) => Err(between_terms(member.term.over().await)),
            Err(reason) => Err(between_terms(reason)),
        }
    }

    fn current(&self) -> storage::Result<Member> {
        self.member.borrow().clone()
    }

    pub async fn readiness(&self) -> Result<(), Problem> {
        self.current().map_err(between_terms)?.term.readiness().await.map_err(between_terms)
    }

    /// The other nodes that serve, as of the last heartbeat.
    pub fn others(&self) -> Vec<Node> {
        let Ok(Member { term, .. }) = self.current() else { return Vec::new() };
        let nodes = term.nodes().borrow().clone();
        nodes.into_iter().filter(|node| node.address.is_some() && node.id != term.node.id).collect()
    }

    /// This blocks.
    pub fn frozen(&self) -> storage::Result<Frozen> {
        Frozen::new(self.database.clone())
    }

    pub fn unfenced(&self) -> Unfenced {
        Unfenced(self.database.clone())
    }
}

fn between_terms(reason: storage::Error) -> Problem {
    Problem::new(Code::Unavailable, reason.to_string())
}
