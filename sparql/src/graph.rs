//! States facts in a fresh in-memory store. Deleting frees no memory there, so a store is filled
//! once, queried, and dropped.

use std::collections::BTreeSet;

use barql::{Combiner, Path, PointUpdate, Step};
use foldhash::{HashMap, HashMapExt};
use oxigraph::model::vocab::{rdf, xsd};
use oxigraph::model::{
    BlankNode, GraphNameRef, Literal, LiteralRef, NamedNode, NamedNodeRef, NamedOrBlankNode,
    NamedOrBlankNodeRef, QuadRef, TermRef,
};
use oxigraph::sparql::{PreparedSparqlQuery, QueryResults, QuerySolution, SparqlEvaluator};
use oxigraph::store::{Store, Transaction};

use crate::neighbours::{Touches, next_touches};
use crate::vocabulary::{self as la, NAMESPACE};
use crate::{Entry, Error};

/// Whether people will read the graph. The compactor's has no names, which makes it quicker to load.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Audience {
    People,
    Compactor,
}

pub(crate) struct Graph<'a> {
    transaction: Transaction<'a>,
    audience: Audience,
    paths: HashMap<Path, NamedOrBlankNode>,
    pub triples: u64,
}

pub(crate) fn build(
    audience: Audience,
    fill: impl FnOnce(&mut Graph) -> Result<(), Error>,
) -> Result<Store, Error> {
    let store = Store::new().map_err(Error::evaluation)?;
    let transaction = store.start_transaction().map_err(Error::evaluation)?;
    let mut graph = Graph { transaction, audience, paths: HashMap::new(), triples: 0 };
    graph.add_combiners();
    fill(&mut graph)?;
    graph.transaction.commit().map_err(Error::evaluation)?;
    Ok(store.clone())
}

