//! A query, with all that its request says about it.

use std::sync::Arc;

use engine::names::DocName;
use sparql::Graphs;

use crate::api::http::range::Range;
use crate::runtime::owner::Handle;

pub struct Request {
    pub text: String,
    pub accept: String,
    pub documents: Documents,
    pub part: Part,
    /// They take the place of the query's own `FROM` and `FROM NAMED`.
    pub graphs: Option<Graphs>,
}

pub enum Documents {
    /// Its owner is here.
    One(DocName, Arc<Handle>),
    /// Those that match any of these patterns, wherever their owners are.
    Matching(Vec<String>),
}

/// Which entries of each document are queried.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Part {
    pub range: Range,
    pub is_compacted: bool,
}

pub struct Results {
    pub media_type: String,
    pub body: Vec<u8>,
}
