//! Following every feasible path through a graph at once.

use std::collections::BTreeSet;

use super::graph::{Graph, Node, Reached, too_large};
use super::{Marker, Symbol};
use crate::limits;
use crate::syntax::{Place, Result};

pub(super) type Paths = BTreeSet<Path>;

/// Where a path waits for the next event.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Path {
    AtTheEnd,
    AtMarker(usize),
    /// With the paths through each operand.
    InPair(usize, Paths, Paths),
}

pub(super) struct Follower<'a> {
    graph: &'a Graph,
    markers: &'a [Marker],
    place: Place,
    steps: u64,
    /// The first two markers that were found to match one event on different paths.
    pub ambiguity: Option<[usize; 2]>,
}

impl<'a> Follower<'a> {
    pub fn new(graph: &'a Graph, markers: &'a [Marker], place: Place) -> Self {
        Self { graph, markers, place, steps: 0, ambiguity: None }
    }

    pub fn charge(&mut self, steps: usize) -> Result<()> {
        self.steps += steps as u64;
        match self.steps > limits::BUILDING_STEPS {
            true => Err(too_large(self.place, "too many paths are feasible at once".into())),
            false => Ok(()),
        }
    }

    /// Goes as far from these nodes as it can without an event.
    pub fn spread(&mut self, mut pending: Vec<usize>, reached: &mut Reached) -> Result<Paths> {
        let mut paths = Paths::new();
        let mut visited = BTreeSet::new();
        while let Some(node) = pending.pop() {
            self.charge(1)?;
            match &self.graph.nodes[node] {
                _ if !visited.insert(node) => {}
                Node::End(_) => drop(paths.insert(Path::AtTheEnd)),
                Node::Marker { .. } => drop(paths.insert(Path::AtMarker(node))),
                Node::Fork(ways) => pending.extend(ways),
                Node::Block { block, next } => {
                    reached.blocks.insert(*block);
                    pending.push(*next);
                }
                Node::Pair { left, right, .. } => {
                    let left = self.spread(vec![*left], reached)?;
                    let right = self.spread(vec![*right], reached)?;
                    pending.extend(self.way_out(node, &left, &right));
                    paths.insert(Path::InPair(node, left, right));
                }
            }
        }
        Ok(paths)
    }

    /// The node after a pair, if its operands match as it wants.
    fn way_out(&self, pair: usize, left: &Paths, right: &Paths) -> Option<usize> {
        let Node::Pair { is_a_difference, next, .. } = self.graph.nodes[pair] else { return None };
        (left.contains(&Path::AtTheEnd) && right.contains(&Path::AtTheEnd) != is_a_difference).then_some(next)
    }

    pub fn step(&mut self, paths: &Paths, symbol: Symbol, reached: &mut Reached) -> Result<Paths> {
        let mut pairs = Paths::new();
        let mut onward = Vec::new();
        let mut matched = Vec::new();
        for path in paths {
            self.charge(1)?;
            match path {
                Path::AtTheEnd => {}
                Path::AtMarker(node) => {
                    if let Node::Marker { marker, next } = self.graph.nodes[*node]
                        && self.markers[marker].symbols.binary_search(&symbol).is_ok()
                    {
                        reached.markers.insert(marker);
                        matched.push(marker);
                        onward.push(next);
                    }
                }
                Path::InPair(node, left, right) => {
                    let mut inside = Reached::default();
                    let left = self.step(left, symbol, &mut inside)?;
                    let right = self.step(right, symbol, &mut inside)?;
                    let needs_both =
                        matches!(self.graph.nodes[*node], Node::Pair { is_a_difference: false, .. });
                    if !(left.is_empty() || (needs_both && right.is_empty())) {
                        let way_out = self.way_out(*node, &left, &right);
                        let goes_on = way_out.is_some() || left.iter().any(|path| *path != Path::AtTheEnd);
                        matched.extend(inside.markers.first().filter(|_| goes_on));
                        reached.markers.extend(inside.markers);
                        reached.blocks.extend(inside.blocks);
                        onward.extend(way_out);
                        pairs.insert(Path::InPair(*node, left, right));
                    }
                }
            }
        }
        matched.sort_unstable();
        self.ambiguity = self.ambiguity.or(matched.first_chunk().copied());
        pairs.extend(self.spread(onward, reached)?);
        Ok(pairs)
    }
}
