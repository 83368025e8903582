//! A log as RDF on oxigraph, and the SPARQL over it. Rust states facts; the files in `queries/` draw
//! the conclusions.
//!
//! This crate is a part of the `laasie` server, which pins its exact version. It is not an
//! interface for other programs.

mod admin;
mod compare;
mod entry;
mod graph;
mod neighbours;
mod rewrites;
mod vocabulary;

pub use admin::{AdminQuery, Cancellation};
pub use compare::{Verdict, commute, subsumes};
pub use entry::{Entry, Time, Timestamp};
pub use rewrites::{Facts, Pair, Selection, select_rewrites};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Syntax(String),
    #[error("{0}")]
    Evaluation(String),
    #[error("the query was cancelled")]
    Cancelled,
    #[error("the graph would have more than {0} triples")]
    GraphTooLarge(u64),
    #[error("the result is over {0} bytes")]
    ResultTooLarge(u64),
}

impl Error {
    fn evaluation(cause: impl ToString) -> Self {
        Self::Evaluation(cause.to_string())
    }
}
