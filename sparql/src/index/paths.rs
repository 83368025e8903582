//! The paths that entries name, and their ancestors, as a tree. How two paths are related is not
//! stored, but read off the tree when a query asks.

use std::iter::{from_fn, successors};

use barql::{Path, Step};
use foldhash::HashMap;

use super::columns::{Column, Id};
use super::dictionary::{Dictionary, TextColumn};

#[derive(Default)]
pub struct Paths {
    /// A path's id is that of its spelling.
    pub spellings: Dictionary,
    pub parents: Column,
    /// The root has none, and nor has a path that ends in `*`.
    pub keys: TextColumn,
    /// By parent and key.
    keyed_children: HashMap<(Id, Id), Id>,
    /// By parent.
    wildcard_children: HashMap<Id, Id>,
}

impl Paths {
    pub fn find_or_add(&mut self, path: &Path) -> Id {
        self.find_or_add_spelled(path.steps(), &path.to_string())
    }

    fn find_or_add_spelled(&mut self, steps: &[Step], spelling: &str) -> Id {
        let known = self.spellings.count();
        let id = self.spellings.find_or_add(spelling);
        if let Some((last, above)) = steps.split_last().filter(|_| id == known) {
            let parent = match above {
                [] => self.find_or_add(&Path::default()),
                _ => self.find_or_add_spelled(above, &spelling[..spelling.len() - spelled_length(last)]),
            };
            self.parents.link(id, parent);
            match last {
                Step::Key(key) => self.keyed_children.insert((parent, self.keys.link(id, key)), id),
                Step::Every => self.wildcard_children.insert(parent, id),
            };
        }
        id
    }

    /// The path, and then each of its ancestors.
    pub fn upwards(&self, path: Id) -> impl Iterator<Item = Id> {
        successors(Some(path), |&path| self.parents.object(path))
    }

    /// The path, and all below it.
    pub fn downwards(&self, path: Id) -> impl Iterator<Item = Id> {
        let mut unvisited = vec![path];
        let mut visited = None;
        from_fn(move || {
            unvisited.extend(visited.into_iter().flat_map(|path| self.parents.subjects(path)));
            visited = unvisited.pop();
            visited
        })
    }

    /// The path above the first `*`, if there is one.
    pub fn stem(&self, path: Id) -> Option<Id> {
        let wildcards = self.upwards(path).filter(|&step| self.keys.object(step).is_none());
        wildcards.filter_map(|wildcard| self.parents.object(wildcard)).last()
    }

    pub fn with_stem(&self, stem: Id) -> impl Iterator<Item = Id> {
        let first_wildcard = self.wildcard_children.get(&stem).filter(|_| self.stem(stem).is_none());
        first_wildcard.into_iter().flat_map(|&wildcard| self.downwards(wildcard))
    }

    /// The other paths of its length that a `*` in either could make equal to it.
    pub fn matches(&self, path: Id) -> Vec<Id> {
        if self.wildcard_children.is_empty() {
            return Vec::new();
        }
        let mut alike = self.alike(path);
        alike.retain(|&other| other != path);
        alike
    }

    fn alike(&self, path: Id) -> Vec<Id> {
        let Some(parent) = self.parents.object(path) else { return vec![path] };
        let parents = self.alike(parent).into_iter();
        match self.keys.object(path) {
            Some(key) => parents
                .flat_map(|parent| {
                    [self.keyed_children.get(&(parent, key)), self.wildcard_children.get(&parent)]
                })
                .filter_map(Option::<&Id>::copied)
                .collect(),
            None => parents.flat_map(|parent| self.parents.subjects(parent)).collect(),
        }
    }

    pub fn memory(&self) -> usize {
        let children = self.keyed_children.capacity() + self.wildcard_children.capacity();
        self.spellings.memory() + self.parents.memory() + self.keys.memory() + children * size_of::<[Id; 4]>()
    }
}

/// How much a step adds to the spelling of any path but the root.
fn spelled_length(step: &Step) -> usize {
    let length = |steps: &[Step]| steps.iter().cloned().collect::<Path>().to_string().len();
    length(&[Step::Every, step.clone()]) - length(&[Step::Every])
}
