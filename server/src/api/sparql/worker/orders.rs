//! What a worker can be told to do, and how it does it. It keeps indexes under numbers that the server
//! gives them, and knows nothing of where their entries come from.

use std::collections::HashMap;

use compactor::{Time, Timestamp};
use engine::json::json;
use engine::problem::{Code, Problem};
use engine::storage::{self, blocks};
use serde::{Deserialize, Serialize};
use sparql::{AdminQuery, Cancellation, Graphs, Index, Naming, Revocations};

use super::message::Message;
use crate::api::http::accept::negotiate;

pub type IndexId = u64;

#[derive(Serialize, Deserialize)]
pub enum Order {
    /// Its answer is [`Checked`].
    Check {
        text: String,
        accept: String,
    },
    /// Its body is blocks of entries, a line each. Its answer is [`Extent`].
    Extend(Extension),
    Forget(Vec<IndexId>),
    /// The body of its answer is the result.
    Evaluate(Evaluation),
}

#[derive(Serialize, Deserialize)]
pub struct Checked {
    pub media_type: String,
    pub graphs: Graphs,
}

#[derive(Serialize, Deserialize)]
pub struct Extension {
    /// It is made if it is not there.
    pub index: IndexId,
    /// The entries after the first and up to the second are added, and none may be missing. Without
    /// these, all that are in the blocks are added.
    pub between: Option<(Timestamp, Timestamp)>,
    /// If they have changed.
    pub revocations: Option<Revocations>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Extent {
    pub entries: u64,
    pub memory: u64,
    pub first_time: Option<Time>,
}

#[derive(Serialize, Deserialize)]
pub struct Evaluation {
    pub text: String,
    pub media_type: String,
    pub documents: Vec<(String, IndexId)>,
    pub graphs: Graphs,
    pub naming: Naming,
}

#[derive(Default)]
pub struct Indexes(HashMap<IndexId, Index>);

impl Indexes {
    /// The head of the answer is a `Result`.
    pub fn carry_out(&mut self, Message { head, body }: Message, cancellation: &Cancellation) -> Message {
        match serde_json::from_slice(&head) {
            Ok(Order::Check { text, accept }) => answer(check(&text, &accept)),
            Ok(Order::Extend(extension)) => answer(self.extend(extension, &body)),
            Ok(Order::Forget(indexes)) => {
                for index in indexes {
                    self.0.remove(&index);
                }
                answer(Ok(()))
            }
            Ok(Order::Evaluate(evaluation)) => match self.evaluate(evaluation, cancellation) {
                Ok(body) => Message { body, ..answer(Ok(())) },
                Err(problem) => answer::<()>(Err(problem)),
            },
            Err(error) => answer::<()>(Err(Problem::new(Code::Internal, format!("not an order: {error}")))),
        }
    }

    fn extend(&mut self, extension: Extension, blocks: &[u8]) -> Result<Extent, Problem> {
        let damaged = |what: String| storage::Error::Damaged(format!("a block of entries: {what}"));
        let index = self.0.entry(extension.index).or_default();
        let (mut reached, last) = extension.between.unwrap_or((Timestamp::ZERO, Timestamp(u64::MAX)));
        for block in String::from_utf8_lossy(blocks).lines() {
            for entry in blocks::decode(block).map_err(damaged)? {
                let is_next = extension.between.is_none() || entry.timestamp == reached.next();
                if is_next && reached < last {
                    index.push(&entry);
                    reached = entry.timestamp;
                }
            }
        }
        if extension.between.is_some() && reached != last {
            return Err(damaged(format!("entry {} is missing", reached.next())).into());
        }
        if let Some(revocations) = extension.revocations {
            index.set_revocations(revocations);
        }
        Ok(Extent { entries: index.entry_count(), memory: index.memory(), first_time: index.first_time() })
    }

    fn evaluate(&self, evaluation: Evaluation, cancellation: &Cancellation) -> Result<Vec<u8>, Problem> {
        let documents = evaluation.documents.iter().map(|(name, index)| Some((&**name, self.0.get(index)?)));
        let documents: Option<Vec<_>> = documents.collect();
        let documents = documents.ok_or_else(|| Problem::new(Code::Internal, "an index is missing"))?;
        let mut query = AdminQuery::parse(&evaluation.text).map_err(problem)?;
        query.graphs = evaluation.graphs;
        query.run(&documents, evaluation.naming, &evaluation.media_type, cancellation).map_err(problem)
    }
}

fn answer<T: Serialize>(outcome: Result<T, Problem>) -> Message {
    Message { head: json(&outcome).into_bytes(), body: Vec::new() }
}

fn check(text: &str, accept: &str) -> Result<Checked, Problem> {
    let query = AdminQuery::parse(text).map_err(problem)?;
    Ok(Checked { media_type: negotiate(accept, query.media_types())?.into(), graphs: query.graphs })
}

fn problem(error: sparql::Error) -> Problem {
    match error {
        sparql::Error::Syntax(message) => {
            // The parser says "error at 1:8: expected …".
            let position =
                message.strip_prefix("error at ").map(|rest| rest.split(':').map(|n| n.parse().ok()));
            let mut position = position.into_iter().flatten();
            let mut problem = Problem::new(Code::Syntax, message.clone());
            problem.detail.line = position.next().flatten();
            problem.detail.column = position.next().flatten();
            problem
        }
        sparql::Error::ResultTooLarge(_) => {
            Problem::limit("sparql_result_size", format!("{error}; add a LIMIT"))
        }
        sparql::Error::Evaluation(_) | sparql::Error::Cancelled => {
            Problem::new(Code::Invalid, error.to_string())
        }
    }
}
