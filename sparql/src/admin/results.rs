//! A query's results as bytes.

use std::io::{self, Write};

use oxigraph::io::{RdfFormat, RdfSerializer};
use oxigraph::model::Triple;
use oxigraph::sparql::QueryResults;
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsSerializer};

use super::PREFIXES;
use crate::{Cancellation, Error};

/// In each list the default comes first.
pub const TABLE_TYPES: &[&str] = &[
    "application/sparql-results+json",
    "application/sparql-results+xml",
    "text/csv",
    "text/tab-separated-values",
    "application/json",
    "application/xml",
];

pub const GRAPH_TYPES: &[&str] = &[
    "text/turtle",
    "application/n-triples",
    "application/rdf+xml",
    "application/ld+json",
    "application/json",
    "application/xml",
];

const MOST_BYTES: u64 = 64 << 20;

type Outcome = Result<(), Box<dyn std::error::Error>>;

pub fn write(results: QueryResults, media_type: &str, cancellation: &Cancellation) -> Result<Vec<u8>, Error> {
    let mut output = Output { bytes: Vec::new(), cancellation };
    match serialize(results, media_type, &mut output) {
        Err(_) if output.is_full() => Err(Error::ResultTooLarge(MOST_BYTES)),
        Err(error) => Err(Error::evaluation(error)),
        Ok(()) if media_type.ends_with("xml") => {
            Ok(well_formed(&String::from_utf8_lossy(&output.bytes)).into())
        }
        Ok(()) => Ok(output.bytes),
    }
}

fn serialize(results: QueryResults, media_type: &str, out: &mut Output) -> Outcome {
    let table = || {
        let format = QueryResultsFormat::from_media_type(media_type).ok_or_else(|| unfit(media_type));
        format.map(QueryResultsSerializer::from_format)
    };
    match results {
        QueryResults::Boolean(answer) => {
            table()?.serialize_boolean_to_writer(out, answer)?;
        }
        QueryResults::Solutions(rows) => {
            let mut writer = table()?.serialize_solutions_to_writer(out, rows.variables().to_vec())?;
            for row in rows {
                writer.serialize(&row?)?;
            }
            writer.finish()?;
        }
        QueryResults::Graph(triples) => serialize_graph(triples, media_type, out)?,
    }
    Ok(())
}

pub fn serialize_graph<E: std::error::Error + 'static>(
    triples: impl Iterator<Item = Result<Triple, E>>,
    media_type: &str,
    out: impl Write,
) -> Outcome {
    let format = RdfFormat::from_media_type(media_type).ok_or_else(|| unfit(media_type))?;
    let mut serializer = RdfSerializer::from_format(format);
    for (prefix, iri) in PREFIXES {
        serializer = serializer.with_prefix(prefix, iri)?;
    }
    let mut writer = serializer.for_writer(out);
    for triple in triples {
        writer.serialize_triple(&triple?)?;
    }
    writer.finish()?;
    Ok(())
}

fn unfit(media_type: &str) -> String {
    format!("this result cannot be written as {media_type}")
}

/// XML 1.0 has no way to write some characters, not even as references. A parser also takes a bare
/// carriage return for a line feed.
fn well_formed(xml: &str) -> String {
    let is_forbidden =
        |c| matches!(c, '\0'..='\x08' | '\x0B' | '\x0C' | '\x0E'..='\x1F' | '\u{FFFE}' | '\u{FFFF}');
    xml.replace(is_forbidden, "\u{FFFD}").replace('\r', "&#13;")
}

/// A query that reads nothing more sees no cancellation, so writing its results looks for one too.
struct Output<'a> {
    bytes: Vec<u8>,
    cancellation: &'a Cancellation,
}

impl Output<'_> {
    fn is_full(&self) -> bool {
        self.bytes.len() as u64 > MOST_BYTES
    }
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_full() || self.cancellation.is_cancelled() {
            return Err(io::Error::other("stopped"));
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
