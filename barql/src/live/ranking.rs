//! A `first` or a `last` of stages.
//!
//! It keeps the members that are shown, and a reserve of those that come next. The others are only counted.
//! When so many have gone that the reserve runs out, all are ranked afresh. The reserve is a fixed share of the
//! collection, so each removal pays for a fixed number of those.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use super::stages::Stages;
use crate::error::Result;
use crate::eval::Evaluator;
use crate::program::Expr;
use crate::rank::{Kinds, Rank};
use crate::spelling::End;
use crate::{Collection, Error, Key, Value, memory};

/// One member in so many is in reserve, and a few more.
const RESERVED_ONE_IN: usize = 32;
const LEAST_IN_RESERVE: usize = if cfg!(debug_assertions) { 1 } else { 32 };

pub(super) struct Ranking {
    end: End,
    stages: Stages,
    count: Expr,
    by: Expr,
    seen: Seen,
}

#[derive(Default)]
struct Seen {
    /// The source as last seen, and how many of its members were asked for.
    input: Collection,
    count: usize,
    output: Collection,
    shown: BTreeSet<Place>,
    reserve: BTreeSet<Place>,
    /// The nearest place that has been dropped from the reserve. None from there on is kept.
    horizon: Option<Place>,
    kinds: Kinds,
    /// On how many members the stages fail, or give no rank.
    failing: i64,
    /// What the ranks and the output do not share with the input, at most.
    own_memory: u64,
    rank_memory: u64,
}

/// A member's place. The least is the nearest to the end.
#[derive(Clone, PartialEq, Eq)]
struct Place {
    end: End,
    rank: Rank,
    key: Key,
}

impl Ord for Place {
    fn cmp(&self, other: &Self) -> Ordering {
        self.end.nearer_first((&self.rank, &self.key).cmp(&(&other.rank, &other.key)))
    }
}

impl PartialOrd for Place {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Place {
    fn memory(&self) -> u64 {
        let string = if let Rank::String(string) = &self.rank { memory::of_string(string.len()) } else { 0 };
        2 * size_of::<Self>() as u64 + string
    }
}

impl Ranking {
    pub fn of(expr: &Expr) -> Option<Self> {
        let Expr::Rank(end, members, count, by) = expr else { return None };
        let stages = Stages::of(members, Some(by))?;
        Some(Self { end: *end, stages, count: (**count).clone(), by: (**by).clone(), seen: Seen::default() })
    }

    pub fn memory(&self) -> u64 {
        let Seen { own_memory, rank_memory, output, .. } = &self.seen;
        own_memory + rank_memory + output.own_memory()
    }

    pub fn borrowed_memory(&self) -> u64 {
        self.seen.output.memory()
    }

    /// Nothing, if only evaluating it whole gives the right value or the right error.
    pub fn update(&mut self, input: &Value, evaluator: &mut Evaluator) -> Option<Value> {
        evaluator.scope.doc = input.clone();
        let followed = self.follow(input, evaluator);
        if followed.is_none() {
            self.seen = Seen::default();
        }
        followed?;
        let Seen { failing, kinds, output, .. } = &self.seen;
        let output = Value::Collection(output.clone());
        (*failing == 0 && !kinds.are_mixed()).then(|| evaluator.bounded(output).ok())?
    }

    /// Nothing, if it was left half way.
    fn follow(&mut self, input: &Value, evaluator: &mut Evaluator) -> Option<()> {
        let count = self.end.count(&evaluator.value(&self.count, input).ok()?).ok()?;
        let Value::Collection(members) = self.stages.source(input) else { return None };
        if self.stages.move_on_to(input) {
            self.seen = Seen::default();
        }
        self.seen.count = count;
        self.take_in(members, evaluator).ok()?;
        let Seen { shown, reserve, horizon, .. } = &self.seen;
        if shown.len() + reserve.len() < count && horizon.is_some() {
            self.seen = Seen { count, ..Seen::default() };
            self.take_in(members, evaluator).ok()?;
        }
        self.show(evaluator).ok()
    }

    /// Moves each member that has changed to its place in the reserve.
    fn take_in(&mut self, members: &Collection, evaluator: &mut Evaluator) -> Result<()> {
        let before = std::mem::replace(&mut self.seen.input, members.clone());
        let most = self.seen.count.saturating_add(members.len() / RESERVED_ONE_IN + LEAST_IN_RESERVE);
        for key in before.changed_keys(members) {
            if let Some(place) = self.count_in(evaluator, key, before.get(key), -1)? {
                self.seen.remove(&place);
            }
            if let Some(place) = self.count_in(evaluator, key, members.get(key), 1)? {
                self.seen.reserve(place, most);
            }
        }
        Ok(())
    }

    /// Adds `sign` to the counts that a member belongs in, and gives its place if it has one.
    fn count_in(
        &mut self,
        evaluator: &mut Evaluator,
        key: &Key,
        member: Option<&Value>,
        sign: i64,
    ) -> Result<Option<Place>> {
        let rank = self.stages.run(evaluator, key, member).and_then(|made| match made {
            Value::Null => Ok(None),
            made => evaluator.rank(self.end, &self.by, Value::String(key.clone()), &made).map(Some),
        });
        match rank {
            Ok(rank) => Ok(rank.map(|rank| {
                self.seen.kinds.add(&rank, sign);
                Place { end: self.end, rank, key: key.clone() }
            })),
            // It might not fail so the next time, and the count would be off.
            Err(limit @ Error::Limit { .. }) => Err(limit),
            Err(_) => {
                self.seen.failing += sign;
                Ok(None)
            }
        }
    }

    /// Has the nearest places shown, and the others in reserve.
    fn show(&mut self, evaluator: &mut Evaluator) -> Result<()> {
        let seen = &mut self.seen;
        loop {
            let is_overtaken =
                seen.reserve.first().zip(seen.shown.last()).is_some_and(|(next, last)| next < last);
            if (seen.shown.len() > seen.count || is_overtaken)
                && let Some(last) = seen.shown.pop_last()
            {
                seen.output.set(&last.key, Value::Null);
                seen.reserve.insert(last);
            } else if seen.shown.len() < seen.count
                && let Some(next) = seen.reserve.pop_first()
            {
                let built_before = evaluator.meter.built();
                let made = self.stages.run(evaluator, &next.key, seen.input.get(&next.key))?;
                seen.own_memory += made.memory().min(evaluator.meter.built() - built_before);
                seen.output.set(&next.key, made);
                seen.shown.insert(next);
            } else {
                seen.own_memory = seen.own_memory.min(seen.output.memory());
                return Ok(());
            }
        }
    }
}

impl Seen {
    fn remove(&mut self, place: &Place) {
        if self.shown.remove(place) {
            self.output.set(&place.key, Value::Null);
        } else if !self.reserve.remove(place) {
            return;
        }
        self.rank_memory -= place.memory();
    }

    /// Keeps no more than `most` places.
    fn reserve(&mut self, place: Place, most: usize) {
        if self.horizon.as_ref().is_some_and(|horizon| place >= *horizon) {
            return;
        }
        self.rank_memory += place.memory();
        self.reserve.insert(place);
        if self.shown.len() + self.reserve.len() > most
            && let Some(farthest) = self.reserve.last().max(self.shown.last()).cloned()
        {
            self.remove(&farthest);
            self.horizon = Some(farthest);
        }
    }
}
