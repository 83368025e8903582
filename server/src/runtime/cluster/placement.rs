//! A document's task on one node: it finds where the document is, and then owns it or relays to it.
//! When that changes the task ends, and the next to ask starts another.

use std::sync::Arc;
use std::time::Duration;

use engine::names::DocName;
use engine::problem::{Code, Problem};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep};
use tokio_tungstenite::WebSocketStream;

use super::{Cluster, Member, peers, relay};
use crate::runtime::context::Context;
use crate::runtime::owner::{self, Inbox, Place};
use crate::storage::postgres::{Holder, Lease, Node};

/// Longer than a takeover, so that an owner's crash is only a delay.
const LONGEST_SEARCH: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

enum Found {
    Here(Lease),
    There(Node, Box<WebSocketStream<TcpStream>>),
}

impl Cluster {
    pub async fn own_or_relay(&self, context: &Arc<Context>, inbox: &mut Inbox) -> Result<(), Problem> {
        // Boxed, so that the task does not keep room for the search for as long as it lives.
        match Box::pin(find(self, &inbox.document)).await? {
            (Member { store, .. }, Found::Here(lease)) => {
                inbox.announce(Place::Here);
                owner::run(context, &store, inbox).await;
                drop(lease.release().await);
            }
            (Member { term, .. }, Found::There(owner, socket)) => {
                inbox.announce(Place::There(owner.clone()));
                relay::run(context, inbox, *socket, peers::gone(&term, &owner.id)).await;
            }
        }
        Ok(())
    }
}

async fn find(cluster: &Cluster, name: &DocName) -> Result<(Member, Found), Problem> {
    let deadline = Instant::now() + LONGEST_SEARCH;
    let mut pause = FIRST_PAUSE;
    loop {
        let member = cluster.member().await?;
        let cause = match member.term.holder(name, false).await? {
            Some(Holder::Caller(lease)) => return Ok((member, Found::Here(lease))),
            Some(Holder::Other(owner)) => match peers::dial(&member.term, &owner, name).await {
                Ok(socket) => return Ok((member, Found::There(owner, socket.into()))),
                // A home that cannot be reached has not loaded the document, so it can be had here.
                Err(cause) => match member.term.take_unclaimed(name, &owner).await {
                    Ok(true) => {
                        tracing::warn!(document = %name, cause, "loading a document away from its home");
                        continue;
                    }
                    Ok(false) => cause,
                    Err(error) => format!("{cause}; and {error}"),
                },
            },
            None => "it keeps changing hands".into(),
        };
        if Instant::now() >= deadline {
            tracing::warn!(document = %name, cause, "cannot reach a document");
            return Err(Problem::new(
                Code::Unavailable,
                "the document's owner cannot be reached; the server's log says why",
            ));
        }
        sleep(pause).await;
        pause = (2 * pause).min(LONGEST_PAUSE);
    }
}
