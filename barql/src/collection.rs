//! A persistent map from keys to values, in key order, that holds no null.

use std::sync::Arc;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;

use crate::height::MembersHeight;
use crate::{Key, Value, memory};

/// Most collections are records of a few fields, for which a tree's first node is mostly waste.
const MOST_IN_A_ROW: usize = 16;

/// Values by key, in key order. No member is null.
#[derive(Clone, Debug, Default)]
pub struct Collection(Arc<Inner>);

#[derive(Clone, Debug, Default)]
struct Inner {
    members: Members,
    members_size: u64,
    members_memory: u64,
    members_height: MembersHeight,
    members_with_text: u32,
}

#[derive(Clone, Debug)]
enum Members {
    Row(Vec<(Key, Value)>),
    Tree(OrdMap<Key, Value>),
}

impl Default for Members {
    fn default() -> Self {
        Self::Row(Vec::new())
    }
}

impl Collection {
    /// Nothing, unless the keys ascend and no member is null.
    pub(crate) fn from_sorted(row: Vec<(Key, Value)>) -> Option<Self> {
        if !row.is_sorted_by(|(first, _), (second, _)| first < second)
            || row.iter().any(|(_, it)| it.is_null())
        {
            return None;
        } else if row.len() > MOST_IN_A_ROW {
            return Some(row.into_iter().collect());
        }
        let mut inner = Inner::default();
        for (key, value) in &row {
            inner.members_size += member_size(key, value);
            inner.members_memory += member_memory(key, value);
            inner.members_with_text += u32::from(value.holds_text());
            inner.members_height.include(value);
        }
        Some(Self(Arc::new(Inner { members: Members::Row(row), ..inner })))
    }

    /// How many members there are.
    pub fn len(&self) -> usize {
        match &self.0.members {
            Members::Row(row) => row.len(),
            Members::Tree(tree) => tree.len(),
        }
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The member under `key`.
    pub fn get(&self, key: &str) -> Option<&Value> {
        match &self.0.members {
            Members::Row(row) => search(row, key).ok().map(|index| &row[index].1),
            Members::Tree(tree) => tree.get(key),
        }
    }

    /// The members in key order.
    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Value)> {
        let (row, tree) = match &self.0.members {
            Members::Row(row) => (row.as_slice(), None),
            Members::Tree(tree) => (&[][..], Some(tree.iter())),
        };
        row.iter().map(|(key, value)| (key, value)).chain(tree.into_iter().flatten())
    }

    /// The keys whose values differ in `other`, in order. Between versions of one large collection
    /// this costs the changes, and not the members.
    pub fn changed_keys<'a>(&'a self, other: &'a Self) -> Vec<&'a Key> {
        match (&self.0.members, &other.0.members) {
            _ if self.is_same(other) => Vec::new(),
            (Members::Tree(ours), Members::Tree(theirs)) => {
                let key = |item| match item {
                    DiffItem::Add(key, _)
                    | DiffItem::Remove(key, _)
                    | DiffItem::Update { new: (key, _), .. } => key,
                };
                ours.diff(theirs).map(key).collect()
            }
            _ => {
                let changed = self.iter().filter(|(key, value)| other.get(key) != Some(value));
                let added = other.iter().filter(|(key, _)| self.get(key).is_none());
                let mut keys: Vec<&Key> = changed.chain(added).map(|(key, _)| key).collect();
                keys.sort_unstable();
                keys
            }
        }
    }

    /// Sets a member, or removes it if `value` is null.
    pub fn set(&mut self, key: &Key, value: Value) {
        let Ok(()) = self.change(key, |_| Ok::<_, std::convert::Infallible>(value));
    }

