//! A persistent sorted map, for a text's pieces. An edit mostly asks for the last key at or before an id. That is
//! one descent here, where `imbl` builds an iterator for it.
//!
//! It is a B-tree in which a branch has the first key of each child. Nodes are never merged, since a text's pieces
//! seldom get fewer, but a node that has emptied gives back its room.

use std::sync::Arc;

const MOST_IN_A_NODE: usize = if cfg!(test) { 4 } else { 16 };

#[derive(Clone, Debug)]
pub(super) struct Map<K, V> {
    root: Node<K, V>,
    len: usize,
}

#[derive(Clone, Debug)]
enum Node<K, V> {
    Leaf(Vec<(K, V)>),
    /// None of its children is empty.
    Branch(Vec<(K, Arc<Node<K, V>>)>),
}

/// A piece of what is left to go through.
enum Part<'a, K, V> {
    Item(&'a (K, V)),
    Node(&'a Node<K, V>),
}

impl<K, V> Default for Map<K, V> {
    fn default() -> Self {
        Self { root: Node::Leaf(Vec::new()), len: 0 }
    }
}

impl<K: Ord + Clone, V: Clone> Map<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The last item at or before a key.
    pub fn get_prev(&self, key: &K) -> Option<(&K, &V)> {
        let mut node = &self.root;
        loop {
            match node {
                Node::Branch(children) => node = &children[at_or_before(children, key)?].1,
                Node::Leaf(items) => return at_or_before(items, key).map(|index| split(&items[index])),
            }
        }
    }

    pub fn key_after(&self, key: &K) -> Option<&K> {
        let mut node = &self.root;
        let mut found = None;
        while let Node::Branch(children) = node {
            let Some(index) = at_or_before(children, key) else { return node.first() };
            found = children.get(index + 1).map(|(first, _)| first).or(found);
            node = &children[index].1;
        }
        let Node::Leaf(items) = node else { return found };
        items.iter().map(|(own, _)| own).find(|own| *own > key).or(found)
    }

    pub fn get(&self, key: &K) -> Option<(&K, &V)> {
        self.get_prev(key).filter(|(found, _)| *found == key)
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        let mut node = &mut self.root;
        loop {
            match node {
                Node::Branch(children) => {
                    let index = at_or_before(children, key)?;
                    node = Arc::make_mut(&mut children[index].1);
                }
                Node::Leaf(items) => {
                    let index = at_or_before(items, key).filter(|index| items[*index].0 == *key)?;
                    return Some(&mut items[index].1);
                }
            }
        }
    }

    pub fn insert(&mut self, key: K, value: V) {
        if let Some(right) = self.root.insert(key, value, &mut self.len) {
            let left = std::mem::replace(&mut self.root, Node::Leaf(Vec::new()));
            self.root = Node::Branch([left, right].into_iter().filter_map(Node::into_child).collect());
        }
    }

    pub fn remove(&mut self, key: &K) {
        self.len -= usize::from(self.root.remove(key));
        if self.len == 0 {
            *self = Self::default();
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        let mut rest = self.parts();
        std::iter::from_fn(move || {
            loop {
                match rest.pop()? {
                    Part::Item(item) => return Some(split(item)),
                    Part::Node(node) => node.unfold(&mut rest),
                }
            }
        })
    }

    /// The items of each that the other lacks, in order. Nodes that they share are not entered.
    pub fn unshared<'a>(&'a self, other: &'a Self) -> [Vec<&'a (K, V)>; 2]
    where
        V: PartialEq,
    {
        let mut rests = [self.parts(), other.parts()];
        let mut found = [Vec::new(), Vec::new()];
        loop {
            let side = match [rests[0].last(), rests[1].last()] {
                [None, None] => return found,
                [Some(ours), Some(theirs)] if ours.is_same(theirs) => {
                    for rest in &mut rests {
                        rest.pop();
                    }
                    continue;
                }
                [Some(ours), Some(theirs)] if ours.first() != theirs.first() => {
                    usize::from(ours.first() > theirs.first())
                }
                [Some(ours), Some(theirs)] => usize::from(ours.height() < theirs.height()),
                [ours, _] => usize::from(ours.is_none()),
            };
            match rests[side].pop() {
                Some(Part::Node(node)) => node.unfold(&mut rests[side]),
                Some(Part::Item(item)) => found[side].push(item),
                None => {}
            }
        }
    }

    /// The first is on top.
    fn parts(&self) -> Vec<Part<'_, K, V>> {
        let mut parts = Vec::new();
        self.root.unfold(&mut parts);
        parts
    }
}

impl<K: Ord + Clone, V: Clone> Node<K, V> {
    fn first(&self) -> Option<&K> {
        match self {
            Self::Leaf(items) => items.first().map(|(key, _)| key),
            Self::Branch(children) => children.first().map(|(key, _)| key),
        }
    }

    fn into_child(self) -> Option<(K, Arc<Self>)> {
        Some((self.first()?.clone(), self.into()))
    }

