//! A log as RDF on oxigraph, and the SPARQL over it. Rust states facts; the files in `queries/` draw
//! the conclusions.
//!
//! This crate is a part of the `laasie` server, which pins its exact version. It is not an
//! interface for other programs.

mod admin;
mod cancellation;
mod compare;
mod dataset;
mod entry;
mod index;
mod rewrites;
mod shipped;
mod vocabulary;

pub use admin::{AdminQuery, GRAPH_TYPES, VOCABULARY, describe_service, from_turtle};
pub use cancellation::Cancellation;
pub use compare::{Verdict, commute, subsumes};
pub use dataset::{Graphs, Naming, document_of};
pub use entry::{Entry, Stamp, Time, Timestamp};
pub use index::{Index, Revocations};
pub use rewrites::{Facts, Pair, Selection, select_rewrites};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Syntax(String),
    #[error("{0}")]
    Evaluation(String),
    #[error("the query was cancelled")]
    Cancelled,
    #[error("the result is over {0} bytes")]
    ResultTooLarge(u64),
}

impl Error {
    fn evaluation(cause: impl ToString) -> Self {
        Self::Evaluation(cause.to_string())
    }
}
