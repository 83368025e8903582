//! Asks the compaction queries which point updates to delete and which to compose.

mod kinds;

use std::collections::BTreeSet;
use std::sync::LazyLock;

use barql::{Path, PointUpdate};
use oxigraph::model::{BlankNode, Literal, Term};
use oxigraph::sparql::{PreparedSparqlQuery, QuerySolution};

use self::kinds::Kinds;
use crate::Error;
use crate::graph::{self, Audience, Graph, prepare};
use crate::neighbours::{Touches, next_touches};
use crate::vocabulary as la;

static DELETE: LazyLock<PreparedSparqlQuery> =
    LazyLock::new(|| prepare(include_str!("../../queries/delete.rq")));
static CASCADE: LazyLock<PreparedSparqlQuery> =
    LazyLock::new(|| prepare(include_str!("../../queries/cascade.rq")));
static COMPOSE: LazyLock<PreparedSparqlQuery> =
    LazyLock::new(|| prepare(include_str!("../../queries/compose.rq")));

/// Each query looks along one edge at a time, so edges can be loaded in batches of bounded memory.
const EDGES_PER_STORE: usize = 2048;

/// What is known of one point update in a log.
pub struct Facts<'a> {
    pub update: &'a PointUpdate,
    pub reads: &'a BTreeSet<Path>,
    /// Its position among the point updates of an entry that is kept as written.
    pub place_in_whole: Option<usize>,
    /// Its operand, the values that it found and the values that it left were all safe integers.
    pub exact: bool,
    /// How many protected timestamps come before its entry's.
    pub protected_before: u64,
}

impl Facts<'_> {
    pub(crate) fn is_variable(&self) -> bool {
        self.update.constant().is_none() || self.place_in_whole.is_some()
    }

    pub(crate) fn is_inexact(&self) -> bool {
        self.update.combiner().reads_target() && !self.exact
    }
}

/// Two positions in the facts: a point update, and the next one that touches its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pair {
    pub update: usize,
    pub next: usize,
}

/// The rows of each query, in log order.
#[derive(Debug, Default)]
pub struct Selection {
    /// `delete.rq`: the update can go.
    pub delete: Vec<Pair>,
    /// `cascade.rq`: the update can go if the next one goes.
    pub cascade: Vec<Pair>,
    /// `compose.rq`: the update can be folded into the next one.
    pub compose: Vec<Pair>,
}

/// Runs the queries on point updates that are given in the order in which they apply.
pub fn select_rewrites(facts: &[Facts]) -> Result<Selection, Error> {
    let touches = facts.iter().map(|facts| Touches {
        target: facts.update.target(),
        reads: facts.reads,
        with_previous: facts.place_in_whole.is_some_and(|place| place > 0),
    });
    let next = next_touches(&touches.collect::<Vec<_>>());
    let edges = next.into_iter().enumerate().filter_map(|(update, next)| Some(Pair { update, next: next? }));

    let mut kinds = Kinds::default();
    let edges: Vec<(Pair, Pair)> = edges.map(|edge| (edge, kinds.example_of(edge, facts))).collect();
    let examples: Vec<Pair> =
        edges.iter().filter(|(edge, example)| edge == example).map(|(edge, _)| *edge).collect();

    let mut selected = vec![[false; 3]; facts.len()];
    for examples in examples.chunks(EDGES_PER_STORE) {
        let store = graph::build(Audience::Compactor, |graph| {
            add_edges(graph, examples, facts);
            Ok(())
        })?;
        for (index, query) in [&DELETE, &CASCADE, &COMPOSE].into_iter().enumerate() {
            graph::select(query, &store, pair)?
                .into_iter()
                .for_each(|row| selected[row.update][index] = true);
        }
    }
    let rows = |query: usize| {
        edges.iter().filter(|(_, example)| selected[example.update][query]).map(|(edge, _)| *edge).collect()
    };
    Ok(Selection { delete: rows(0), cascade: rows(1), compose: rows(2) })
}

fn add_edges(graph: &mut Graph, edges: &[Pair], facts: &[Facts]) {
    let mut positions: Vec<usize> = edges.iter().flat_map(|edge| [edge.update, edge.next]).collect();
    positions.sort_unstable();
    positions.dedup();
    positions.into_iter().for_each(|position| add_facts(graph, &node(position), &facts[position]));
    edges.iter().for_each(|edge| graph.add(&node(edge.update), la::NEXT_TOUCH, &node(edge.next)));
}

/// Flags are stated for the unusual case, so that a blind write costs two triples.
fn add_facts(graph: &mut Graph, node: &BlankNode, facts: &Facts) {
    graph.add_point_update(node.into(), facts.update, facts.reads);
    for (flag, _) in [(la::VARIABLE, facts.is_variable()), (la::INEXACT, facts.is_inexact())]
        .into_iter()
        .filter(|(_, holds)| *holds)
    {
        graph.flag(node, flag);
    }
    if facts.update.combiner().reads_target() {
        graph.add(node, la::PROTECTED_BEFORE, &Literal::from(facts.protected_before));
    }
}

fn node(position: usize) -> BlankNode {
    BlankNode::new_from_unique_id(position as u128)
}

fn pair(row: &QuerySolution) -> Option<Pair> {
    let position = |column| match row.get(column)? {
        Term::BlankNode(node) => usize::try_from(node.as_ref().unique_id()?).ok(),
        _ => None,
    };
    Some(Pair { update: position("update")?, next: position("next")? })
}
