//! What a compaction did, and why.

use std::collections::BTreeMap;
use std::iter::Sum;

use compactor::Rule::{Compose, Delete, Resolve};
use compactor::{Entry, Rewrite, Timestamp, Timestamps};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

/// A report lists this many rewrites, and counts them all.
const MOST_LISTED: usize = 1000;
/// It lists none with a longer target, since that would keep the keys in memory and print them many times.
const MOST_TARGET_BYTES: usize = 1024;
/// A window is described in at most this many equal parts.
const MOST_PARTS: u64 = 120;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Size {
    pub entries: u64,
    /// Of the updates' trees, as a replica is sent them.
    pub bytes: u64,
}

impl Size {
    pub fn of(entry: &Entry) -> Self {
        Self { entries: 1, bytes: entry.update.tree().len() as u64 + 1 }
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), |a, b| Self { entries: a.entries + b.entries, bytes: a.bytes + b.bytes })
    }
}

/// Where in a window its entries and rewrites lie: a count for each `width` timestamps.
#[derive(Clone, Debug, Default, Serialize)]
struct Spread {
    width: u64,
    before: Vec<u64>,
    after: Vec<u64>,
    resolve: Vec<u64>,
    delete: Vec<u64>,
    compose: Vec<u64>,
}

#[derive(Clone, Debug, Default)]
pub struct Report {
    /// The window was the entries after `since`, up to and including `t`.
    pub since: Timestamp,
    pub t: Timestamp,
    /// The replay log up to `t`.
    pub log_before: Size,
    pub log_after: Size,
    pub protected: Timestamps,
    pub holes: Timestamps,
    /// The new base, if there is one.
    pub checkpoint: Option<Timestamp>,
    /// Why the plan was dropped. Always a bug.
    pub dropped: Option<String>,
    /// Why no plan was made or used, where that is no bug.
    pub left_out: Option<String>,
    counts: BTreeMap<compactor::Rule, usize>,
    listed: Vec<Rewrite>,
    spread: Spread,
}

impl Report {
    /// The window must have been set.
    pub(super) fn note(&mut self, before: &[Entry], after: &[Entry], mut rewrites: Vec<Rewrite>) {
        let first = self.since.0 + 1;
        let length = self.t.0 - self.since.0;
        let width = length.div_ceil(MOST_PARTS).max(1);
        let count = |timestamps: &mut dyn Iterator<Item = Timestamp>| {
            let mut parts = vec![0; length.div_ceil(width) as usize];
            for t in timestamps {
                parts[((t.0 - first) / width) as usize] += 1;
            }
            parts
        };
        let [before, after] = [before, after].map(|log| count(&mut log.iter().map(|entry| entry.timestamp)));
        let [resolve, delete, compose] = [Resolve, Delete, Compose]
            .map(|rule| count(&mut rewrites.iter().filter(|r| r.rule == rule).map(|r| r.entry)));
        self.spread = Spread { width, before, after, resolve, delete, compose };

        for rewrite in &rewrites {
            *self.counts.entry(rewrite.rule).or_default() += 1;
        }
        // The latest, with all that happened to each of them.
        rewrites
            .retain(|rewrite| rewrite.target.stem().map(|key| key.len()).sum::<usize>() <= MOST_TARGET_BYTES);
        let unlisted = rewrites.len().saturating_sub(MOST_LISTED);
        rewrites.sort_by_key(|rewrite| rewrite.entry);
        self.listed = rewrites.split_off(unlisted);
    }

    /// The same, listing only the last few rewrites.
    pub fn abridged(&self, most_listed: usize) -> Self {
        let mut report = self.clone();
        report.listed = report.listed.split_off(self.listed.len().saturating_sub(most_listed));
        report
    }

    /// About how many bytes it takes in memory.
    pub fn memory(&self) -> u64 {
        let listed =
            self.listed.iter().map(|rewrite| size_of::<Rewrite>() + 48 * rewrite.target.steps().len());
        (listed.sum::<usize>() + 5 * size_of_val(&*self.spread.before)) as u64
    }

    pub fn to_json(&self) -> Json {
        let count = |rule| self.counts.get(&rule).copied().unwrap_or(0);
        let reasons = self.listed.iter().map(|Rewrite { rule, entry, target, other, query }| {
            let entries: Vec<_> = [*entry].into_iter().chain(*other).collect();
            json!({"rule": rule, "entries": entries, "target": target.to_string(), "query": query})
        });
        let checkpoint =
            self.checkpoint.map(|base| json!({"rule": "checkpoint", "entries": [base], "query": null}));
        json!({
            "t": self.t,
            "since": self.since,
            "before": self.log_before,
            "after": self.log_after,
            "rewrites": {
                "resolve": count(Resolve),
                "delete": count(Delete),
                "compose": count(Compose),
                "checkpoint": usize::from(self.checkpoint.is_some()),
            },
            "reasons": reasons.chain(checkpoint).collect::<Vec<_>>(),
            "reasonsOmitted": self.counts.values().sum::<usize>() - self.listed.len(),
            "protected": self.protected.first_and_last(),
            "holes": self.holes.first_and_last(),
            "spread": self.spread,
            "dropped": self.dropped,
            "leftOut": self.left_out,
        })
    }
}
