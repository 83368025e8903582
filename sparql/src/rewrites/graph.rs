//! States facts for the compaction queries in a fresh in-memory store. Deleting frees no memory there, so
//! a store is filled once, queried, and dropped. Its nodes have no names, which makes it quicker to load.

use std::collections::BTreeSet;

use barql::{Path, PointUpdate};
use foldhash::{HashMap, HashMapExt};
use oxigraph::model::{BlankNode, GraphNameRef, NamedOrBlankNodeRef, QuadRef, TermRef};
use oxigraph::store::{Store, Transaction};

use crate::Error;
use crate::vocabulary::{Word, combiner_facts, truth};

pub(super) struct Graph<'a> {
    transaction: Transaction<'a>,
    paths: HashMap<Path, BlankNode>,
}

pub(super) fn build(fill: impl FnOnce(&mut Graph)) -> Result<Store, Error> {
    let store = Store::new().map_err(Error::evaluation)?;
    let transaction = store.start_transaction().map_err(Error::evaluation)?;
    let mut graph = Graph { transaction, paths: HashMap::new() };
    for (combiner, property, object) in combiner_facts() {
        graph.add(combiner.iri(), property, object);
    }
    fill(&mut graph);
    graph.transaction.commit().map_err(Error::evaluation)?;
    Ok(store.clone())
}

impl Graph<'_> {
    pub fn add<'t>(
        &mut self,
        subject: impl Into<NamedOrBlankNodeRef<'t>>,
        property: Word,
        object: impl Into<TermRef<'t>>,
    ) {
        self.transaction.insert(QuadRef::new(subject, property.iri(), object, GraphNameRef::DefaultGraph));
    }

    pub fn flag_if(&mut self, holds: bool, subject: &BlankNode, property: Word) {
        if holds {
            self.add(subject, property, truth());
        }
    }

    pub fn add_point_update(&mut self, node: &BlankNode, update: &PointUpdate, reads: &BTreeSet<Path>) {
        let target = self.path(update.target());
        self.add(node, Word::Target, &target);
        self.add(node, Word::Combiner, Word::from(update.combiner()).iri());
        for read in reads {
            let read = self.path(read);
            self.add(node, Word::ReadsFrom, &read);
        }
        self.flag_if(update.is_guarded(), node, Word::Guarded);
    }

    /// The node of a path, described on first use along with its ancestors.
    fn path(&mut self, path: &Path) -> BlankNode {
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
            // Above the numbers of the point updates.
            let node = BlankNode::new_from_unique_id((1 << 64) + self.paths.len() as u128);
            line.push(node.clone());
            for ancestor in &line {
                self.add(&node, Word::Within, ancestor);
            }
            if prefix.has_wildcard() {
                self.add(&node, Word::Stem, &line[prefix.stem().count()]);
            }
            self.paths.insert(prefix, node);
        }
        line.swap_remove(path.steps().len())
    }
}
