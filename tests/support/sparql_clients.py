"""Asks a server through SPARQLWrapper and rdflib, each with its defaults, and prints their answers as JSON."""

import json
import sys

from rdflib import RDF, Dataset, Graph, Namespace, URIRef
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from SPARQLWrapper import SPARQLWrapper

LA = Namespace("urn:laasie:")
SD = Namespace("http://www.w3.org/ns/sparql-service-description#")
VALUES = "SELECT ?value { [] <urn:laasie:value> ?value } ORDER BY STR(?value)"


def wrapped(endpoint: str, query: str) -> object:
    client = SPARQLWrapper(endpoint)
    client.setQuery(query)
    return client.queryAndConvert()


def ask(endpoint: str) -> dict[str, object]:
    graph = Graph(SPARQLStore(endpoint))
    dataset = Dataset(SPARQLStore(endpoint))
    description = Graph().parse(endpoint)
    vocabulary = Graph().parse(next(description.objects(None, URIRef("http://www.w3.org/2000/01/rdf-schema#seeAlso"))))
    literals = wrapped(endpoint, VALUES).getElementsByTagName("literal")
    constructed = wrapped(endpoint, "CONSTRUCT WHERE { ?update <urn:laasie:value> ?value }")
    return {
        "wrapper": [literal.firstChild.data for literal in literals],
        "constructed": len(constructed),
        "graph": [row.value.toPython() if row.value.datatype != RDF.JSON else str(row.value) for row in graph.query(VALUES)],
        "dataset": len(dataset.query(VALUES)),
        "entries": len(list(graph.subjects(RDF.type, LA.Entry))),
        "graphs": sorted(str(row.g) for row in dataset.query("SELECT ?g { GRAPH ?g {} }")),
        "inOneGraph": len(list(Graph(SPARQLStore(endpoint), URIRef("urn:laasie:doc/a")).subjects(RDF.type, LA.Entry))),
        "endpoint": str(next(description.objects(None, SD.endpoint))),
        "undefined": sorted({str(p) for _, p, _ in graph if p != RDF.type and (p, RDF.type, RDF.Property) not in vocabulary}),
    }


print(json.dumps([ask(endpoint) for endpoint in sys.argv[1:]]))
