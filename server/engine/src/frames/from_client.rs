//! Reading a client's frames. Nothing that it sends is trusted.

use std::sync::Arc;

use barql::{PlainWrites, Program, Value};
use compactor::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Channel;
use crate::json::optional;
use crate::names::{DocName, Epoch, ReplicaId};
use crate::problem::{Code, Problem};

const MOST_UPDATES_PER_FRAME: usize = 4096;
pub const MOST_VIEW_BYTES: usize = 16 << 10;
const MOST_PRESENCE_BYTES: usize = 16 << 10;
pub const MOST_UPDATE_BYTES: usize = 4 << 20;
/// Well over the largest update, so that one too large is refused rather than cut off.
pub const MOST_FRAME_BYTES: usize = 4 * MOST_UPDATE_BYTES;
/// A larger frame is parsed on a thread that other sockets are not waiting for.
pub const MOST_QUICK_BYTES: usize = 8 << 10;

pub enum ClientFrame {
    Hello {
        version: u32,
        deflate: bool,
        parts: bool,
        appends: bool,
        packed: bool,
        token: Option<String>,
    },
    Token(String),
    /// The binary messages after it make up one frame of this size.
    Parts {
        bytes: usize,
    },
    Open {
        channel: Channel,
        document: Result<(DocName, Wanted), Problem>,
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
    /// As JSON. Nothing withdraws it.
    Presence {
        channel: Channel,
        state: Result<Option<Arc<str>>, Problem>,
    },
    Ping,
}

pub enum Wanted {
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
    /// From its socket's `hello`: it knows that its `++=` may come back as an edit.
    #[serde(default)]
    pub appends: bool,
}

/// How far a replica has got with what it was sent.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Acknowledgement {
    pub t: Timestamp,
    pub settled: u64,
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
    parts: Option<bool>,
    appends: Option<bool>,
    packed: Option<bool>,
    bytes: Option<usize>,
    forget: Option<bool>,
}

impl ClientFrame {
    /// A frame with several of the largest updates, as frames that say the same in turn. Parsed all at once,
    /// it could take thirty times its bytes. Gives nothing for any other frame.
    pub fn split(json: &str) -> Option<Vec<String>> {
        let fields: Fields = (json.len() > MOST_UPDATE_BYTES).then(|| serde_json::from_str(json).ok())??;
        let Fields { channel: Some(channel), seq: Some(mut seq), updates: Some(updates), .. } = fields else {
            return None;
        };
        if fields.r#type != "updates" || !(2..=MOST_UPDATES_PER_FRAME).contains(&updates.len()) {
            return None;
        }
        let seen = optional("t", fields.t) + &optional("settled", fields.settled);
        let mut bytes = 0;
        let parts = updates.chunk_by(|first, second| {
            bytes += first.get().len();
            let fits = bytes + second.get().len() <= MOST_UPDATE_BYTES / 4;
            bytes = if fits { bytes } else { 0 };
            fits
        });
        let frames = parts.map(|part| {
            let first = seq;
            seq = seq.saturating_add(part.len() as u64);
            format!(
                r#"{{"type":"updates","channel":{channel}{seen},"seq":{first},"updates":{}}}"#,
                crate::json::json(&part)
            )
        });
        Some(frames.collect())
    }

    /// For a client that has yet to say who it is, and so has no budget to pay for parsing programs.
    pub fn decode_greeting(json: &str) -> Result<Self, Problem> {
        match serde_json::from_str::<Fields>(json) {
            Ok(fields) if matches!(&*fields.r#type, "view" | "updates" | "presence") => Err(hello_first()),
            _ => Self::decode(json),
        }
    }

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
                parts: fields.parts == Some(true),
                appends: fields.appends == Some(true),
                packed: fields.packed == Some(true),
                token: fields.token.clone(),
            },
            "token" => Self::Token(fields.token.clone().ok_or("token").map_err(lacks)?),
            kind @ ("open" | "view") => {
                let wanted = || match kind {
                    "open" => serde_json::from_str(json).map(Wanted::Replica).map_err(malformed),
                    _ => {
                        let program = decode_view(fields.view.ok_or("view").map_err(lacks)?.get())?;
                        Ok(Wanted::View(ViewRequest { program, epoch: fields.epoch.clone(), t: fields.t }))
                    }
                };
                let name = fields.doc.clone().ok_or("doc").map_err(lacks).and_then(DocName::try_from);
                Self::Open { channel: channel?, document: name.and_then(|name| Ok((name, wanted()?))) }
            }
            "updates" => {
                let updates = fields.updates.as_ref().ok_or("updates").map_err(lacks)?;
                if updates.len() > MOST_UPDATES_PER_FRAME {
                    let message = format!("a frame may have at most {MOST_UPDATES_PER_FRAME} updates");
                    return Err(Problem::limit("updates_per_frame", message));
                }
                let mut plain = PlainWrites::default();
                let decode = |json| plain.read(json).map_or_else(|| decode_update(json), Ok);
                let updates = updates.iter().map(|update| update.get()).map(decode).collect();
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
            "parts" => Self::Parts { bytes: fields.bytes.ok_or("bytes").map_err(lacks)? },
            "ping" => Self::Ping,
            other => {
                let known = "hello, token, open, view, updates, ack, presence, close, parts and ping";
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
    Ok(with_its_tree(match Value::from_json(json)? {
        Value::String(text) => text.parse()?,
        tree => Program::from_tree(&tree)?,
    }))
}

/// Writes out a program's tree now, so that the thread that parsed it does that, and not its document's owner.
pub fn with_its_tree(program: Program) -> Program {
    program.tree();
    program
}

fn decode_view(json: &str) -> Result<Program, Problem> {
    if json.len() > MOST_VIEW_BYTES {
        return Err(view_too_large());
    }
    decode_update(json)
}

fn decode_presence(state: Option<&RawValue>) -> Result<Option<Arc<str>>, Problem> {
    match state.map_or("null", RawValue::get) {
        json if json.len() <= MOST_PRESENCE_BYTES => Ok(Some(Value::from_json(json)?)
            .filter(|state| !state.is_null())
            .map(|state| state.to_string().into())),
        _ => Err(Problem::limit(
            "presence_size",
            format!("presence may have at most {MOST_PRESENCE_BYTES} bytes"),
        )),
    }
}

pub fn hello_first() -> Problem {
    Problem::new(Code::Protocol, "the first frame must be `hello`")
}

pub fn update_too_large() -> Problem {
    Problem::limit("update_size", format!("an update may have at most {MOST_UPDATE_BYTES} bytes"))
}

pub fn view_too_large() -> Problem {
    Problem::limit("view_size", format!("a view may have at most {MOST_VIEW_BYTES} bytes"))
}
