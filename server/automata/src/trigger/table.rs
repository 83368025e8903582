//! The deterministic automaton. It has one state for each set of paths from which a match can still be reached.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::graph::{Graph, Reached, too_large};
use super::paths::{Follower, Path, Paths};
use super::{Marker, Symbol};
use crate::limits;
use crate::syntax::{Place, Remark, Result};

/// A run begins in state 0.
#[derive(Default)]
pub(super) struct Table {
    pub start: Arc<Effect>,
    pub states: Vec<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub transitions: BTreeMap<Symbol, Transition>,
    /// The markers of the timers that may fire here, in the order of the text.
    pub timers: Vec<usize>,
    /// No event can come after it.
    pub is_final: bool,
}

pub(super) struct Transition {
    /// There is none for an event that the right of a `-` rules out. That side's actions still run.
    pub to: Option<usize>,
    pub effect: Arc<Effect>,
}

#[derive(Default)]
pub(super) struct Effect {
    /// Those that match the event.
    pub markers: Vec<usize>,
    /// In the order in which they run.
    pub blocks: Vec<usize>,
}

/// A state as it is first found, whether or not it leads to a match.
struct Draft {
    is_a_match: bool,
    transitions: Vec<(Symbol, usize, Reached)>,
}

struct Builder<'a> {
    graph: &'a Graph,
    follower: Follower<'a>,
    blocks_after: BTreeMap<usize, BTreeSet<usize>>,
    effects: BTreeMap<Reached, Arc<Effect>>,
}

impl Table {
    /// The first `classes` symbols are not timers'.
    pub fn new(
        graph: &Graph,
        markers: &[Marker],
        classes: usize,
        place: Place,
        warnings: &mut Vec<Remark>,
    ) -> Result<Self> {
        let timers =
            markers.iter().flat_map(|marker| &marker.symbols).copied().filter(|symbol| *symbol >= classes);
        let symbols: Vec<Symbol> = (0..classes).chain(timers).collect();
        let follower = Follower::new(graph, markers, place);
        let mut builder =
            Builder { graph, follower, blocks_after: BTreeMap::new(), effects: BTreeMap::new() };

        let mut at_the_start = Reached::default();
        let first = builder.follower.spread(vec![graph.start], &mut at_the_start)?;
        let drafts = builder.explore(first, &symbols, place)?;
        let edges = drafts.iter().map(|draft| draft.transitions.iter().map(|(_, to, _)| *to));
        let is_live = can_reach(drafts.iter().map(|draft| draft.is_a_match).collect(), edges);
        if !is_live[0] {
            return Err(place.remark("no sequence of events matches this expression"));
        }
        if let Some([first, second]) = builder.follower.ambiguity {
            let other = if first == second {
                "in another round".into()
            } else {
                format!("at {}", markers[first].place)
            };
            let message = format!(
                "this is ambiguous: an event can match both here and {other}, and both paths are followed"
            );
            warnings.push(markers[second].place.remark(message));
        }
        let start = builder.effect(at_the_start)?;
        let states =
            drafts.into_iter().map(|draft| builder.state(draft, &is_live, classes)).collect::<Result<_>>()?;
        Ok(Self { start, states })
    }
}

impl State {
    /// Those that lead somewhere, each with where.
    pub fn onward(&self) -> impl Iterator<Item = (usize, &Effect)> {
        self.transitions.values().filter_map(|transition| Some((transition.to?, &*transition.effect)))
    }
}

impl Builder<'_> {
    /// The subset construction.
    fn explore(&mut self, first: Paths, symbols: &[Symbol], place: Place) -> Result<Vec<Draft>> {
        let mut numbers = BTreeMap::from([(first.clone(), 0)]);
        let mut pending = std::collections::VecDeque::from([first]);
        let mut drafts = Vec::new();
        while let Some(paths) = pending.pop_front() {
            let mut transitions = Vec::new();
            for &symbol in symbols {
                let mut reached = Reached::default();
                let next = self.follower.step(&paths, symbol, &mut reached)?;
                let count = numbers.len();
                let to = match numbers.entry(next) {
                    Entry::Occupied(known) => *known.get(),
                    Entry::Vacant(new) if new.key().is_empty() => continue,
                    Entry::Vacant(_) if count == limits::STATES => {
                        return Err(too_large(place, format!("it has over {} states", limits::STATES)));
                    }
                    Entry::Vacant(new) => {
                        pending.push_back(new.key().clone());
                        *new.insert(count)
                    }
                };
                transitions.push((symbol, to, reached));
            }
            drafts.push(Draft { is_a_match: paths.contains(&Path::AtTheEnd), transitions });
        }
        Ok(drafts)
    }

    fn state(&mut self, draft: Draft, is_live: &[bool], classes: usize) -> Result<State> {
        let mut state = State::default();
        for (symbol, to, mut reached) in draft.transitions {
            if is_live[to] {
                state.timers.extend(symbol.checked_sub(classes));
            } else {
                reached.markers.retain(|marker| self.graph.subtracted.markers.contains(marker));
                reached.blocks.retain(|block| self.graph.subtracted.blocks.contains(block));
            }
            state
                .transitions
                .insert(symbol, Transition { to: is_live[to].then_some(to), effect: self.effect(reached)? });
        }
        state.is_final = state.transitions.values().all(|transition| transition.to.is_none());
        Ok(state)
    }

    /// Blocks run in the order of the text, except that each waits for any that leads to it. That matters when a path
    /// leaves the end of a repetition for its start.
    fn effect(&mut self, reached: Reached) -> Result<Arc<Effect>> {
        if let Some(known) = self.effects.get(&reached) {
            return Ok(known.clone());
        }
        for block in &reached.blocks {
            if let Entry::Vacant(entry) = self.blocks_after.entry(*block) {
                let (after, steps) = self.graph.blocks_after(*block);
                self.follower.charge(steps)?;
                entry.insert(after);
            }
        }
        let leads_to = |first: usize, second: usize| self.blocks_after[&first].contains(&second);
        let mut waiting: Vec<usize> = reached.blocks.iter().copied().collect();
        let mut blocks = Vec::new();
        while !waiting.is_empty() {
            let waits =
                |block: usize| waiting.iter().any(|&other| leads_to(other, block) && !leads_to(block, other));
            let next = waiting.iter().position(|block| !waits(*block)).unwrap_or(0);
            self.follower.charge((next + 1) * waiting.len())?;
            blocks.push(waiting.remove(next));
        }
        let effect = Arc::new(Effect { markers: reached.markers.iter().copied().collect(), blocks });
        self.effects.insert(reached, effect.clone());
        Ok(effect)
    }
}

/// For each state, whether it is a goal or has a way to one. `edges` gives where each state leads.
pub(super) fn can_reach(
    mut is_goal: Vec<bool>,
    edges: impl Iterator<Item = impl Iterator<Item = usize>>,
) -> Vec<bool> {
    let mut sources = vec![Vec::new(); is_goal.len()];
    for (from, targets) in edges.enumerate() {
        for to in targets {
            sources[to].push(from);
        }
    }
    let mut pending: Vec<usize> = (0..is_goal.len()).filter(|state| is_goal[*state]).collect();
    while let Some(state) = pending.pop() {
        pending.extend(sources[state].iter().filter(|&&from| !std::mem::replace(&mut is_goal[from], true)));
    }
    is_goal
}
