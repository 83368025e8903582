//! An admin's query over the indexes of some documents. It can only read: updates are not parsed, and
//! oxigraph is built without the HTTP client that `SERVICE` would use.

mod description;
mod each_graph;
mod order;
mod results;
mod syntax;
mod walk;

use oxigraph::model::NamedNode;
use oxigraph::sparql::SparqlEvaluator;
use spargebra::algebra::{GraphPattern, QueryDataset};
use spargebra::{Query, SparqlParser};

pub use self::description::{VOCABULARY, describe_service, from_turtle};
pub use self::results::GRAPH_TYPES;
use self::results::TABLE_TYPES;
use crate::dataset::{Dataset, Graphs, Naming, document_of};
use crate::vocabulary::NAMESPACE;
use crate::{Cancellation, Error, Index};

const PREFIXES: [(&str, &str); 3] = [
    ("la", NAMESPACE),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

pub struct AdminQuery {
    query: Query,
    /// What the query's own `FROM` and `FROM NAMED` say, until the request says otherwise.
    pub graphs: Graphs,
}

impl AdminQuery {
    pub fn parse(text: &str) -> Result<Self, Error> {
        let parser = PREFIXES
            .iter()
            .try_fold(SparqlParser::new(), |parser, (prefix, iri)| parser.with_prefix(*prefix, *iri))
            .map_err(Error::evaluation)?;
        let mut query =
            parser.clone().parse_query(text).map_err(|error| match parser.parse_update(text) {
                Ok(update) if !update.operations.is_empty() => {
                    Error::Syntax("this is a SPARQL update, and the log is read-only".into())
                }
                _ => Error::Syntax(syntax::explain(text, &error.to_string())),
            })?;
        let (dataset, pattern) = parts(&mut query);
        order::keep_numbers_apart(pattern);
        // Oxigraph would not merge several `FROM` graphs, but list what they share once for each.
        let graphs = dataset.take().map_or_else(Graphs::default, |dataset| Graphs {
            default: Some(documents(&dataset.default)),
            named: dataset.named.as_deref().map(documents),
        });
        Ok(Self { query, graphs })
    }

    /// The media types in which the result can be written, the default first.
    pub fn media_types(&self) -> &'static [&'static str] {
        match self.query {
            Query::Construct { .. } | Query::Describe { .. } => GRAPH_TYPES,
            Query::Select { .. } | Query::Ask { .. } => TABLE_TYPES,
        }
    }

    /// Each document has a name of its own.
    pub fn run(
        mut self,
        documents: &[(&str, &Index)],
        naming: Naming,
        media_type: &str,
        cancellation: &Cancellation,
    ) -> Result<Vec<u8>, Error> {
        let dataset = Dataset::new(documents, naming, &self.graphs, cancellation.clone());
        each_graph::spell_out(parts(&mut self.query).1, || dataset.graph_names());
        let results = SparqlEvaluator::new().for_query(self.query).on_queryable_dataset(&dataset).execute();
        let written =
            results.map_err(Error::evaluation).and_then(|it| results::write(it, media_type, cancellation));
        // A cancelled query goes on over an empty dataset, and so gives wrong rows and no error.
        if cancellation.is_cancelled() { Err(Error::Cancelled) } else { written }
    }
}

fn parts(query: &mut Query) -> (&mut Option<QueryDataset>, &mut GraphPattern) {
    let (Query::Select { dataset, pattern, .. }
    | Query::Construct { dataset, pattern, .. }
    | Query::Describe { dataset, pattern, .. }
    | Query::Ask { dataset, pattern, .. }) = query;
    (dataset, pattern)
}

fn documents(graphs: &[NamedNode]) -> Vec<String> {
    graphs.iter().filter_map(|graph| document_of(graph.as_str())).map(Into::into).collect()
}
