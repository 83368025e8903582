//! Keeping the roles of connected members current, from one entry to the next.
//!
//! A member who may now write otherwise just gets another permit. One who may now see otherwise, or nothing,
//! is sent the entries before the change, and is then closed.

use barql::{Meter, Path, Value};

use super::Document;
use crate::access::{Membership, Pass, Permit};
use crate::names::Subscriber;
use crate::problem::Problem;

/// What roles depend on, as it was when they were last worked out. Most entries touch none of it.
pub(super) struct Watch {
    values: Vec<(Path, Value)>,
    last_head_that_matters: f64,
    version: u64,
}

/// The subscribers whose roles an entry changes, each with their new permit or with why they have none.
pub(super) type Reassigned = Vec<(Subscriber, Result<Permit, Problem>)>;

pub(super) struct Parting {
    /// How many of the round's entries the subscriber is sent.
    pub entries: usize,
    /// With none, it is to open the document again.
    pub problem: Option<Problem>,
}

impl Default for Watch {
    fn default() -> Self {
        Self::new(&Membership::default(), &Value::Null)
    }
}

impl Watch {
    pub fn new(membership: &Membership, state: &Value) -> Self {
        let values = membership.reads().map(|path| (path.clone(), state.at(path.stem()).clone()));
        Self {
            values: values.collect(),
            last_head_that_matters: membership.last_head_that_matters(),
            version: 0,
        }
    }
}

impl Document {
    /// What a pass comes to now.
    pub fn permit_for(&self, pass: &Pass) -> Result<Permit, Problem> {
        self.rules.membership.permit(pass, &self.state, self.head.t)
    }

    /// It grows with each entry that may have changed anyone's role.
    pub fn roles_version(&self) -> u64 {
        self.watch.version
    }

    /// For the next entry, which leaves `state`. Nothing, if it cannot change any role.
    pub(super) fn reassigned_by(&self, state: &Value, meter: &mut Meter) -> Option<Reassigned> {
        let is_untouched = self.watch.values.iter().all(|(path, last)| state.at(path.stem()).is_same(last));
        if is_untouched && self.head.t.0 as f64 > self.watch.last_head_that_matters {
            return None;
        }
        let mut reassigned = Vec::new();
        for (subscriber, subscription) in self.subscriptions.iter().filter(|(_, it)| it.is_member) {
            if meter.is_spent() {
                break;
            }
            let change = self.rules.membership.change(&subscription.permit, state, self.head.t.next(), meter);
            reassigned.extend(change.map(|change| (*subscriber, change)));
        }
        Some(reassigned)
    }

    /// Call when the state is that of the entry, and the entry is not yet in the round.
    pub(super) fn reassign(&mut self, reassigned: Reassigned) {
        self.watch.version += 1;
        for (path, last) in &mut self.watch.values {
            *last = self.state.at(path.stem()).clone();
        }
        for (subscriber, change) in reassigned {
            let Some(subscription) = self.subscriptions.get_mut(&subscriber) else { continue };
            match change {
                Ok(permit) if permit.mask == subscription.permit.mask => subscription.permit = permit,
                change => {
                    let parting = Parting { entries: self.round.entries.len(), problem: change.err() };
                    self.round.partings.entry(subscriber).or_insert(parting);
                }
            }
        }
    }

    /// Nothing, if that entry has closed its own author. It is then the last that they are sent.
    pub(super) fn permit_after_own_entry(&mut self, author: Subscriber) -> Option<Permit> {
        match self.round.partings.get_mut(&author) {
            Some(parting) => {
                parting.entries = self.round.entries.len();
                None
            }
            None => self.subscriptions.get(&author).map(|subscription| subscription.permit.clone()),
        }
    }
}
