//! `nextTouch` edges. They let a query look one step ahead instead of at every pair of updates.

use std::collections::BTreeSet;

use barql::{Key, Path};
use foldhash::HashMap;

/// What one point update writes and reads.
pub(crate) struct Touches<'a> {
    pub target: &'a Path,
    pub reads: &'a BTreeSet<Path>,
    /// It takes effect at once with the update before it, so neither is next after the other.
    pub with_previous: bool,
}

/// For each update, the first later one that reads or writes a path overlapping its target. A
/// wildcard counts as its stem, so an edge may end early, but never passes over an overlap.
pub(crate) fn next_touches(updates: &[Touches]) -> Vec<Option<usize>> {
    let mut next = vec![None; updates.len()];
    let mut later = Node::default();
    let mut end = updates.len();
    for group in updates.chunk_by(|_, update| update.with_previous).rev() {
        let start = end - group.len();
        for (next, update) in next[start..end].iter_mut().zip(group) {
            *next = later.first_overlapping(update.target);
        }
        for (position, update) in (start..end).zip(group).rev() {
            update.reads.iter().chain([update.target]).for_each(|path| later.touch(path, position));
        }
        end = start;
    }
    next
}

/// A trie of the paths touched so far. It is filled backwards, so each touch is the earliest yet.
#[derive(Default)]
struct Node<'a> {
    here: Option<usize>,
    here_or_below: Option<usize>,
    children: HashMap<&'a Key, Node<'a>>,
}

impl<'a> Node<'a> {
    fn touch(&mut self, path: &'a Path, position: usize) {
        let mut node = self;
        for key in path.stem() {
            node.here_or_below = Some(position);
            node = node.children.entry(key).or_default();
        }
        node.here = Some(position);
        node.here_or_below = Some(position);
    }

    fn first_overlapping(&self, path: &Path) -> Option<usize> {
        let earlier = |a: Option<usize>, b: Option<usize>| a.into_iter().chain(b).min();
        let (mut node, mut above) = (self, None);
        for key in path.stem() {
            above = earlier(above, node.here);
            let Some(child) = node.children.get(key) else { return above };
            node = child;
        }
        earlier(above, node.here_or_below)
    }
}
