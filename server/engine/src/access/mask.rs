//! A document as a restricted user sees it.
//!
//! Such a user's replica holds `conceal(state)`. An entry that neither writes nor reads anything
//! concealed does the same to that as to the real state, and is sent as it is. Any other is sent as
//! its effect on what the user may see.

use barql::{Combiner, Key, Path, PointUpdate, Program, Value};

#[derive(Debug, PartialEq)]
pub struct Mask {
    rules: Vec<Rule>,
    except: Vec<Path>,
    /// Differs between masks, so that a replica is never replayed on from another's state.
    pub fingerprint: String,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Rule {
    pub pattern: Path,
    /// What makes a stand-in for the value. With none, the value is hidden.
    pub shown_as: Option<Program>,
}

impl Rule {
    fn hides(&self) -> bool {
        self.shown_as.is_none()
    }
}

impl Mask {
    pub(super) fn new(rules: Vec<Rule>, except: Vec<Path>) -> Self {
        let spelled = rules.iter().map(|Rule { pattern, shown_as }| {
            format!("{pattern}={};", shown_as.as_ref().map_or("", Program::tree))
        });
        let spelled: String = spelled.chain(except.iter().map(|pattern| format!("{pattern};"))).collect();
        // A hash that stays the same from one release to the next.
        let fingerprint = uuid::Uuid::new_v5(&uuid::Uuid::nil(), spelled.as_bytes()).simple().to_string();
        Self { rules, except, fingerprint: fingerprint[..24].to_owned() }
    }

    /// The rules that overlap a path and that no exception lifts from all of it. An exception cannot
    /// reach inside a value that has a stand-in.
    fn rules_near(&self, path: &Path) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(move |rule| {
            let lifts = |except: &Path| {
                path.is_within(except) && (rule.hides() || except.steps().len() <= rule.pattern.steps().len())
            };
            rule.pattern.overlaps(path) && !self.except.iter().any(lifts)
        })
    }

    /// Whether anything at, above or below a path is concealed.
    pub fn touches(&self, path: &Path) -> bool {
        self.rules_near(path).next().is_some()
    }

    fn is_hidden(&self, path: &Path) -> bool {
        self.rules_near(path).any(|rule| rule.hides() && path.is_within(&rule.pattern))
    }

    fn is_inside_a_stand_in(&self, path: &Path) -> bool {
        self.rules_near(path).any(|rule| !rule.hides() && path.is_within(&rule.pattern))
    }

    /// Whether a collection at this path shows, perhaps with some of its members.
    fn shows_members(&self, path: &Path) -> bool {
        !self.is_hidden(path) || self.except.iter().any(|except| except.overlaps(path))
    }

    pub fn conceal(&self, state: &Value) -> Value {
        self.conceal_at(&mut Vec::new(), state)
    }

    fn conceal_at(&self, keys: &mut Vec<Key>, value: &Value) -> Value {
        let path: Path = keys.iter().collect();
        if value.is_null() || !self.touches(&path) {
            return value.clone();
        }
        let mut member = |key: &Key, member: &Value| {
            keys.push(key.clone());
            let concealed = self.conceal_at(keys, member);
            keys.pop();
            concealed
        };
        let inner = match value {
            _ if !self.shows_members(&path) => return Value::Null,
            Value::Collection(members) => Value::Collection(
                members.iter().map(|(key, each)| (key.clone(), member(key, each))).collect(),
            ),
            Value::Array(elements) => Value::Array(
                elements
                    .iter()
                    .enumerate()
                    .map(|(index, each)| member(&index.to_string().into(), each))
                    .collect(),
            ),
            _ if self.is_hidden(&path) => return Value::Null,
            other => other.clone(),
        };
        // A stand-in that fails shows nothing.
        let here = self.rules_near(&path).filter(|rule| rule.pattern.steps().len() == path.steps().len());
        here.flat_map(|rule| &rule.shown_as)
            .fold(inner, |value, shown_as| shown_as.evaluate(&value).unwrap_or_default())
    }

    fn is_clear(&self, update: &Program) -> bool {
        !update.written().iter().chain(&update.reads()).any(|path| self.touches(path))
    }

    /// What to send for an entry that took `before` to `after`.
    pub fn entry(&self, update: &Program, before: &Value, after: &Value) -> Program {
        if self.is_clear(update) { update.clone() } else { self.effect(before, after) }
    }

    /// The program that takes `conceal(before)` to `conceal(after)`.
    pub fn effect(&self, before: &Value, after: &Value) -> Program {
        let mut found = Vec::new();
        self.add_effects(&mut Vec::new(), before, after, &mut found);
        Program::from_sequence(&found)
            .expect("writes of values that are within the limits are within the limits")
    }

    fn add_effects(&self, keys: &mut Vec<Key>, before: &Value, after: &Value, found: &mut Vec<PointUpdate>) {
        let path: Path = keys.iter().collect();
        match (before, after) {
            (Value::Collection(old), Value::Collection(new))
                if self.shows_members(&path) && !self.is_inside_a_stand_in(&path) =>
            {
                for key in old.changed_keys(new) {
                    keys.push(key.clone());
                    self.add_effects(keys, before.get(key), after.get(key), found);
                    keys.pop();
                }
            }
            _ => self.conceal_at(keys, before).difference(&self.conceal_at(keys, after), keys, found),
        }
    }

    /// What to send for an entry of the compacted log, where the states around it are not known.
    /// That can be said of a blind write, which most are. Otherwise the replica needs a snapshot.
    pub fn logged(&self, update: &Program) -> Option<Program> {
        if self.is_clear(update) {
            return Some(update.clone());
        }
        let mut sent = Vec::new();
        for update in update.as_sequence()? {
            let target = update.target();
            if !update.reads().iter().chain([target]).any(|path| self.touches(path)) {
                sent.push(update);
                continue;
            }
            let prefix = |length| -> Path { target.steps()[..length].iter().cloned().collect() };
            let parents: Vec<Path> = (0..target.steps().len()).map(prefix).collect();
            if !update.is_blind() || parents.iter().any(|parent| self.is_inside_a_stand_in(parent)) {
                return None;
            }
            let shown = self.conceal_at(&mut target.stem().cloned().collect(), update.constant()?);
            if self.shows_members(target) {
                // Writing null would name a key that the user may never have seen.
                if shown.is_null() && (self.is_hidden(target) || self.is_inside_a_stand_in(target)) {
                    return None;
                }
                sent.push(PointUpdate::with_constant(target.clone(), Combiner::Assign, shown));
            } else if let Some(parent) =
                parents.iter().rfind(|parent| self.shows_members(parent) && !parent.steps().is_empty())
            {
                // All that shows of it is that it creates the collections above it.
                let create: Program =
                    format!(r#"if type({parent}) != "collection" then {parent} := {{}}"#).parse().ok()?;
                sent.extend(create.as_sequence()?);
            }
        }
        Program::from_sequence(&sent).ok()
    }
}
