//! When a round commits. Much of an update's cost is its share of an fsync, and of a write to each reader's socket.
//! So on a busy server the rounds of all documents wait a little, and commit as one group.
//!
//! A group closes as an update arrives, and not on a timer, so that its last update waits for nothing. No round
//! waits on an idle server, or when waiting has lately gathered nothing.

use std::pin::pin;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

/// After waits in vain, up to this many rounds commit at once before another tries waiting.
const LONGEST_BACKOFF: u32 = 64;

#[derive(Clone, Copy)]
pub struct Window {
    /// The first update that comes this long after a group has opened closes it. So does twice this with none.
    pub length: Duration,
    /// A group with this many updates closes at once.
    pub enough: usize,
}

pub struct GroupCommit {
    state: Mutex<State>,
    closing: Notify,
}

struct State {
    window: Window,
    open: Option<Group>,
    last_arrival: Option<Instant>,
    /// How many more rounds are to commit at once.
    backoff: u32,
    last_backoff: u32,
}

struct Group {
    opened: Instant,
    updates: usize,
    has_been_joined: bool,
}

#[derive(Debug, PartialEq)]
enum Verdict {
    Commit,
    Open,
    Join,
    Close,
}

/// Closes a group when the round that opened it stops waiting, for whatever reason.
struct Opener<'a> {
    groups: &'a GroupCommit,
    opened: Instant,
}

impl GroupCommit {
    pub fn new(window: Window) -> Self {
        let state = State { window, open: None, last_arrival: None, backoff: 0, last_backoff: 0 };
        Self { state: state.into(), closing: Notify::new() }
    }

    /// Returns when a round with this many updates is to commit. It is safe to cancel.
    pub async fn wait(&self, updates: usize) {
        let now = Instant::now();
        let closed = pin!(self.closing.notified());
        let (verdict, length) = {
            let mut state = self.state.lock();
            (state.arrive(updates, now), state.window.length)
        };
        match verdict {
            Verdict::Commit => {}
            Verdict::Close => self.closing.notify_waiters(),
            Verdict::Join => closed.await,
            Verdict::Open => {
                let _opener = Opener { groups: self, opened: now };
                tokio::select! {
                    biased;
                    () = closed => {}
                    () = sleep_until(now + 2 * length) => {}
                }
            }
        }
    }

    /// Counts updates that have come to a round while it waits.
    pub fn add(&self, updates: usize) {
        let mut state = self.state.lock();
        if state.open.is_some() && state.arrive(updates, Instant::now()) == Verdict::Close {
            self.closing.notify_waiters();
        }
    }
}

impl State {
    fn arrive(&mut self, updates: usize, now: Instant) -> Verdict {
        let Window { length, enough } = self.window;
        let is_busy = self.last_arrival.replace(now).is_some_and(|last| now < last + 2 * length);
        let Some(group) = &mut self.open else {
            if !is_busy || updates >= enough || self.backoff > 0 {
                self.backoff = self.backoff.saturating_sub(1);
                return Verdict::Commit;
            }
            self.open = Some(Group { opened: now, updates, has_been_joined: false });
            return Verdict::Open;
        };
        group.updates += updates;
        group.has_been_joined = true;
        if now < group.opened + length && group.updates < enough {
            return Verdict::Join;
        }
        self.close();
        Verdict::Close
    }

    fn close(&mut self) {
        let was_in_vain = self.open.take().is_some_and(|group| !group.has_been_joined);
        self.backoff = if was_in_vain { (2 * self.last_backoff).clamp(1, LONGEST_BACKOFF) } else { 0 };
        self.last_backoff = self.backoff;
    }
}

impl Drop for Opener<'_> {
    fn drop(&mut self) {
        let mut state = self.groups.state.lock();
        if state.open.as_ref().is_some_and(|group| group.opened == self.opened) {
            state.close();
            self.groups.closing.notify_waiters();
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::Verdict::{Close, Commit, Join, Open};
    use super::*;

    fn groups(length: Duration) -> GroupCommit {
        GroupCommit::new(Window { length, enough: 10 })
    }

    /// Each arrival is its millisecond and its number of updates.
    fn verdicts<const N: usize>(arrivals: [(u64, usize); N]) -> [Verdict; N] {
        let mut state = groups(Duration::from_millis(20)).state.into_inner();
        let start = Instant::now();
        arrivals.map(|(at, updates)| state.arrive(updates, start + Duration::from_millis(at)))
    }

    #[test]
    fn a_lone_update_commits_at_once_and_a_crowd_commits_together() {
        assert_eq!(verdicts([0, 40, 500].map(|at| (at, 1))), [Commit, Commit, Commit]);
        assert_eq!(verdicts([0, 10, 20, 35, 40].map(|at| (at, 1))), [Commit, Open, Join, Close, Open]);
        assert_eq!(verdicts([(0, 1), (1, 6), (2, 4), (3, 10)]), [Commit, Open, Close, Commit]);
    }

    #[tokio::test]
    async fn a_group_closes_when_it_is_full_or_the_round_that_opened_it_leaves() {
        let groups = groups(Duration::from_hours(1));
        groups.wait(1).await;
        for is_filled in [true, false] {
            let mut rounds = vec![groups.wait(1).boxed(), groups.wait(1).boxed()];
            assert!(rounds.iter_mut().all(|round| round.now_or_never().is_none()));
            match is_filled {
                true => groups.add(8),
                false => drop(rounds.remove(0)),
            }
            assert!(rounds.into_iter().all(|round| round.now_or_never().is_some()));
        }
    }

    #[test]
    fn authors_who_take_turns_seldom_wait() {
        let mut state = groups(Duration::from_millis(2)).state.into_inner();
        let mut now = Instant::now();
        let mut waits = 0;
        for _ in 0..1000 {
            if state.arrive(1, now) == Open {
                waits += 1;
                now += 2 * state.window.length;
                state.close();
            }
            now += Duration::from_millis(1);
        }
        assert!((1..25).contains(&waits), "{waits}");
    }
}
