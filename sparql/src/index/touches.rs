//! `nextTouch` edges, found as entries come. A point update waits at its target until a later one
//! reads or writes a path that overlaps it. A wildcard counts as its stem, as it does for the compactor.

use super::columns::{Column, Id, Stacks};
use super::paths::Paths;

#[derive(Default)]
pub struct Touches {
    pub next: Column,
    /// The updates that wait at each path.
    waiting: Stacks,
    /// The children of each path at or below which an update may wait. A touch visits only these.
    occupied: Stacks,
    is_occupied: Vec<bool>,
}

impl Touches {
    pub fn wait(&mut self, paths: &Paths, update: Id, target: Id) {
        let mut path = paths.stem(target).unwrap_or(target);
        self.waiting.push(path, update);
        self.is_occupied.resize(paths.spellings.count() as usize, false);
        while let Some(parent) = paths.parents.object(path).filter(|_| !self.is_occupied[path as usize]) {
            self.is_occupied[path as usize] = true;
            self.occupied.push(parent, path);
            path = parent;
        }
    }

    pub fn touch(&mut self, paths: &Paths, update: Id, path: Id) {
        let path = paths.stem(path).unwrap_or(path);
        for above in paths.upwards(path) {
            self.release_at(above, update);
        }
        self.release_below(path, update);
    }

    fn release_at(&mut self, path: Id, toucher: Id) {
        while let Some(waiter) = self.waiting.pop(path) {
            self.next.link(waiter, toucher);
        }
    }

    fn release_below(&mut self, path: Id, toucher: Id) {
        while let Some(child) = self.occupied.pop(path) {
            self.is_occupied[child as usize] = false;
            self.release_at(child, toucher);
            self.release_below(child, toucher);
        }
    }

    pub fn memory(&self) -> usize {
        self.next.memory() + self.waiting.memory() + self.occupied.memory() + self.is_occupied.len()
    }
}