    /// Replaces a member by a function of it. The member is moved out rather than cloned, so that
    /// where nobody else holds it, it can be changed in place. After an error `self` is garbage.
    pub(crate) fn change<E>(
        &mut self,
        key: &Key,
        f: impl FnOnce(Value) -> Result<Value, E>,
    ) -> Result<(), E> {
        let inner = Arc::make_mut(&mut self.0);
        let mut missing = Value::Null;
        let slot = inner.members.slot(key);
        let existed = slot.is_some();
        let slot = slot.unwrap_or(&mut missing);

        inner.members_size = inner.members_size.saturating_sub(member_size(key, slot));
        inner.members_memory = inner.members_memory.saturating_sub(member_memory(key, slot));
        inner.members_with_text -= u32::from(slot.holds_text());
        *slot = f(std::mem::take(slot))?;
        inner.members_with_text += u32::from(slot.holds_text());
        inner.members_size = inner.members_size.saturating_add(member_size(key, slot));
        inner.members_memory = inner.members_memory.saturating_add(member_memory(key, slot));
        inner.members_height.include(slot);

        match (existed, slot.is_null()) {
            (true, true) => inner.members.remove(key),
            (false, false) => inner.members.insert(key.clone(), missing),
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn size(&self) -> u64 {
        self.0.members_size.saturating_add(2)
    }

    pub(crate) fn memory(&self) -> u64 {
        self.0.members_memory.saturating_add(self.own_memory())
    }

    /// Without its keys, and what its members point to.
    pub(crate) fn own_memory(&self) -> u64 {
        let each =
            if self.len() <= MOST_IN_A_ROW { memory::MEMBER_OF_A_ROW } else { memory::MEMBER_OF_A_TREE };
        memory::CONTAINER + self.len() as u64 * each
    }

    /// What changing one member would copy.
    pub(crate) fn memory_to_change(&self) -> u64 {
        if Arc::strong_count(&self.0) == 1 { 0 } else { self.own_memory().min(memory::NODE) }
    }

    pub(crate) fn holds_text(&self) -> bool {
        self.0.members_with_text > 0
    }

    pub(crate) fn height(&self) -> &MembersHeight {
        &self.0.members_height
    }
}

impl Members {
    fn slot(&mut self, key: &str) -> Option<&mut Value> {
        match self {
            Self::Row(row) => search(row, key).ok().map(|index| &mut row[index].1),
            Self::Tree(tree) => tree.get_mut(key),
        }
    }

    fn insert(&mut self, key: Key, value: Value) {
        match self {
            Self::Row(row) if row.len() < MOST_IN_A_ROW => {
                let (Ok(index) | Err(index)) = search(row, &key);
                row.insert(index, (key, value));
            }
            Self::Row(row) => *self = Self::Tree(row.drain(..).chain([(key, value)]).collect()),
            Self::Tree(tree) => drop(tree.insert(key, value)),
        }
    }

    fn remove(&mut self, key: &str) {
        match self {
            Self::Row(row) => row.retain(|(held, _)| **held != *key),
            Self::Tree(tree) => {
                tree.remove(key);
                // Not as soon as it would fit, or one member that comes and goes would rebuild it each time.
                if tree.len() <= MOST_IN_A_ROW / 2 {
                    *self = Self::Row(std::mem::take(tree).into_iter().collect());
                }
            }
        }
    }
}

fn search(row: &[(Key, Value)], key: &str) -> Result<usize, usize> {
    row.binary_search_by(|(held, _)| (**held).cmp(key))
}

/// `"key":value,`
fn member_size(key: &str, value: &Value) -> u64 {
    if value.is_null() { 0 } else { value.size().saturating_add(key.len() as u64 + 4) }
}

fn member_memory(key: &str, value: &Value) -> u64 {
    if value.is_null() { 0 } else { value.memory().saturating_add(memory::of_string(key.len())) }
}

impl FromIterator<(Key, Value)> for Collection {
    /// Of two equal keys the last wins, and nulls are left out.
    fn from_iter<I: IntoIterator<Item = (Key, Value)>>(members: I) -> Self {
        let mut collection = Self::default();
        for (key, value) in members {
            collection.set(&key, value);
        }
        if let Members::Row(row) = &mut Arc::make_mut(&mut collection.0).members {
            row.shrink_to_fit();
        }
        collection
    }
}

impl PartialEq for Collection {
    fn eq(&self, other: &Self) -> bool {
        if self.is_same(other) {
            return true;
        }
        match (&self.0.members, &other.0.members) {
            _ if self.len() != other.len() => false,
            // Two trees skip the nodes that they share.
            (Members::Tree(ours), Members::Tree(theirs)) => ours == theirs,
            _ => self.iter().eq(other.iter()),
        }
    }
}
