//! How long a trigger's timers wait, and how long they waited in earlier versions of it.

use serde::{Deserialize, Serialize};

use super::code::Code;
use super::source::Timing;
use super::{Trigger, calendar};
use crate::Time;

/// For each timer in the order of the text, its milliseconds if it is an `elapse` of a plain number.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Waits(Vec<Option<Time>>);

/// The waits of the timers that were set up to a time.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct EarlierWaits {
    pub until: Time,
    pub waits: Waits,
}

impl Trigger {
    pub fn waits(&self) -> Waits {
        let wait = |timing: &Timing<Code>| match timing {
            Timing::Elapse(Code::Constant(count), unit) => Some(calendar::after(0, count.double(), *unit)),
            _ => None,
        };
        Waits(self.timings().map(|(_, timing)| wait(timing)).collect())
    }

    /// When a timer that is set `now` is due, if an earlier version decides that. One with another number of timers
    /// does not, since nothing says which is which.
    pub(super) fn earlier_deadline(
        &self,
        earlier: &[EarlierWaits],
        marker: usize,
        now: Time,
    ) -> Option<Time> {
        let Waits(waits) = &earlier.iter().find(|version| now <= version.until)?.waits;
        let position = self.timings().position(|(number, _)| number == marker)?;
        let wait =
            waits.get(position).copied().flatten().filter(|_| waits.len() == self.timings().count())?;
        Some(now.saturating_add(wait.max(0))).filter(|time| *time <= calendar::LATEST)
    }

    /// Each with the number of its marker.
    fn timings(&self) -> impl Iterator<Item = (usize, &Timing<Code>)> {
        self.markers.iter().enumerate().filter_map(|(number, marker)| Some((number, marker.timing.as_ref()?)))
    }
}
