//! The frames of `/v1/ws`. docs/protocol.md is their specification.

use std::fmt::Write;
use std::sync::Arc;

use barql::{Program, Value};
use compactor::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::names::{DocName, Epoch, ReplicaId};
use crate::problem::{Code, Problem};
use crate::reading::CatchUp;

pub const VERSION: u32 = 1;
const MOST_UPDATES_PER_FRAME: usize = 4096;
const MOST_VIEW_BYTES: usize = 16 << 10;
const MOST_PRESENCE_BYTES: usize = 16 << 10;
pub const MOST_UPDATE_BYTES: usize = 4 << 20;
/// Well over the largest update, so that one too large is refused rather than cut off. This is also
/// how much of one socket's frames may wait to be sequenced.
pub const MOST_FRAME_BYTES: usize = 4 * MOST_UPDATE_BYTES;

/// A client's number for one opening of one document on its socket.
pub type Channel = u32;

pub enum ClientFrame {
    Hello {
        version: u32,
        deflate: bool,
        token: Option<String>,
    },
    Token(String),
    Open {
        channel: Channel,
        document: Result<(DocName, Subscription), Problem>,
    },
    /// An update that cannot be read still has its number, and is refused in its turn.
    Updates {
        channel: Channel,
        seq: u64,
        updates: Vec<Result<Program, Problem>>,
        seen: Acknowledgement,
    },
    Ack {
        channel: Channel,
        seen: Acknowledgement,
    },
    Close {
        channel: Channel,
        forget: bool,
    },
    /// Null withdraws it.
    Presence {
        channel: Channel,
        state: Result<Value, Problem>,
    },
    Ping,
}

pub enum Subscription {
    Replica(Open),
    View(ViewRequest),
}

/// An expression, and where its subscriber last had its value.
pub struct ViewRequest {
    pub program: Program,
    pub epoch: Option<Epoch>,
    pub t: Option<Timestamp>,
}

/// Where a replica stands when it opens a document.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Open {
    pub replica: ReplicaId,
    pub epoch: Option<Epoch>,
    #[serde(default)]
    pub t: Timestamp,
    /// The number of its last update whose outcome it knows.
    #[serde(default)]
    pub settled: u64,
    /// The number of its last update that it has ever sent.
    #[serde(default)]
    pub sent: u64,
    /// It has diverged, so a replay is of no use to it.
    #[serde(default)]
    pub snapshot: bool,
}

/// How far a replica has got with what it was sent.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Acknowledgement {
    pub t: Timestamp,
    pub settled: u64,
}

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

/// Every field that any frame but `open` has. Unknown ones are ignored, so that frames can grow.
#[derive(Deserialize)]
struct Fields<'a> {
    r#type: String,
    version: Option<u32>,
    channel: Option<Channel>,
    token: Option<String>,
    doc: Option<String>,
    #[serde(borrow)]
    view: Option<&'a RawValue>,
    epoch: Option<Epoch>,
    seq: Option<u64>,
    #[serde(borrow)]
    updates: Option<Vec<&'a RawValue>>,
    #[serde(borrow)]
    state: Option<&'a RawValue>,
    t: Option<Timestamp>,
    settled: Option<u64>,
    deflate: Option<bool>,
    forget: Option<bool>,
}

