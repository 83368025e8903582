//! The pairwise queries on two programs, with their rows put into words. They are too slow for a
//! log, and are the standard to which the tests hold the queries that run on one.

use barql::Program;
use oxigraph::model::Term;
use oxigraph::sparql::QuerySolution;

use crate::dataset::Dataset;
use crate::shipped::{self, prepare};
use crate::{Cancellation, Entry, Error, Graphs, Index, Naming, Time, Timestamp};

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
    let rows = select(include_str!("../queries/commute.rq"), [first, second], |row| {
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
    let reasons = select(include_str!("../queries/subsume.rq"), [first, second], |row| {
        let written = text(row, "written")?;
        Some(match text(row, "seen") {
            Some(seen) => format!("it reads {seen}, which depends on the write to {written}"),
            None => format!("it has no unguarded := of {written} or of an ancestor"),
        })
    })?;
    Ok(if reasons.is_empty() { Verdict::Yes } else { Verdict::No(reasons) })
}

/// Runs a query on the programs as entries 1 and 2.
fn select<T>(
    query: &str,
    programs: [&Program; 2],
    read_row: impl Fn(&QuerySolution) -> Option<T>,
) -> Result<Vec<T>, Error> {
    let mut index = Index::default();
    for (t, update) in (1..).zip(programs) {
        let update = update.clone();
        index.push(&Entry {
            timestamp: Timestamp(t),
            time: Time::default(),
            author: "".into(),
            update,
            written: None,
        });
    }
    let dataset = Dataset::new(&[("", &index)], Naming::Short, &Graphs::default(), Cancellation::default());
    shipped::rows(prepare(query).on_queryable_dataset(&dataset).execute(), read_row)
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
