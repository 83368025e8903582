//! Links between numbered things, which can be followed both ways. Each is a few flat vectors, so a
//! link costs eight bytes and no allocation of its own.

use std::iter::successors;

/// Entries, point updates, paths and texts are each numbered from 0, in the order in which they came.
pub type Id = u32;

/// A vector of optional ids that grows as it is written.
#[derive(Default)]
struct Slots(Vec<Id>);

impl Slots {
    const EMPTY: Id = Id::MAX;

    fn get(&self, slot: Id) -> Option<Id> {
        self.0.get(slot as usize).copied().filter(|&id| id != Self::EMPTY)
    }

    fn set(&mut self, slot: Id, id: Option<Id>) {
        if self.0.len() <= slot as usize {
            self.0.resize(slot as usize + 1, Self::EMPTY);
        }
        self.0[slot as usize] = id.unwrap_or(Self::EMPTY);
    }
}

/// Numbered stacks. A member may be in only one of them at a time.
#[derive(Default)]
pub struct Stacks {
    tops: Slots,
    below: Slots,
}

impl Stacks {
    pub fn push(&mut self, stack: Id, member: Id) {
        self.below.set(member, self.tops.get(stack));
        self.tops.set(stack, Some(member));
    }

    pub fn pop(&mut self, stack: Id) -> Option<Id> {
        let top = self.tops.get(stack)?;
        self.tops.set(stack, self.below.get(top));
        Some(top)
    }

    pub fn memory(&self) -> usize {
        size_of_val(&*self.tops.0) + size_of_val(&*self.below.0)
    }
}

/// Gives each subject at most one object.
#[derive(Default)]
pub struct Column {
    objects: Slots,
    subjects: Stacks,
}

impl Column {
    /// The subject must have no object yet.
    pub fn link(&mut self, subject: Id, object: Id) {
        self.objects.set(subject, Some(object));
        self.subjects.push(object, subject);
    }

    pub fn object(&self, subject: Id) -> Option<Id> {
        self.objects.get(subject)
    }

    pub fn subjects(&self, object: Id) -> impl Iterator<Item = Id> {
        successors(self.subjects.tops.get(object), |&subject| self.subjects.below.get(subject))
    }

    pub fn memory(&self) -> usize {
        size_of_val(&*self.objects.0) + self.subjects.memory()
    }
}

/// Gives each subject any number of objects. The links are numbered, and each end is a column.
#[derive(Default)]
pub struct Relation {
    links: Id,
    from: Column,
    to: Column,
}

impl Relation {
    pub fn link(&mut self, subject: Id, object: Id) {
        self.from.link(self.links, subject);
        self.to.link(self.links, object);
        self.links += 1;
    }

    pub fn objects(&self, subject: Id) -> impl Iterator<Item = Id> {
        self.from.subjects(subject).filter_map(|link| self.to.object(link))
    }

    pub fn subjects(&self, object: Id) -> impl Iterator<Item = Id> {
        self.to.subjects(object).filter_map(|link| self.from.object(link))
    }

    pub fn memory(&self) -> usize {
        self.from.memory() + self.to.memory()
    }
}
