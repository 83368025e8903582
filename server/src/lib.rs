//! Laasie, a state server for real-time collaborative web apps, as a library.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let mut settings = laasie::Settings::default();
//! settings.set("data", "/var/lib/laasie")?;
//! let server = laasie::Server::open(settings)?;
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:7470").await?;
//! server.serve(listener, async { tokio::signal::ctrl_c().await.unwrap_or_default() }).await?;
//! # Ok(()) }
//! ```
//!
//! To follow an update: `socket` reads it, `owner` hands it to the `document`, which sequences it,
//! `storage` makes it durable, and `owner` puts it in each replica's `outbox`.

mod access;
mod archive;
mod backups;
mod clock;
mod cluster;
mod document;
mod encoding;
mod fetch;
mod files;
mod http;
mod json;
mod metrics;
mod names;
mod outbox;
mod owner;
mod problem;
mod protocol;
mod query;
mod reading;
mod receipts;
mod registry;
mod revoke;
mod server;
mod settings;
mod socket;
mod storage;
mod transfer;
mod verify;
mod versions;

#[doc(hidden)]
pub use encoding::decode_text;
#[doc(hidden)]
pub use query::{QUERY_WORKER, query_worker};
pub use server::{Error, Server};
pub use settings::Settings;
#[doc(hidden)]
pub use {
    access::mint_token,
    files::publish,
    transfer::{export, export_from, import},
    verify::{Finding, verify},
};

/// The parts that have no socket, disk or clock in them, for the simulation. Not a stable interface.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::access::{Lens, Permit, Roles};
    pub use crate::archive::{Finished, Policy, Tuning};
    pub use crate::document::{Delivery, Document, Subscriber};
    pub use crate::names::{DocName, Epoch, RunId};
    pub use crate::owner::Views;
    pub use crate::protocol::{Broadcast, ClientFrame, Wanted, closed, opened};
    pub use crate::reading::{CatchUp, Reading};
    pub use crate::revoke::Rerun;
    pub use crate::settings::Period;
    pub use crate::storage::{Batch, Id, Memory, Records, Sled, Storage, Table};
    pub use crate::verify::verify_document;
}
