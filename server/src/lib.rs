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

// These are layers, each of which uses only those below it. docs/architecture.md has the diagram.
mod commands;

mod api;

mod runtime;

mod settings;

mod storage;

mod error;
mod system;

pub use commands::Server;
pub use error::Error;
pub use settings::Settings;
// For the binary.
#[doc(hidden)]
pub use {
    api::{QUERY_WORKER, mint_token, query_worker},
    commands::{Finding, each, export, export_from, import, verify},
    engine::encoding::{decode_text, is_utf16},
    settings::read_program,
    system::files::publish,
};
