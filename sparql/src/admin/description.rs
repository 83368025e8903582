//! What an endpoint says of itself, and of its vocabulary.

use oxigraph::io::{RdfFormat, RdfParser};
use oxigraph::model::Triple;

use super::results::serialize_graph;
use crate::Error;

pub const VOCABULARY: &str = include_str!("../../vocabulary.ttl");

/// A SPARQL 1.1 Service Description in Turtle. It names the endpoint as `<>`, which stays right behind any
/// proxy. `vocabulary` is relative to the endpoint.
pub fn describe_service(vocabulary: &str) -> String {
    format!(
        "@prefix sd: <http://www.w3.org/ns/sparql-service-description#> .
@prefix format: <http://www.w3.org/ns/formats/> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .

[] a sd:Service ;
  rdfs:comment \"Laasie's log. Give a query as `query`, or as the body of a POST.\" ;
  rdfs:seeAlso <{vocabulary}> ;
  sd:endpoint <> ;
  sd:supportedLanguage sd:SPARQL11Query ;
  sd:feature sd:UnionDefaultGraph ;
  sd:resultFormat format:SPARQL_Results_JSON, format:SPARQL_Results_XML, format:SPARQL_Results_CSV,
    format:SPARQL_Results_TSV, format:Turtle, format:N-Triples, format:RDF_XML, format:JSON-LD .
"
    )
}

/// The Turtle that is at `url`, in another format.
pub fn from_turtle(turtle: &str, url: &str, media_type: &str) -> Result<Vec<u8>, Error> {
    let parser = RdfParser::from_format(RdfFormat::Turtle).with_base_iri(url).map_err(Error::evaluation)?;
    let triples = parser.for_slice(turtle).map(|quad| quad.map(Triple::from));
    let mut bytes = Vec::new();
    serialize_graph(triples, media_type, &mut bytes).map_err(Error::evaluation)?;
    Ok(bytes)
}
