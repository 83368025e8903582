//! Where indexes are kept and queries run, one at a time.
//!
//! Oxigraph has no memory limit, and a cross product never looks for a cancellation. So the binary's
//! workers are processes, which can be measured and killed.

mod failure;
mod message;
mod orders;
mod process;
mod thread;

use std::time::Duration;

use engine::json::json;
use engine::problem::{Code, Problem};
use serde::de::DeserializeOwned;

pub use self::failure::Failure;
use self::message::Message;
use self::orders::Indexes;
pub use self::orders::{Checked, Evaluation, Extension, Extent, IndexId, Order};
use self::process::Process;
pub use self::process::{QUERY_WORKER, query_worker};
use crate::settings::Settings;

pub enum Worker {
    Process(Box<Process>),
    Thread(Indexes),
}

impl Worker {
    pub fn start(settings: &Settings) -> Result<Self, Problem> {
        let Some(binary) = &settings.query_worker else { return Ok(Self::Thread(Indexes::default())) };
        match Process::start(binary, settings.sparql_memory) {
            Ok(process) => Ok(Self::Process(process.into())),
            Err(error) => Err(Problem::new(Code::Unavailable, format!("cannot run the query: {error}"))),
        }
    }

    /// Gives the answer and its body. Once `stop` is ready the order is cancelled, and has `grace` to end.
    pub async fn ask<T: DeserializeOwned>(
        &mut self,
        order: &Order,
        body: Vec<u8>,
        stop: impl Future<Output = ()>,
        grace: Duration,
    ) -> Result<(T, Vec<u8>), Failure> {
        let order = Message { head: json(order).into_bytes(), body };
        let Message { head, body } = match self {
            Self::Process(process) => process.exchange(order, stop, grace).await?,
            Self::Thread(indexes) => thread::exchange(indexes, order, stop).await?,
        };
        let answer: Result<T, Problem> =
            serde_json::from_slice(&head).map_err(|error| Failure::Crashed(error.to_string()))?;
        Ok((answer?, body))
    }
}
