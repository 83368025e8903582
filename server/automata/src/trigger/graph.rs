//! A regular expression as a graph of paths, by Thompson's construction. The operands of `&` and `-` are graphs of
//! their own, inside one node.

use std::collections::{BTreeMap, BTreeSet};

use super::source::Pattern;
use crate::limits;
use crate::syntax::{Place, Remark, Result};

pub(super) enum Node {
    /// Of the whole expression, or else of an operand, with the node that comes after its pair.
    End(Option<usize>),
    Fork(Vec<usize>),
    Marker {
        marker: usize,
        next: usize,
    },
    Block {
        block: usize,
        next: usize,
    },
    Pair {
        left: usize,
        right: usize,
        is_a_difference: bool,
        next: usize,
    },
}

pub(super) struct Graph {
    pub nodes: Vec<Node>,
    pub start: usize,
    /// The markers and the blocks that stand to the right of a `-`.
    pub subtracted: Reached,
    /// For each block, the nodes that come just after its copies.
    after_blocks: BTreeMap<usize, Vec<usize>>,
    place: Place,
}

/// Markers and blocks, by their numbers.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Reached {
    pub markers: BTreeSet<usize>,
    pub blocks: BTreeSet<usize>,
}

pub(super) fn too_large(place: Place, why: String) -> Remark {
    place.remark(format!(
        "this expression's automaton would be too large: {why}; keep a count in a variable instead"
    ))
}

impl Graph {
    pub fn new(pattern: &Pattern, place: Place) -> Result<Self> {
        let nodes = vec![Node::End(None)];
        let mut graph =
            Self { nodes, start: 0, subtracted: Reached::default(), after_blocks: BTreeMap::new(), place };
        graph.start = graph.build(pattern, 0, false)?;
        Ok(graph)
    }

    fn add(&mut self, node: Node) -> Result<usize> {
        if self.nodes.len() == limits::NODES {
            return Err(too_large(self.place, format!("written out, it has over {} parts", limits::NODES)));
        }
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    /// Gives the node from which the pattern's paths lead to `next`.
    fn build(&mut self, pattern: &Pattern, next: usize, is_subtracted: bool) -> Result<usize> {
        match pattern {
            Pattern::Marker(marker) => {
                self.subtracted.markers.extend(is_subtracted.then_some(marker));
                self.add(Node::Marker { marker: *marker, next })
            }
            Pattern::Block(block) => {
                self.subtracted.blocks.extend(is_subtracted.then_some(block));
                self.after_blocks.entry(*block).or_default().push(next);
                self.add(Node::Block { block: *block, next })
            }
            Pattern::Sequence(parts) => {
                parts.iter().try_rfold(next, |next, part| self.build(part, next, is_subtracted))
            }
            Pattern::Choice(alternatives) => {
                let starts = alternatives
                    .iter()
                    .map(|it| self.build(it, next, is_subtracted))
                    .collect::<Result<_>>()?;
                self.add(Node::Fork(starts))
            }
            Pattern::Repeat { body, least, most } => {
                let mut start = self.add(Node::Fork(vec![next]))?;
                if most.is_none() {
                    self.nodes[start] = Node::Fork(vec![self.build(body, start, is_subtracted)?, next]);
                }
                for _ in *least..most.unwrap_or(0) {
                    let once_more = self.build(body, start, is_subtracted)?;
                    start = self.add(Node::Fork(vec![once_more, next]))?;
                }
                (0..*least).try_fold(start, |next, _| self.build(body, next, is_subtracted))
            }
            Pattern::Pair { left, right, is_a_difference } => {
                let end = self.add(Node::End(Some(next)))?;
                let left = self.build(left, end, is_subtracted)?;
                let right = self.build(right, end, is_subtracted || *is_a_difference)?;
                self.add(Node::Pair { left, right, is_a_difference: *is_a_difference, next })
            }
        }
    }

    /// The blocks that can come after this one with no event in between, and the steps that finding them took.
    pub fn blocks_after(&self, block: usize) -> (BTreeSet<usize>, usize) {
        let mut found = BTreeSet::new();
        let mut visited = BTreeSet::new();
        let mut pending = self.after_blocks.get(&block).cloned().unwrap_or_default();
        while let Some(node) = pending.pop() {
            match &self.nodes[node] {
                _ if !visited.insert(node) => {}
                Node::Marker { .. } => {}
                Node::End(next) => pending.extend(next),
                Node::Fork(ways) => pending.extend(ways),
                Node::Pair { left, right, .. } => pending.extend([left, right]),
                Node::Block { block, next } => {
                    found.insert(*block);
                    pending.push(*next);
                }
            }
        }
        (found, visited.len())
    }
}
