//! What crosses a link. Its channels are numbered by the relay, one for each of its subscribers.
//!
//! Nodes of neighbouring releases meet in a rolling upgrade, so a field may be added here, and
//! anything else needs another [`VERSION`], spoken beside this one.

use std::sync::Arc;
use std::time::Duration;

use compactor::Timestamp;
use engine::frames::{Acknowledgement, Channel, Open};
use engine::names::Epoch;
use engine::problem::Problem;
use serde::{Deserialize, Serialize};

use crate::runtime::outbox::Multicast;
use crate::runtime::owner::Framing;

pub const VERSION: &str = "1";
/// The owner pings this often. Two nodes may both reach the database and not each other, so either
/// end gives up a link that has been silent for three beats.
pub const BEAT: Duration = Duration::from_secs(4);
pub const LONGEST_SILENCE: Duration = BEAT.saturating_mul(3);

/// From the relay. Programs go as their trees, and values as JSON.
#[derive(Serialize, Deserialize)]
pub enum Request {
    Open { channel: Channel, guest: Guest, open: Open },
    View { channel: Channel, guest: Guest, tree: String, epoch: Option<Epoch>, t: Option<Timestamp> },
    Submit { channel: Channel, seq: u64, trees: Vec<Result<String, Problem>>, seen: Acknowledgement },
    Acknowledge { channel: Channel, seen: Acknowledgement },
    Presence { channel: Channel, state: String },
    Close { channel: Channel, forget: bool },
    Settle,
}

impl Request {
    /// Of the programs in it.
    pub fn bytes(&self) -> usize {
        match self {
            Self::View { tree, .. } => tree.len(),
            Self::Submit { trees, .. } => trees.iter().flatten().map(String::len).sum(),
            _ => 0,
        }
    }
}

/// A client whose token the relay's node has checked. An admin has no role.
#[derive(Serialize, Deserialize)]
pub struct Guest {
    pub user: Option<Arc<str>>,
    pub role: Option<Arc<str>>,
    pub framing: Framing,
}

/// From the owner, as text.
#[derive(Serialize, Deserialize)]
pub enum Notice {
    Multicast(Box<Multicast>),
    Closed { channel: Channel, problem: Option<Problem> },
    Settled,
}

/// From the owner, as binary: a catch-up, as its client is to get it.
pub struct OpenedFrame<'a> {
    pub channel: Channel,
    pub is_deflated: bool,
    pub frame: &'a [u8],
}

impl<'a> OpenedFrame<'a> {
    pub fn encode(&self) -> Vec<u8> {
        [&self.channel.to_be_bytes()[..], &[self.is_deflated.into()], self.frame].concat()
    }

    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (&[channel @ .., is_deflated], frame) = bytes.split_first_chunk::<5>()?;
        Some(Self { channel: Channel::from_be_bytes(channel), is_deflated: is_deflated == 1, frame })
    }
}
