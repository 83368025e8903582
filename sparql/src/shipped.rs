//! Running the files in `queries/`.

use oxigraph::sparql::{
    PreparedSparqlQuery, QueryEvaluationError, QueryResults, QuerySolution, SparqlEvaluator,
};

use crate::Error;

pub(crate) fn prepare(query: &str) -> PreparedSparqlQuery {
    SparqlEvaluator::new().parse_query(query).expect("the queries that ship with the crate parse")
}

pub(crate) fn rows<T>(
    results: Result<QueryResults, QueryEvaluationError>,
    read_row: impl Fn(&QuerySolution) -> Option<T>,
) -> Result<Vec<T>, Error> {
    let QueryResults::Solutions(rows) = results.map_err(Error::evaluation)? else {
        return Err(Error::evaluation("not a SELECT query"));
    };
    rows.map(|row| {
        read_row(&row.map_err(Error::evaluation)?).ok_or_else(|| Error::evaluation("a row lacks a column"))
    })
    .collect()
}
