//! Views: expressions whose subscribers are sent the value, and then only its differences.
//!
//! Equal views are one. A round finds the views that it concerns by following its changes down a
//! trie of their read sets, so a view whose reads did not change costs nothing.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use barql::{Key, LiveValue, Path, Program, Value};
use compactor::Timestamp;

use crate::access::Mask;
use crate::names::Subscriber;
use crate::problem::Problem;

/// Views with the same name are one.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Name {
    tree: Arc<str>,
    /// The fingerprint of the mask, if that makes a difference to the view.
    mask: Option<String>,
}

/// The tree of a program that takes the subscriber's value to the new one, or why there is none.
pub type Change = Result<Arc<str>, Problem>;

#[derive(Default)]
pub struct Views {
    views: HashMap<Name, LiveView>,
    subscribed: HashMap<Subscriber, Name>,
    index: ReadIndex,
    /// The state that the views are of. It is kept only while there are any.
    state: Value,
}

struct LiveView {
    live: LiveValue,
    reads: BTreeSet<Path>,
    /// For a view of concealed data.
    masked: Option<Masked>,
    unchanged_since: Timestamp,
    subscribers: BTreeSet<Subscriber>,
}

struct Masked {
    mask: Arc<Mask>,
    /// The document under that mask.
    state: Value,
}

impl Views {
    /// Call after `advance`. `seen` is the timestamp at which the subscriber last had the value.
    pub fn subscribe(
        &mut self,
        subscriber: Subscriber,
        program: Program,
        mask: Option<Arc<Mask>>,
        seen: Option<Timestamp>,
        head: Timestamp,
        state: &Value,
    ) -> Change {
        self.state = state.clone();
        let reads = program.value_reads();
        let mask = mask.filter(|mask| reads.iter().any(|path| mask.touches(path)));
        let name =
            Name { tree: program.tree().into(), mask: mask.as_ref().map(|mask| mask.fingerprint.clone()) };
        let view = self.views.entry(name.clone()).or_insert_with(|| {
            for path in &reads {
                self.index.insert(path, &name);
            }
            let masked = mask.map(|mask| Masked { state: mask.conceal(state), mask });
            let live = LiveValue::new(program, masked.as_ref().map_or(state, |masked| &masked.state));
            LiveView { live, reads, masked, unchanged_since: head, subscribers: BTreeSet::new() }
        });
        view.subscribers.insert(subscriber);
        self.subscribed.insert(subscriber, name);
        let known = if seen >= Some(view.unchanged_since) { view.live.value().as_ref().ok() } else { None };
        change(known, view.live.value())
    }

    pub fn unsubscribe(&mut self, subscriber: Subscriber) {
        let Some(name) = self.subscribed.remove(&subscriber) else { return };
        let Some(view) = self.views.get_mut(&name) else { return };
        view.subscribers.remove(&subscriber);
        if view.subscribers.is_empty() {
            for path in &view.reads {
                self.index.remove(&mut path.stem(), &name);
            }
            self.views.remove(&name);
        }
        if self.views.is_empty() {
            self.state = Value::Null;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.views.is_empty()
    }

    /// Brings up to date each view that reads something that has changed. For each of those, gives
    /// its change and whom to send that, which is nobody if the value is the same.
    pub fn advance(&mut self, head: Timestamp, state: &Value) -> Vec<(Change, Vec<Subscriber>)> {
        let before = std::mem::replace(&mut self.state, state.clone());
        let mut concerned = BTreeSet::new();
        self.index.concerned(&before, state, &mut concerned);
        // A stand-in depends on every part of the value that it is for, so these are judged after masking.
        concerned.extend(self.index.masked.iter().cloned());

        let mut effects: HashMap<String, Value> = HashMap::new();
        let mut advanced = Vec::new();
        for name in concerned {
            let Some(view) = self.views.get_mut(&name) else { continue };
            let old = view.live.value().clone();
            if let Some(Masked { mask, state: masked }) = &mut view.masked {
                let through = |masked: &Value| {
                    mask.effect(&before, state).replay(masked.clone()).unwrap_or_else(|_| mask.conceal(state))
                };
                let now = effects.entry(mask.fingerprint.clone()).or_insert_with(|| through(masked));
                let was = std::mem::replace(masked, now.clone());
                if view.reads.iter().all(|path| was.at(path.stem()) == now.at(path.stem())) {
                    continue;
                }
            }
            view.live.update(view.masked.as_ref().map_or(state, |masked| &masked.state));
            let has_changed = old != *view.live.value();
            if has_changed {
                view.unchanged_since = head;
            }
            let told = view.subscribers.iter().copied().filter(|_| has_changed).collect();
            advanced.push((change(old.as_ref().ok(), view.live.value()), told));
        }
        advanced
    }
}

fn change(known: Option<&Value>, value: &Result<Value, barql::Error>) -> Change {
    let value = value.as_ref().map_err(Clone::clone)?;
    let program =
        known.map_or_else(|| Program::replace_with(value.clone()), |known| known.change_to(value))?;
    Ok(program.tree().into())
}

#[derive(Default)]
struct ReadIndex {
    here: BTreeSet<Name>,
    below: HashMap<Key, ReadIndex>,
    /// At the root, the views under a mask.
    masked: BTreeSet<Name>,
}

impl ReadIndex {
    /// Nothing lies deeper than this, and the trie is walked by recursion.
    const DEEPEST: usize = 128;

    fn insert(&mut self, path: &Path, name: &Name) {
        if name.mask.is_some() {
            self.masked.insert(name.clone());
        } else {
            let node = path
                .stem()
                .take(Self::DEEPEST)
                .fold(self, |node, key| node.below.entry(key.clone()).or_default());
            node.here.insert(name.clone());
        }
    }

    fn remove(&mut self, keys: &mut dyn Iterator<Item = &Key>, name: &Name) {
        self.masked.remove(name);
        self.here.remove(name);
        let Some((key, child)) = keys.next().and_then(|key| Some((key, self.below.get_mut(key)?))) else {
            return;
        };
        child.remove(keys, name);
        if child.here.is_empty() && child.below.is_empty() {
            self.below.remove(key);
        }
    }

    fn concerned(&self, before: &Value, after: &Value, found: &mut BTreeSet<Name>) {
        if !self.here.is_empty() && before != after {
            found.extend(self.here.iter().cloned());
        }
        let keys: Vec<&Key> = match (before, after) {
            _ if self.below.is_empty() => return,
            (Value::Collection(old), Value::Collection(new)) => old.changed_keys(new),
            _ => self.below.keys().collect(),
        };
        for (key, child) in keys.into_iter().filter_map(|key| self.below.get_key_value(key)) {
            child.concerned(before.get(key), after.get(key), found);
        }
    }
}
