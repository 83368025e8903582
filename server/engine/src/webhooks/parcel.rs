//! The changes of one message to a webhook.

use std::collections::BTreeMap;
use std::time::Duration;

use barql::Path;
use compactor::{Time, Timestamp};

use super::Interest;
use crate::feed::{Change, Cursor, Follower};
use crate::json::json;
use crate::names::DocName;
use crate::problem::Problem;

/// A message ends with the change that takes it to either. Many servers refuse a body of over 100 KB.
pub const MOST_PER_MESSAGE: usize = 500;
pub const MOST_BYTES_PER_MESSAGE: u64 = 64 << 10;
/// Changes that never pause are still sent after this many times the debounce.
const MOST_DEBOUNCES: u32 = 5;

/// What a receiver is told besides changes.
#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    Erased(Time),
    /// The entries from one timestamp to another had expired.
    Gap {
        from: Timestamp,
        to: Timestamp,
    },
}

#[derive(Default)]
pub struct Parcel {
    pub notice: Option<Notice>,
    /// By their numbers among all that were added.
    changes: BTreeMap<u64, Change>,
    added: u64,
    bytes: u64,
    /// With a debounce, the number of each path's change.
    by_path: BTreeMap<Path, u64>,
    first_time: Option<Time>,
    last_time: Time,
}

impl Parcel {
    /// Takes what the follower has fetched, up to `until`. Returns whether it is complete: it can take no more.
    pub fn fill(
        &mut self,
        follower: &mut Follower,
        interest: &Interest,
        until: Option<&Cursor>,
    ) -> Result<bool, Problem> {
        while self.changes.len() < MOST_PER_MESSAGE && self.bytes < MOST_BYTES_PER_MESSAGE {
            match follower.next_change(until)? {
                Some(change) if interest.debounce.is_some() => self.coalesce(change),
                Some(change) if interest.wants(&change) => self.add(change),
                Some(_) => {}
                None => return Ok(follower.has_reached(until)),
            }
        }
        Ok(true)
    }

    fn coalesce(&mut self, mut change: Change) {
        let earlier = self.by_path.insert(change.path.clone(), self.added);
        if let Some(earlier) = earlier.and_then(|number| self.changes.remove(&number)) {
            self.bytes -= earlier.size();
            change.old = earlier.old;
        }
        self.add(change);
    }

    fn add(&mut self, change: Change) {
        self.first_time.get_or_insert(change.time);
        self.last_time = change.time;
        self.bytes += change.size();
        self.changes.insert(self.added, change);
        self.added += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.notice.is_none()
    }

    /// How much longer it is to wait for further changes.
    pub fn wait(&self, interest: &Interest, now: Time) -> Duration {
        let Some((debounce, first_time)) = interest.debounce.zip(self.first_time) else {
            return Duration::ZERO;
        };
        let until_quiet = debounce.saturating_sub(self.last_time.age(now));
        until_quiet.min((MOST_DEBOUNCES * debounce).saturating_sub(first_time.age(now)))
    }

    /// The body, and how many changes it has. Nothing, if there is nothing to tell after all.
    pub fn seal(self, interest: &Interest, document: &DocName) -> Option<(String, usize)> {
        let is_news = |change: &Change| {
            interest.debounce.is_none() || (!change.old.looks_like(&change.new) && interest.wants(change))
        };
        let changes: Vec<String> =
            self.changes.into_values().filter(is_news).map(|it| it.to_json(document)).collect();
        let document = json(document);
        let notice = match self.notice {
            Some(Notice::Erased(time)) => format!(r#","erased":{{"doc":{document},"time":"{time}"}}"#),
            Some(Notice::Gap { from, to }) => {
                format!(r#","gap":{{"doc":{document},"from":{from},"to":{to}}}"#)
            }
            None if changes.is_empty() => return None,
            None => String::new(),
        };
        Some((format!(r#"{{"changes":[{}]{notice}}}"#, changes.join(",")), changes.len()))
    }
}
