//! How deep a value nests. Each container keeps a bound, so that most checks look at nothing else.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::{Value, limits};

/// No less than the height of a container's tallest member. A removal does not lower it, but a check
/// that had to look inside does, for all who share the container: it is never looked into twice
/// for the same reason.
#[derive(Debug, Default)]
pub(crate) struct MembersHeight(AtomicU32);

impl Clone for MembersHeight {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}

impl MembersHeight {
    pub fn include(&mut self, member: &Value) {
        let bound = self.0.get_mut();
        *bound = member.height_bound().max(*bound);
    }
}

impl Value {
    fn height_bound(&self) -> u32 {
        self.members_height().map_or(0, |members| members.0.load(Relaxed).saturating_add(1))
    }

    /// Whether this could lie so many levels down in a document.
    #[doc(hidden)]
    pub fn fits_at(&self, depth: usize) -> bool {
        !self.is_deeper_than(limits::VALUE_DEPTH.maximum.saturating_sub(depth as u64), &mut 0)
    }

    /// Adds to `visits` the members that it looked at.
    pub(crate) fn is_deeper_than(&self, depth: u64, visits: &mut u64) -> bool {
        let Some(bound) = self.members_height().filter(|_| u64::from(self.height_bound()) > depth) else {
            return false;
        };
        let Some(allowed) = depth.checked_sub(1) else { return true };
        let mut tallest = 0;
        for member in self.members() {
            *visits += 1;
            if member.is_deeper_than(allowed, visits) {
                return true;
            }
            tallest = member.height_bound().max(tallest);
        }
        bound.0.fetch_min(tallest, Relaxed);
        false
    }
}

#[test]
fn what_was_once_deep_is_looked_into_once() {
    let once_deep = format!("x := {}1{}; delete x.a", "{a := ".repeat(99), "}".repeat(99));
    let mut value = once_deep.parse::<crate::Program>().unwrap().apply(&Value::empty()).unwrap();
    for _ in 0..20 {
        value = Value::Collection([("a".into(), value.clone()), ("b".into(), value)].into_iter().collect());
    }
    let mut visits = [0, 0];
    assert!(visits.iter_mut().all(|visits| !value.is_deeper_than(100, visits)));
    assert_eq!(visits, [41, 0]);
    assert!(value.is_deeper_than(21, &mut 0) && !value.is_deeper_than(22, &mut 0));
}
