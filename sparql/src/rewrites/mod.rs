//! Asks the compaction queries which point updates to delete and which to compose.

mod graph;
mod kinds;
mod neighbours;

use std::collections::BTreeSet;
use std::sync::LazyLock;

use barql::{Path, PointUpdate};
use foldhash::HashMap;
use oxigraph::model::{BlankNode, Literal, Term};
use oxigraph::sparql::{PreparedSparqlQuery, QuerySolution};

use self::graph::Graph;
use self::kinds::{Answer, Example, Kinds};
use self::neighbours::{Touches, next_touches};
use crate::Error;
use crate::shipped::{self, prepare};
use crate::vocabulary::Word;

static DELETE: LazyLock<PreparedSparqlQuery> =
    LazyLock::new(|| prepare(include_str!("../../queries/delete.rq")));
static CASCADE: LazyLock<PreparedSparqlQuery> =
    LazyLock::new(|| prepare(include_str!("../../queries/cascade.rq")));
static COMPOSE: LazyLock<PreparedSparqlQuery> =
    LazyLock::new(|| prepare(include_str!("../../queries/compose.rq")));

/// Each query looks along one edge at a time, so edges can be loaded in batches of bounded memory.
const TRIPLES_PER_STORE: usize = 1 << 16;
/// Besides one store's worth, each point update pays for this many. Edges past that are left alone.
const TRIPLES_PER_UPDATE: usize = 32;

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

    let mut kinds = Kinds::new(TRIPLES_PER_STORE + TRIPLES_PER_UPDATE * facts.len());
    let edges: Vec<(Pair, usize)> =
        edges.filter_map(|edge| Some((edge, kinds.kind_of(edge, facts)?))).collect();

    let answers = answers(&kinds.examples, facts)?;
    let rows = |query: usize| {
        edges.iter().filter(|(_, kind)| answers[*kind][query]).map(|(edge, _)| *edge).collect()
    };
    Ok(Selection { delete: rows(0), cascade: rows(1), compose: rows(2) })
}

/// One for each example. The queries are run on those whose kinds they have not been asked about before.
fn answers(examples: &[Example], facts: &[Facts]) -> Result<Vec<Answer>, Error> {
    let recalled: Vec<Option<Answer>> = examples.iter().map(Example::recall).collect();
    let new: Vec<&Example> = examples
        .iter()
        .zip(&recalled)
        .filter(|(_, answer)| answer.is_none())
        .map(|(example, _)| example)
        .collect();
    let mut selected: HashMap<usize, Answer> = HashMap::default();
    for edges in batches(&new) {
        let store = graph::build(|graph| add_edges(graph, &edges, facts))?;
        for (index, query) in [&DELETE, &CASCADE, &COMPOSE].into_iter().enumerate() {
            for row in shipped::rows(PreparedSparqlQuery::clone(query).on_store(&store).execute(), pair)? {
                selected.entry(row.update).or_default()[index] = true;
            }
        }
    }
    let answer_to = |example: &Example| selected.get(&example.edge.update).copied().unwrap_or_default();
    for example in new {
        example.remember(answer_to(example));
    }
    Ok(examples
        .iter()
        .zip(recalled)
        .map(|(example, known)| known.unwrap_or_else(|| answer_to(example)))
        .collect())
}

/// The edges for each store.
fn batches(mut examples: &[&Example]) -> impl Iterator<Item = Vec<Pair>> {
    std::iter::from_fn(move || {
        let mut triples = 0;
        let fills = examples.iter().position(|example| {
            triples += example.triples;
            triples >= TRIPLES_PER_STORE
        });
        let batch = examples.split_off(..fills.map_or(examples.len(), |last| last + 1))?;
        (!batch.is_empty()).then(|| batch.iter().map(|example| example.edge).collect())
    })
}

fn add_edges(graph: &mut Graph, edges: &[Pair], facts: &[Facts]) {
    let mut positions: Vec<usize> = edges.iter().flat_map(|edge| [edge.update, edge.next]).collect();
    positions.sort_unstable();
    positions.dedup();
    positions.into_iter().for_each(|position| add_facts(graph, &node(position), &facts[position]));
    edges.iter().for_each(|edge| graph.add(&node(edge.update), Word::NextTouch, &node(edge.next)));
}

/// Flags are stated for the unusual case, so that a blind write costs two triples.
fn add_facts(graph: &mut Graph, node: &BlankNode, facts: &Facts) {
    graph.add_point_update(node, facts.update, facts.reads);
    graph.flag_if(facts.is_variable(), node, Word::Variable);
    graph.flag_if(facts.is_inexact(), node, Word::Inexact);
    if facts.update.combiner().reads_target() {
        graph.add(node, Word::ProtectedBefore, &Literal::from(facts.protected_before));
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
