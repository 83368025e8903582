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
const HEADWAY: Duration = Duration::from_millis(7);
const HEADWAY_FOR_MANY: Duration = Duration::from_millis(10);
const MANY_READERS: usize = 10;
/// An author whose next update follows its confirmation this closely was waiting for it.
const TURNAROUND: Duration = Duration::from_millis(3);
/// After waits in vain, up to this many rounds go at once before another tries.
const MOST_EXCUSED: u32 = 64;

/// One for all the documents of a server.
#[derive(Default)]
pub struct Timetable(Mutex<Service>);

#[derive(Default)]
struct Service {
    /// The latest, which may be yet to come.
    departure: Option<Instant>,
    /// The frames of updates in it, if it was waited for.
    passengers: Option<usize>,
    excused: u32,
    excused_last_time: u32,
}

impl Timetable {
    /// When a round with this many frames of updates is to go, unless that is now.
    pub fn board(&self, frames: usize, readers: usize, now: Instant) -> Option<Instant> {
        let mut service = self.service();
        if let Some(departure) = service.departure.filter(|&departure| departure > now) {
            service.add(frames);
            return Some(departure);
        }
        match service.passengers.take() {
            Some(0 | 1) => {
                service.excused = (2 * service.excused_last_time).clamp(1, MOST_EXCUSED);
                service.excused_last_time = service.excused;
            }
            Some(_) => service.excused_last_time = 0,
            None => {}
        }
        let headway = if readers < MANY_READERS { HEADWAY } else { HEADWAY_FOR_MANY };
        let next =
            service.departure.map(|last| last + headway).filter(|&next| next > now && service.excused == 0);
        service.excused = service.excused.saturating_sub(1);
        (service.departure, service.passengers) = (next.or(Some(now)), next.map(|_| frames));
        next
    }

    /// Counts the frames that came to a round while it waited.
    pub fn count_latecomers(&self, frames: usize) {
        self.service().add(frames);
    }

    fn service(&self) -> MutexGuard<'_, Service> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Service {
    fn add(&mut self, frames: usize) {
        self.passengers = self.passengers.map(|passengers| passengers + frames);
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
        let go = |at| timetable.board(1, 2, at).unwrap_or(at) - start;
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
            let departure = timetable.board(1, 2, now);
            waits += usize::from(departure.is_some());
            now = departure.unwrap_or(now) + Duration::from_millis(1);
        }
        assert!((1..25).contains(&waits), "{waits}");
    }
}
