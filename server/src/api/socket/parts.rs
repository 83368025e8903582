//! Large frames in parts, for a client that has asked for that. Both ends can then tell a slow link from a
//! dead one, and the client can show how far it has got.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::ws::{Message, Utf8Bytes};
use engine::frames::{self, Channel, MOST_FRAME_BYTES};
use engine::problem::{Code, Problem};

use super::buffers::Buffer;
use super::intake::frame_too_large;
use crate::runtime::budget::Account;

const PART_BYTES: usize = 16 << 10;
/// A frame of up to this size goes whole.
pub(super) const MOST_WHOLE_BYTES: usize = 32 << 10;

/// The messages that carry a frame: what it is, and then its parts.
pub(super) fn parts_of(frame: Message, channel: Option<Channel>) -> impl Iterator<Item = Message> {
    let is_deflated = matches!(frame, Message::Binary(_));
    let bytes: Bytes = frame.into_data();
    let header = frames::parts(channel, bytes.len(), is_deflated).into();
    let starts = (0..bytes.len()).step_by(PART_BYTES);
    let parts =
        starts.map(move |start| Message::Binary(bytes.slice(start..bytes.len().min(start + PART_BYTES))));
    std::iter::once(header).chain(parts)
}

/// A client's frame that is arriving. It counts against its user as it grows.
pub(super) struct Arrival {
    bytes: Vec<u8>,
    total: usize,
    counted: Buffer,
}

impl Arrival {
    pub fn new(total: usize) -> Result<Self, Problem> {
        match total {
            1..=MOST_FRAME_BYTES => Ok(Self { bytes: Vec::new(), total, counted: Buffer::default() }),
            0 => Err(Problem::new(Code::Protocol, "a frame in parts must have some bytes")),
            _ => Err(frame_too_large()),
        }
    }

    /// Returns how many bytes have come.
    pub fn add(&mut self, part: &[u8], account: &Arc<Account>) -> Result<usize, Problem> {
        let bytes = self.bytes.len() + part.len();
        if bytes > self.total {
            return Err(Problem::new(Code::Protocol, "the parts have more bytes than `parts` said"));
        }
        self.counted.grow_to(bytes, account)?;
        self.bytes.extend_from_slice(part);
        Ok(bytes)
    }

    pub fn is_whole(&self) -> bool {
        self.bytes.len() == self.total
    }

    /// The frame, and what counts it until it has been dealt with.
    pub fn finish(self) -> Result<(Utf8Bytes, Buffer), Problem> {
        let json =
            self.bytes.try_into().map_err(|_| Problem::new(Code::Protocol, "a frame must be UTF-8"))?;
        Ok((json, self.counted))
    }
}
