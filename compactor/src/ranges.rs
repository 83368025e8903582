//! Sets of timestamps, kept as ranges.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Timestamp;

/// Half-open ranges in order, none empty and no two touching.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timestamps(Vec<(Timestamp, Timestamp)>);

impl Timestamps {
    pub fn contains(&self, timestamp: Timestamp) -> bool {
        let first_not_before = self.0.partition_point(|(_, end)| *end <= timestamp);
        self.0.get(first_not_before).is_some_and(|(start, _)| *start <= timestamp)
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<Timestamp>> + '_ {
        self.0.iter().map(|(start, end)| *start..*end)
    }

    /// The ranges as people read them, with both ends included.
    pub fn first_and_last(&self) -> Vec<[Timestamp; 2]> {
        self.ranges().map(|range| [range.start, range.end.previous()]).collect()
    }

    /// The part of the set that lies in `bounds`.
    pub fn within(&self, bounds: Range<Timestamp>) -> Self {
        self.ranges().map(|range| range.start.max(bounds.start)..range.end.min(bounds.end)).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = Timestamp> + '_ {
        self.0.iter().flat_map(|(start, end)| (start.0..end.0).map(Timestamp))
    }

    /// For each of some ascending timestamps, how many of the set come before it.
    pub(crate) fn counts_before(
        &self,
        ascending: impl Iterator<Item = Timestamp>,
    ) -> impl Iterator<Item = u64> {
        let (mut ranges, mut passed) = (self.ranges().peekable(), 0);
        ascending.map(move |timestamp| {
            while let Some(range) = ranges.next_if(|range| range.end <= timestamp) {
                passed += range.end.0 - range.start.0;
            }
            passed + ranges.peek().map_or(0, |range| timestamp.0.saturating_sub(range.start.0))
        })
    }
}

impl FromIterator<Range<Timestamp>> for Timestamps {
    fn from_iter<I: IntoIterator<Item = Range<Timestamp>>>(ranges: I) -> Self {
        let mut ranges: Vec<_> =
            ranges.into_iter().filter(|r| !r.is_empty()).map(|r| (r.start, r.end)).collect();
        ranges.sort_unstable();
        ranges.dedup_by(|(start, end), (_, kept_end)| {
            let touches = start <= kept_end;
            if touches {
                *kept_end = (*kept_end).max(*end);
            }
            touches
        });
        Self(ranges)
    }
}