    /// Gives its right half, if it has had to split.
    fn insert(&mut self, key: K, value: V, len: &mut usize) -> Option<Self> {
        match self {
            Self::Leaf(items) => match at_or_before(items, &key) {
                Some(index) if items[index].0 == key => {
                    items[index].1 = value;
                    None
                }
                before => {
                    *len += 1;
                    add(items, before.map_or(0, |index| index + 1), (key, value)).map(Self::Leaf)
                }
            },
            Self::Branch(children) => {
                let index = at_or_before(children, &key).unwrap_or_else(|| {
                    children[0].0 = key.clone();
                    0
                });
                let right = Arc::make_mut(&mut children[index].1).insert(key, value, len)?;
                add(children, index + 1, right.into_child()?).map(Self::Branch)
            }
        }
    }

    /// Returns whether it was there.
    fn remove(&mut self, key: &K) -> bool {
        match self {
            Self::Leaf(items) => {
                let index = at_or_before(items, key).filter(|index| items[*index].0 == *key);
                index.map(|index| take_out(items, index)).is_some()
            }
            Self::Branch(children) => {
                let Some(index) = at_or_before(children, key) else { return false };
                let (first, child) = &mut children[index];
                let was_there = Arc::make_mut(child).remove(key);
                match child.first() {
                    Some(now_first) => first.clone_from(now_first),
                    None => take_out(children, index),
                }
                was_there
            }
        }
    }

    fn unfold<'a>(&'a self, onto: &mut Vec<Part<'a, K, V>>) {
        match self {
            Self::Leaf(items) => onto.extend(items.iter().rev().map(Part::Item)),
            Self::Branch(children) => onto.extend(children.iter().rev().map(|(_, child)| Part::Node(child))),
        }
    }
}

impl<K: Ord + Clone, V: Clone + PartialEq> Part<'_, K, V> {
    fn first(&self) -> Option<&K> {
        match self {
            Self::Item((key, _)) => Some(key),
            Self::Node(node) => node.first(),
        }
    }

    fn height(&self) -> usize {
        let Self::Node(top) = self else { return 0 };
        let line = std::iter::successors(Some(*top), |node| match node {
            Node::Branch(children) => children.first().map(|(_, child)| &**child),
            Node::Leaf(_) => None,
        });
        line.count()
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Item(ours), Self::Item(theirs)) => ours == theirs,
            (Self::Node(ours), Self::Node(theirs)) => std::ptr::eq(*ours, *theirs),
            _ => false,
        }
    }
}

fn split<K, V>((key, value): &(K, V)) -> (&K, &V) {
    (key, value)
}

/// It tries the last first, since most edits are of what was typed last.
fn at_or_before<K: Ord, T>(items: &[(K, T)], key: &K) -> Option<usize> {
    let count =
        if items.last()?.0 <= *key { items.len() } else { items.partition_point(|(own, _)| own <= key) };
    count.checked_sub(1)
}

/// Gives the right half, if there was no room.
fn add<T>(items: &mut Vec<T>, index: usize, item: T) -> Option<Vec<T>> {
    const HALF: usize = MOST_IN_A_NODE / 2;
    let mut right = (items.len() == MOST_IN_A_NODE).then(|| items.split_off(HALF));
    let (items, index) = match &mut right {
        Some(right) if index > HALF => (right, index - HALF),
        _ => (items, index),
    };
    if items.len() == items.capacity() {
        items.reserve_exact(HALF.min(MOST_IN_A_NODE - items.len()));
    }
    items.insert(index, item);
    right
}

fn take_out<T>(items: &mut Vec<T>, index: usize) {
    items.remove(index);
    if 3 * items.len() <= items.capacity() {
        items.shrink_to_fit();
    }
}

#[test]
fn it_is_a_sorted_map_whose_copies_stay_as_they_were() {
    use std::collections::BTreeMap;

    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut versions = vec![(Map::<u8, u8>::default(), BTreeMap::new())];
        for step in 0..400 {
            let (mut map, mut model) = versions[versions.len() - 1].clone();
            let (key, value) = (rng.u8(..80), rng.u8(..3));
            // It grows, and then shrinks to nothing.
            if rng.u16(..250) < step {
                map.remove(&key);
                model.remove(&key);
            } else if let Some(old) = map.get_mut(&key).filter(|_| rng.bool()) {
                *old = value;
                assert!(model.insert(key, value).is_some(), "seed {seed}");
            } else {
                map.insert(key, value);
                model.insert(key, value);
            }
            let sought = rng.u8(..82);
            assert!(map.iter().eq(&model) && map.len() == model.len(), "seed {seed}");
            assert_eq!(map.get_prev(&sought), model.range(..=sought).next_back(), "seed {seed}");
            assert_eq!(
                map.key_after(&sought),
                model.range(sought + 1..).next().map(|it| it.0),
                "seed {seed}"
            );

            let (earlier, its_model) = &versions[rng.usize(..versions.len())];
            let lacking = |from: &BTreeMap<u8, u8>, other: &BTreeMap<u8, u8>| -> Vec<(u8, u8)> {
                from.clone().into_iter().filter(|(key, value)| other.get(key) != Some(value)).collect()
            };
            let unshared = map.unshared(earlier).map(|items| items.into_iter().copied().collect::<Vec<_>>());
            assert_eq!(unshared, [lacking(&model, its_model), lacking(its_model, &model)], "seed {seed}");
            versions.push((map, model));
        }
    }
}
