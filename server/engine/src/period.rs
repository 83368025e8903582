//! A length of time that may be for ever.

use std::time::Duration;

use compactor::Time;

/// How long something is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Period {
    For(Duration),
    Forever,
}

impl Period {
    pub const ZERO: Self = Self::For(Duration::ZERO);
    pub const HOUR: Self = Self::For(Duration::from_hours(1));
    pub const DAY: Self = Self::For(Duration::from_hours(24));

    /// Whether the period that began at `start` is over.
    pub fn has_passed(self, start: Time, now: Time) -> bool {
        Self::For(start.age(now)) >= self
    }

    pub fn divided_by(self, parts: u32) -> Self {
        match self {
            Self::For(duration) => Self::For(duration / parts),
            Self::Forever => Self::Forever,
        }
    }
}
