//! Places in a document.

use crate::{Key, Value};

/// One step down from a value.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Step {
    /// To the member under a key.
    Key(Key),
    /// `*`: to every existing member.
    Every,
}

/// Steps from the root. It displays in its BarQL spelling, the root being `id`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Path(pub(crate) Vec<Step>);

impl Path {
    /// The steps, from the root down.
    pub fn steps(&self) -> &[Step] {
        &self.0
    }

    /// Whether any step is `*`.
    pub fn has_wildcard(&self) -> bool {
        self.0.contains(&Step::Every)
    }

    /// The keys above the first `*`: all of them if there is none.
    pub fn stem(&self) -> impl Iterator<Item = &Key> {
        self.0.iter().map_while(|step| match step {
            Step::Key(key) => Some(key),
            Step::Every => None,
        })
    }

    /// Whether one is a prefix of the other, a `*` in either matching any key.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(a, b)| a == b || *a == Step::Every || *b == Step::Every)
    }

    /// Whether all that this path stands for is at or under what `pattern` does.
    pub fn is_within(&self, pattern: &Self) -> bool {
        self.0.len() >= pattern.0.len()
            && self.0.iter().zip(&pattern.0).all(|(a, b)| a == b || *b == Step::Every)
    }

    /// Whether `test` holds for each value that a write to this path would replace in `root`.
    pub fn all_values(&self, root: &Value, test: impl Fn(&Value) -> bool) -> bool {
        fn all(steps: &[Step], value: &Value, test: &impl Fn(&Value) -> bool) -> bool {
            match steps {
                [] => test(value),
                [Step::Key(key), rest @ ..] => all(rest, value.get(key), test),
                [Step::Every, rest @ ..] => value.members().all(|member| all(rest, member, test)),
            }
        }
        all(&self.0, root, &test)
    }
}

impl FromIterator<Step> for Path {
    fn from_iter<I: IntoIterator<Item = Step>>(steps: I) -> Self {
        Self(steps.into_iter().collect())
    }
}

impl<'k> FromIterator<&'k Key> for Path {
    fn from_iter<I: IntoIterator<Item = &'k Key>>(keys: I) -> Self {
        keys.into_iter().cloned().map(Step::Key).collect()
    }
}