impl ClientFrame {
    pub fn decode(json: &str) -> Result<Self, Problem> {
        let malformed = |error: serde_json::Error| match error.is_data() {
            true => Problem::new(Code::Protocol, format!("a malformed frame: {error}")),
            false => Problem::new(Code::Syntax, format!("a frame is broken JSON: {error}")),
        };
        let fields: Fields = serde_json::from_str(json).map_err(malformed)?;
        let lacks =
            |field| Problem::new(Code::Protocol, format!("a {:?} frame needs `{field}`", fields.r#type));
        let channel = fields.channel.ok_or("channel").map_err(lacks);
        let seen =
            Acknowledgement { t: fields.t.unwrap_or_default(), settled: fields.settled.unwrap_or_default() };
        Ok(match &*fields.r#type {
            "hello" => Self::Hello {
                version: fields.version.ok_or("version").map_err(lacks)?,
                deflate: fields.deflate == Some(true),
                token: fields.token.clone(),
            },
            "token" => Self::Token(fields.token.clone().ok_or("token").map_err(lacks)?),
            kind @ ("open" | "view") => {
                let subscription = || match kind {
                    "open" => serde_json::from_str(json).map(Subscription::Replica).map_err(malformed),
                    _ => {
                        let program = decode_view(fields.view.ok_or("view").map_err(lacks)?.get())?;
                        Ok(Subscription::View(ViewRequest {
                            program,
                            epoch: fields.epoch.clone(),
                            t: fields.t,
                        }))
                    }
                };
                let name = fields.doc.clone().ok_or("doc").map_err(lacks).and_then(DocName::try_from);
                Self::Open { channel: channel?, document: name.and_then(|name| Ok((name, subscription()?))) }
            }
            "updates" => {
                let updates = fields.updates.as_ref().ok_or("updates").map_err(lacks)?;
                if updates.len() > MOST_UPDATES_PER_FRAME {
                    let message = format!("a frame may have at most {MOST_UPDATES_PER_FRAME} updates");
                    return Err(Problem::limit("updates_per_frame", message));
                }
                let updates = updates.iter().map(|update| decode_update(update.get())).collect();
                Self::Updates {
                    channel: channel?,
                    seq: fields.seq.ok_or("seq").map_err(lacks)?,
                    updates,
                    seen,
                }
            }
            "ack" => Self::Ack { channel: channel?, seen },
            "close" => Self::Close { channel: channel?, forget: fields.forget == Some(true) },
            "presence" => Self::Presence { channel: channel?, state: decode_presence(fields.state) },
            "ping" => Self::Ping,
            other => {
                let known = "hello, token, open, view, updates, ack, presence, close and ping";
                return Err(Problem::new(
                    Code::Protocol,
                    format!("there is no frame {other:?}; there are {known}"),
                ));
            }
        })
    }
}

/// An update in JSON: a string of BarQL, or a tree.
pub fn decode_update(json: &str) -> Result<Program, Problem> {
    if json.len() > MOST_UPDATE_BYTES {
        return Err(update_too_large());
    }
    Ok(match Value::from_json(json)? {
        Value::String(text) => text.parse()?,
        tree => Program::from_tree(&tree)?,
    })
}

fn decode_view(json: &str) -> Result<Program, Problem> {
    if json.len() > MOST_VIEW_BYTES {
        return Err(Problem::limit("view_size", format!("a view may have at most {MOST_VIEW_BYTES} bytes")));
    }
    decode_update(json)
}

fn decode_presence(state: Option<&RawValue>) -> Result<Value, Problem> {
    match state.map_or("null", RawValue::get) {
        json if json.len() <= MOST_PRESENCE_BYTES => Ok(Value::from_json(json)?),
        _ => Err(Problem::limit(
            "presence_size",
            format!("presence may have at most {MOST_PRESENCE_BYTES} bytes"),
        )),
    }
}

pub fn update_too_large() -> Problem {
    Problem::limit("update_size", format!("an update may have at most {MOST_UPDATE_BYTES} bytes"))
}

pub fn welcome() -> String {
    format!(r#"{{"type":"welcome","version":{VERSION}}}"#)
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

pub fn opened(channel: Channel, news: &News, catch_up: &CatchUp) -> String {
    match catch_up {
        CatchUp::Replay(entries) => {
            news.frame("opened", channel, "replay", &trees(entries.iter().map(|entry| &entry.update)))
        }
        CatchUp::Snapshot(state) => news.frame("opened", channel, "snapshot", &state.to_tree()),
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

pub fn optional(field: &str, value: Option<impl Serialize>) -> String {
    value.map_or_else(String::new, |value| format!(r#","{field}":{}"#, json(&value)))
}

/// A JSON array of trees.
pub fn trees<'a>(updates: impl IntoIterator<Item = &'a Program>) -> String {
    let mut array = String::with_capacity(128);
    updates
        .into_iter()
        .for_each(|update| array.extend([if array.is_empty() { "[" } else { "," }, update.tree()]));
    if array.is_empty() { "[]".into() } else { array + "]" }
}

pub fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("only maps with keys that are not strings fail, and none is used")
}
