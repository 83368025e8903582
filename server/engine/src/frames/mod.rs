//! The frames of `/v1/ws`. docs/protocol.md is their specification.

mod from_client;
mod from_server;

pub use self::from_client::*;
pub use self::from_server::*;

pub const VERSION: u32 = 1;

/// A client's number for one opening of one document on its socket.
pub type Channel = u32;
