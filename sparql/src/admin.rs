//! An admin's query over a range of entries. It can only read: updates are not parsed, and oxigraph
//! is built without the HTTP client that `SERVICE` would use.

use std::io::{self, Write};

use oxigraph::io::{RdfFormat, RdfSerializer};
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsSerializer};
use oxigraph::sparql::{CancellationToken, PreparedSparqlQuery, QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use spargebra::{Query, SparqlParser};

use crate::graph::{self, Audience};
use crate::vocabulary::NAMESPACE;
use crate::{Entry, Error};

const PREFIXES: [(&str, &str); 3] = [
    ("la", NAMESPACE),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

const TABLE_TYPES: &[&str] = &[
    "application/sparql-results+json",
    "application/sparql-results+xml",
    "text/csv",
    "text/tab-separated-values",
    "application/json",
    "application/xml",
];

const GRAPH_TYPES: &[&str] = &[
    "text/turtle",
    "application/n-triples",
    "application/rdf+xml",
    "application/ld+json",
    "application/json",
    "application/xml",
];

const MOST_TRIPLES: u64 = 2_000_000;
const MOST_RESULT_BYTES: u64 = 64 << 20;

/// Stops a query from another thread.
#[derive(Clone, Default)]
pub struct Cancellation(CancellationToken);

impl Cancellation {
    pub fn cancel(&self) {
        self.0.cancel();
    }

    fn check(&self) -> Result<(), Error> {
        if self.0.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }
}

pub struct AdminQuery {
    prepared: PreparedSparqlQuery,
    cancellation: Cancellation,
    gives_graph: bool,
}

impl AdminQuery {
    pub fn parse(text: &str, cancellation: Cancellation) -> Result<Self, Error> {
        let parser = PREFIXES
            .iter()
            .try_fold(SparqlParser::new(), |parser, (prefix, iri)| parser.with_prefix(*prefix, *iri))
            .map_err(Error::evaluation)?;
        let query = parser.clone().parse_query(text).map_err(|error| match parser.parse_update(text) {
            Ok(update) if !update.operations.is_empty() => {
                Error::Syntax("this is a SPARQL update, and the log is read-only".into())
            }
            _ => Error::Syntax(error.to_string()),
        })?;
        let gives_graph = matches!(query, Query::Construct { .. } | Query::Describe { .. });
        let prepared =
            SparqlEvaluator::new().with_cancellation_token(cancellation.0.clone()).for_query(query);
        Ok(Self { prepared, cancellation, gives_graph })
    }

    /// The media types in which the result can be written, the default first.
    pub fn media_types(&self) -> &'static [&'static str] {
        if self.gives_graph { GRAPH_TYPES } else { TABLE_TYPES }
    }

    pub fn run(self, entries: &[Entry], media_type: &str) -> Result<Vec<u8>, Error> {
        let cancellation = self.cancellation.clone();
        let store = graph::build(Audience::People, |graph| {
            graph.add_entries(entries, |graph| match graph.triples {
                0..MOST_TRIPLES => cancellation.check(),
                _ => Err(Error::GraphTooLarge(MOST_TRIPLES)),
            })
        })?;
        let mut output = Output { bytes: Vec::new(), cancellation: &cancellation };
        let written = self.write(&store, media_type, &mut output);
        // EXISTS and MINUS can swallow a cancellation, and then give wrong rows rather than none.
        cancellation.check()?;
        match written {
            Err(_) if output.is_full() => Err(Error::ResultTooLarge(MOST_RESULT_BYTES)),
            Err(error) => Err(Error::evaluation(error)),
            Ok(()) => Ok(output.bytes),
        }
    }

    fn write(
        self,
        store: &Store,
        media_type: &str,
        out: &mut Output,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let table =
            || QueryResultsFormat::from_media_type(media_type).map(QueryResultsSerializer::from_format);
        let unfit = || format!("this result cannot be written as {media_type}");
        match self.prepared.on_store(store).execute()? {
            QueryResults::Boolean(answer) => {
                table().ok_or_else(unfit)?.serialize_boolean_to_writer(out, answer)?;
            }
            QueryResults::Solutions(rows) => {
                let columns = rows.variables().to_vec();
                let mut writer = table().ok_or_else(unfit)?.serialize_solutions_to_writer(out, columns)?;
                for row in rows {
                    writer.serialize(&row?)?;
                }
                writer.finish()?;
            }
            QueryResults::Graph(triples) => {
                let mut serializer =
                    RdfSerializer::from_format(RdfFormat::from_media_type(media_type).ok_or_else(unfit)?);
                for (prefix, iri) in PREFIXES {
                    serializer = serializer.with_prefix(prefix, iri)?;
                }
                let mut writer = serializer.for_writer(out);
                for triple in triples {
                    writer.serialize_triple(&triple?)?;
                }
                writer.finish()?;
            }
        }
        Ok(())
    }
}

/// Oxigraph sees a cancellation only when it reads the store, so writing results looks for one too.
struct Output<'a> {
    bytes: Vec<u8>,
    cancellation: &'a Cancellation,
}

impl Output<'_> {
    fn is_full(&self) -> bool {
        self.bytes.len() as u64 > MOST_RESULT_BYTES
    }
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_full() || self.cancellation.check().is_err() {
            return Err(io::Error::other("stopped"));
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
