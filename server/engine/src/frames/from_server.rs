//! Writing the server's frames. Trees are JSON already, so frames are put together as text.

use std::fmt::Write;
use std::sync::Arc;

use compactor::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Channel, VERSION};
use crate::access::Mask;
use crate::json::{json, optional, trees};
use crate::names::Epoch;
use crate::problem::Problem;
use crate::reading::CatchUp;
use crate::revision::Revision;

/// What became of `count` updates of one replica, numbered from `seq`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub seq: u64,
    pub count: u64,
    /// They were applied one after another, the first at this timestamp.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub t: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Problem>,
}

/// `parts` agrees to large frames in parts, both ways, and `appends` to making edits of the client's `++=`.
pub fn welcome(parts: bool, appends: bool) -> String {
    let agreed = optional("parts", parts.then_some(true)) + &optional("appends", appends.then_some(true));
    format!(r#"{{"type":"welcome","version":{VERSION}{agreed}}}"#)
}

/// Says that the binary messages after it make up one frame.
pub fn parts(channel: Option<Channel>, bytes: usize, is_deflated: bool) -> String {
    let channel = optional("channel", channel);
    format!(
        r#"{{"type":"parts"{channel},"bytes":{bytes}{}}}"#,
        optional("deflate", is_deflated.then_some(true))
    )
}

/// How much has come of the client's frame that is in parts.
pub fn progress(bytes: usize) -> String {
    format!(r#"{{"type":"progress","bytes":{bytes}}}"#)
}

pub fn expiring() -> String {
    r#"{"type":"expiring"}"#.into()
}

pub fn pong() -> String {
    r#"{"type":"pong"}"#.into()
}

pub fn error(channel: Option<Channel>, problem: &Problem) -> String {
    format!(r#"{{"type":"error"{},"error":{}}}"#, optional("channel", channel), json(problem))
}

/// Without a problem, this asks the client to open the document again.
pub fn closed(channel: Channel, problem: Option<&Problem>) -> String {
    format!(r#"{{"type":"closed","channel":{channel}{}}}"#, optional("error", problem))
}

pub fn opened(channel: Channel, news: &News, catch_up: &CatchUp, is_packed: bool) -> String {
    match catch_up {
        CatchUp::Replay(updates) => news.frame("opened", channel, "replay", &trees(updates)),
        CatchUp::Snapshot(state) => {
            let tree = if is_packed { state.to_packed_tree() } else { state.to_tree() };
            news.frame("opened", channel, "snapshot", &tree)
        }
    }
}

/// A frame that many readers are sent, each under its own channel number.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Broadcast {
    Entries {
        news: News,
        trees: Arc<str>,
    },
    /// `change` is the tree of a program that takes the view's last value to its new one.
    Value {
        news: News,
        change: Result<Arc<str>, Problem>,
    },
    Presence {
        peers: Arc<str>,
    },
}

impl Broadcast {
    pub fn frame(&self, channel: Channel) -> String {
        match self {
            Self::Entries { news, trees } => news.frame("entries", channel, "entries", trees),
            Self::Value { news, change: Ok(tree) } => news.frame("value", channel, "change", tree),
            Self::Value { news, change: Err(problem) } => {
                news.frame("value", channel, "error", &json(problem))
            }
            Self::Presence { peers } => {
                format!(r#"{{"type":"presence","channel":{channel},"peers":[{peers}]}}"#)
            }
        }
    }

    /// The part that its readers share.
    pub fn body(&self) -> Option<&Arc<str>> {
        match self {
            Self::Entries { trees: body, .. } | Self::Presence { peers: body } => Some(body),
            Self::Value { change, .. } => change.as_ref().ok(),
        }
    }

    pub fn outcomes(&self) -> &[Outcome] {
        match self {
            Self::Entries { news, .. } | Self::Value { news, .. } => &news.outcomes,
            Self::Presence { .. } => &[],
        }
    }

    pub fn news_mut(&mut self) -> Option<&mut News> {
        match self {
            Self::Entries { news, .. } | Self::Value { news, .. } => Some(news),
            Self::Presence { .. } => None,
        }
    }
}

/// Where a frame leaves its replica.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct News {
    pub t: Timestamp,
    /// Left out when it is the one that the replica has.
    pub epoch: Option<Epoch>,
    pub outcomes: Vec<Outcome>,
    /// On opening, the number of the replica's last update that is in.
    pub seq: Option<u64>,
    /// The entries that the replica is sent may differ from the updates that were made.
    pub masked: bool,
}

impl News {
    pub fn at(t: Timestamp, epoch: Option<&Epoch>, mask: Option<&Mask>) -> Self {
        let Revision { t, epoch } = Revision::new(t, epoch, mask);
        Self { t, epoch, outcomes: Vec::new(), seq: None, masked: mask.is_some() }
    }

    fn frame(&self, kind: &str, channel: Channel, field: &str, body: &str) -> String {
        let mut frame = String::with_capacity(128 + body.len());
        // Writing to a string cannot fail.
        let _ = write!(frame, r#"{{"type":"{kind}","channel":{channel},"t":{}"#, self.t);
        frame.extend([
            optional("epoch", self.epoch.as_ref()),
            optional("seq", self.seq),
            optional("masked", self.seq.and(self.masked.then_some(true))),
            optional("outcomes", Some(&self.outcomes).filter(|outcomes| !outcomes.is_empty())),
        ]);
        frame.extend([",\"", field, "\":", body, "}"]);
        frame
    }
}
