//! An index from paths to the point updates that write near them, so that the analysis of a batch
//! of ten thousand writes does not compare every pair.

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::{Key, Path, limits};

/// Positions in a list of point updates, by the stem of each one's target.
#[derive(Default)]
pub(super) struct Targets(BTreeMap<Vec<Key>, Vec<usize>>);

impl Targets {
    pub fn insert(&mut self, target: &Path, position: usize) {
        self.0.entry(target.stem().cloned().collect()).or_default().push(position);
    }

    /// The positions whose stem is `keys`, above it or below it, in no particular order.
    pub fn overlapping<'a>(&'a self, keys: &'a [Key]) -> impl Iterator<Item = usize> + 'a {
        let deepest = keys.len().min(limits::VALUE_DEPTH.maximum as usize + 1);
        let above = (0..deepest).filter_map(|length| self.0.get(&keys[..length]));
        above.chain(self.below(keys).map(|(_, positions)| positions)).flatten().copied()
    }

    /// Takes out the positions whose stem is `keys` or below it.
    pub fn remove_within(&mut self, keys: &[Key]) -> Vec<usize> {
        let stems: Vec<Vec<Key>> = self.below(keys).map(|(stem, _)| stem.clone()).collect();
        stems.iter().filter_map(|stem| self.0.remove(stem)).flatten().collect()
    }

    fn below<'a>(&'a self, keys: &'a [Key]) -> impl Iterator<Item = (&'a Vec<Key>, &'a Vec<usize>)> {
        let from_here = self.0.range::<[Key], _>((Bound::Included(keys), Bound::Unbounded));
        from_here.take_while(move |(stem, _)| stem.starts_with(keys))
    }
}