impl Graph<'_> {
    pub fn add<'t>(
        &mut self,
        subject: impl Into<NamedOrBlankNodeRef<'t>>,
        predicate: NamedNodeRef<'t>,
        object: impl Into<TermRef<'t>>,
    ) {
        self.triples += 1;
        self.transaction.insert(QuadRef::new(subject, predicate, object, GraphNameRef::DefaultGraph));
    }

    pub fn flag<'t>(&mut self, subject: impl Into<NamedOrBlankNodeRef<'t>>, predicate: NamedNodeRef<'t>) {
        self.add(subject, predicate, LiteralRef::new_typed_literal("true", xsd::BOOLEAN));
    }

    fn add_combiners(&mut self) {
        for &combiner in Combiner::ALL.iter().filter(|combiner| **combiner != Combiner::Subtract) {
            let node = la::combiner(combiner);
            self.add(node, la::BARQL, LiteralRef::from(combiner.spelling()));
            if combiner.reads_target() {
                self.flag(node, la::READS_TARGET);
            }
        }
        self.flag(la::EDIT, la::IDEMPOTENT);
        self.add(la::ADD, la::COMMUTES_WITH, la::ADD);
        self.add(la::MULTIPLY, la::COMMUTES_WITH, la::MULTIPLY);
    }

    pub fn add_point_update(
        &mut self,
        node: NamedOrBlankNodeRef,
        update: &PointUpdate,
        reads: &BTreeSet<Path>,
    ) {
        self.add_paths(node, la::TARGET, [update.target()]);
        self.add(node, la::COMBINER, la::combiner(update.combiner()));
        self.add_paths(node, la::READS_FROM, reads);
        if update.is_guarded() {
            self.flag(node, la::GUARDED);
        }
    }

    fn add_paths<'p>(
        &mut self,
        subject: NamedOrBlankNodeRef,
        predicate: NamedNodeRef,
        paths: impl IntoIterator<Item = &'p Path>,
    ) {
        for path in paths {
            let path = self.path(path);
            self.add(subject, predicate, &path);
        }
    }

    /// The node of a path, described on first use along with its ancestors.
    fn path(&mut self, path: &Path) -> NamedOrBlankNode {
        if let Some(node) = self.paths.get(path) {
            return node.clone();
        }
        let mut line = Vec::new();
        for length in 0..=path.steps().len() {
            let prefix: Path = path.steps()[..length].iter().cloned().collect();
            if let Some(known) = self.paths.get(&prefix) {
                line.push(known.clone());
                continue;
            }
            let node = self.name(&prefix);
            line.push(node.clone());
            line.iter().for_each(|ancestor| self.add(&node, la::WITHIN, ancestor));
            if prefix.has_wildcard() {
                self.add(&node, la::STEM, &line[prefix.stem().count()]);
            }
            self.paths.insert(prefix, node);
        }
        line.swap_remove(path.steps().len())
    }

    fn name(&mut self, path: &Path) -> NamedOrBlankNode {
        if self.audience == Audience::Compactor {
            // Above the numbers of the point updates.
            return BlankNode::new_from_unique_id((1 << 64) + self.paths.len() as u128).into();
        }
        let spelling = path.to_string();
        let escaped: String = form_urlencoded::byte_serialize(spelling.as_bytes()).collect();
        let node = NamedNode::new_unchecked(format!("{NAMESPACE}path/{escaped}"));
        self.add(&node, la::PATH, LiteralRef::from(&*spelling));
        node.into()
    }

    /// Describes entries in full. `proceed` is asked as the graph grows, and may stop it.
    pub fn add_entries(
        &mut self,
        entries: &[Entry],
        proceed: impl Fn(&Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut updates = Vec::new();
        let mut previous = None;
        for entry in entries {
            let node = self.add_entry(entry);
            if let Some(previous) = previous.replace(node.clone()) {
                self.add(&node, la::PREV, &previous);
                self.add(&previous, la::NEXT, &node);
            }
            for (index, update) in entry.update.incrementalize().into_iter().enumerate() {
                proceed(self)?;
                let part = NamedNode::new_unchecked(format!("{}/{index}", node.as_str()));
                let reads = update.reads();
                self.add(&node, la::COMPOSED_OF, &part);
                self.add_point_update((&part).into(), &update, &reads);
                self.add_paths((&part).into(), la::COMPUTED_FROM, &update.computed_from());
                if update.combiner().reads_target()
                    && update.constant().is_some_and(|c| c.as_safe_integer().is_none())
                {
                    self.flag(&part, la::INEXACT);
                }
                updates.push((part, update, reads, index > 0));
            }
        }
        let touches: Vec<Touches> = updates
            .iter()
            .map(|(_, update, reads, sibling)| Touches {
                target: update.target(),
                reads,
                with_previous: *sibling,
            })
            .collect();
        for ((node, ..), next) in updates.iter().zip(next_touches(&touches)) {
            next.into_iter().for_each(|next| self.add(node, la::NEXT_TOUCH, &updates[next].0));
        }
        self.add_matches(proceed)
    }

    fn add_entry(&mut self, entry: &Entry) -> NamedNode {
        let node = NamedNode::new_unchecked(format!("{NAMESPACE}entry/{}", entry.timestamp));
        self.add(&node, rdf::TYPE, la::ENTRY);
        self.add(&node, la::TIMESTAMP, &Literal::from(entry.timestamp.0));
        self.add(&node, la::AUTHOR, LiteralRef::from(&*entry.author));
        self.add(&node, la::TIME, &Literal::new_typed_literal(entry.time.to_string(), xsd::DATE_TIME));
        self.add(&node, la::BARQL, &Literal::from(entry.update.to_string()));
        self.add_paths((&node).into(), la::REQUIRES, &entry.update.required());
        node
    }

    /// Links each path that has a wildcard with the others of its length that it could stand for.
    fn add_matches(&mut self, proceed: impl Fn(&Self) -> Result<(), Error>) -> Result<(), Error> {
        let paths = std::mem::take(&mut self.paths);
        let agree = |(a, b): (&Step, &Step)| a == b || *a == Step::Every || *b == Step::Every;
        for (pattern, node) in paths.iter().filter(|(path, _)| path.has_wildcard()) {
            proceed(self)?;
            for (path, other) in &paths {
                let (ours, theirs) = (pattern.steps(), path.steps());
                if ours != theirs && ours.len() == theirs.len() && ours.iter().zip(theirs).all(agree) {
                    self.add(node, la::MATCHES, other);
                    self.add(other, la::MATCHES, node);
                }
            }
        }
        self.paths = paths;
        Ok(())
    }
}

/// Parses one of the files in `queries/`.
pub(crate) fn prepare(query: &str) -> PreparedSparqlQuery {
    SparqlEvaluator::new().parse_query(query).expect("the queries that ship with the crate parse")
}

pub(crate) fn select<T>(
    query: &PreparedSparqlQuery,
    store: &Store,
    read_row: impl Fn(&QuerySolution) -> Option<T>,
) -> Result<Vec<T>, Error> {
    let QueryResults::Solutions(rows) = query.clone().on_store(store).execute().map_err(Error::evaluation)?
    else {
        return Err(Error::evaluation("not a SELECT query"));
    };
    rows.map(|row| {
        read_row(&row.map_err(Error::evaluation)?).ok_or_else(|| Error::evaluation("a row lacks a column"))
    })
    .collect()
}
