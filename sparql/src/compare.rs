//! The pairwise queries on two programs, with their rows put into words. They are too slow for a
//! log, and are the standard to which the tests hold the queries that run on one.

use barql::Program;
use oxigraph::model::Term;
use oxigraph::sparql::QuerySolution;
use oxigraph::store::Store;

use crate::graph::{self, Audience, prepare};
use crate::{Entry, Error, Time, Timestamp};

/// A "no" means only that the rules cannot show it.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Yes,
    /// Yes, as long as the numbers at these paths, and the operands, are safe integers.
    OnIntegers(Vec<String>),
    No(Vec<String>),
}

/// Whether the two give the same document in either order.
pub fn commute(first: &Program, second: &Program) -> Result<Verdict, Error> {
    let query = prepare(include_str!("../queries/commute.rq"));
    let rows = graph::select(&query, &describe(first, second)?, |row| {
        let (writer, other) =
            if text(row, "writer")? == "1" { ("first", "second") } else { ("second", "first") };
        let (written, how, touched) = (text(row, "written")?, text(row, "how")?, text(row, "touched")?);
        Some(match (text(row, "excused")?, writer, how) {
            ("true", ..) => Ok(written.to_owned()),
            (_, "second", "writes") => {
                Err(format!("the first writes {touched}, and the second writes {written}"))
            }
            _ => Err(format!("the {writer} writes {written}, and the {other} {how} {touched}")),
        })
    })?;
    let reasons = distinct(rows.iter().filter_map(|row| row.clone().err()));
    Ok(match rows.is_empty() {
        true => Verdict::Yes,
        false if reasons.is_empty() => Verdict::OnIntegers(distinct(rows.into_iter().flatten())),
        false => Verdict::No(reasons),
    })
}

/// Whether `second` gives the same document with and without `first` before it.
pub fn subsumes(second: &Program, first: &Program) -> Result<Verdict, Error> {
    let query = prepare(include_str!("../queries/subsume.rq"));
    let reasons = graph::select(&query, &describe(first, second)?, |row| {
        let written = text(row, "written")?;
        Some(match text(row, "seen") {
            Some(seen) => format!("it reads {seen}, which depends on the write to {written}"),
            None => format!("it has no unguarded := of {written} or of an ancestor"),
        })
    })?;
    Ok(if reasons.is_empty() { Verdict::Yes } else { Verdict::No(reasons) })
}

fn describe(first: &Program, second: &Program) -> Result<Store, Error> {
    let entry = |timestamp, update: &Program| Entry {
        timestamp: Timestamp(timestamp),
        time: Time::default(),
        author: "".into(),
        update: update.clone(),
    };
    graph::build(Audience::People, |graph| {
        graph.add_entries(&[entry(1, first), entry(2, second)], |_| Ok(()))
    })
}

fn text<'a>(row: &'a QuerySolution, column: &str) -> Option<&'a str> {
    match row.get(column)? {
        Term::Literal(literal) => Some(literal.value()),
        _ => None,
    }
}

fn distinct(texts: impl Iterator<Item = String>) -> Vec<String> {
    texts.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}
