//! Most of an update's cost is its share of an fsync, and of a write to each reader's socket. So on a
//! busy server rounds wait for a common departure, a few milliseconds apart.
//!
//! No round waits on an idle server, or for an author who is waiting on the server in turn, or when
//! waiting has lately found no company.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

use super::Command;
use crate::document::Subscriber;

/// Under half a frame of a screen, and a little more for a round that many sockets are to be sent.
const INTERVAL: Duration = Duration::from_millis(7);
const INTERVAL_FOR_MANY: Duration = Duration::from_millis(10);
const MANY_READERS: usize = 10;
/// An author whose next update follows its confirmation this closely was waiting for it.
const TURNAROUND: Duration = Duration::from_millis(3);
/// After waits in vain, up to this many rounds go at once before another tries.
const MOST_SKIPS: u32 = 64;

/// One for all the documents of a server.
#[derive(Default)]
pub struct Timetable(Mutex<Schedule>);

#[derive(Default)]
struct Schedule {
    /// The latest, which may be yet to come.
    departure: Option<Instant>,
    /// The frames of updates in it, if it was waited for.
    frames: Option<usize>,
    /// How many more rounds are to go at once.
    skips: u32,
    skips_last_time: u32,
}

impl Timetable {
    /// When a round with this many frames of updates is to go, unless that is now.
    pub fn join(&self, frames: usize, readers: usize, now: Instant) -> Option<Instant> {
        let mut schedule = self.schedule();
        if let Some(departure) = schedule.departure.filter(|&departure| departure > now) {
            schedule.add(frames);
            return Some(departure);
        }
        match schedule.frames.take() {
            Some(0 | 1) => {
                schedule.skips = (2 * schedule.skips_last_time).clamp(1, MOST_SKIPS);
                schedule.skips_last_time = schedule.skips;
            }
            Some(_) => schedule.skips_last_time = 0,
            None => {}
        }
        let interval = if readers < MANY_READERS { INTERVAL } else { INTERVAL_FOR_MANY };
        let next =
            schedule.departure.map(|last| last + interval).filter(|&next| next > now && schedule.skips == 0);
        schedule.skips = schedule.skips.saturating_sub(1);
        (schedule.departure, schedule.frames) = (next.or(Some(now)), next.map(|_| frames));
        next
    }

    /// Counts the frames that came to a round while it waited.
    pub fn count_latecomers(&self, frames: usize) {
        self.schedule().add(frames);
    }

    fn schedule(&self) -> MutexGuard<'_, Schedule> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Schedule {
    fn add(&mut self, frames: usize) {
        self.frames = self.frames.map(|earlier| earlier + frames);
    }
}

/// The authors of one document who have just been sent a confirmation.
#[derive(Default)]
pub(super) struct JustConfirmed(HashMap<Subscriber, Instant>);

impl JustConfirmed {
    pub fn note(&mut self, authors: &[Subscriber], now: Instant) {
        self.0.retain(|_, confirmed| now < *confirmed + TURNAROUND);
        self.0.extend(authors.iter().map(|&author| (author, now)));
    }

    /// Whether nobody is held up if this command waits.
    pub fn can_wait(&self, command: &Command, now: Instant) -> bool {
        match command {
            Command::Submit { subscriber, seq, seen, .. } => {
                let has_more_in_flight = seen.settled.saturating_add(1) < *seq;
                has_more_in_flight
                    || self.0.get(subscriber).is_none_or(|&confirmed| now >= confirmed + TURNAROUND)
            }
            other => matches!(other, Command::Acknowledge { .. } | Command::Presence { .. }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn departures(arrivals: impl IntoIterator<Item = u64>) -> Vec<u128> {
        let (timetable, start) = (Timetable::default(), Instant::now());
        let go = |at| timetable.join(1, 2, at).unwrap_or(at) - start;
        arrivals.into_iter().map(|ms| go(start + Duration::from_millis(ms)).as_millis()).collect()
    }

    #[test]
    fn a_lone_update_goes_at_once_and_a_crowd_goes_together() {
        assert_eq!(departures([0, 7, 50]), [0, 7, 50]);
        assert_eq!(departures([0, 2, 4, 6, 8, 10, 40]), [0, 7, 7, 7, 14, 14, 40]);
    }

    #[test]
    fn authors_who_take_turns_seldom_wait() {
        let (timetable, mut now, mut waits) = (Timetable::default(), Instant::now(), 0);
        for _ in 0..1000 {
            let departure = timetable.join(1, 2, now);
            waits += usize::from(departure.is_some());
            now = departure.unwrap_or(now) + Duration::from_millis(1);
        }
        assert!((1..25).contains(&waits), "{waits}");
    }
}
