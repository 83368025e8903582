//! When a round commits. Most of an update's cost is its share of an fsync, and of a write to each reader's
//! socket. So on a busy server the rounds of all documents wait a few milliseconds, and commit as one group.
//!
//! No round waits on an idle server, or when waiting has lately gathered nothing.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// Between groups. It is under half a frame of a screen, and a little more for a round with many readers.
const INTERVAL: Duration = Duration::from_millis(7);
const INTERVAL_FOR_MANY: Duration = Duration::from_millis(10);
const MANY_READERS: usize = 10;
/// After waits in vain, up to this many rounds commit at once before another tries waiting.
const LONGEST_BACKOFF: u32 = 64;

/// One for all the documents of a server.
#[derive(Default)]
pub struct GroupCommit(Mutex<State>);

#[derive(Default)]
struct State {
    /// When the latest group commits, which may be yet to come.
    commit_at: Option<Instant>,
    /// The frames of updates in it, if it was waited for.
    frames: Option<usize>,
    /// How many more rounds are to commit at once.
    backoff: u32,
    last_backoff: u32,
}

impl GroupCommit {
    /// When a round with this many frames of updates is to commit, unless that is now.
    pub fn join(&self, frames: usize, readers: usize, now: Instant) -> Option<Instant> {
        let mut state = self.0.lock();
        if let Some(commit_at) = state.commit_at.filter(|&commit_at| commit_at > now) {
            state.add(frames);
            return Some(commit_at);
        }
        match state.frames.take() {
            Some(0 | 1) => {
                state.backoff = (2 * state.last_backoff).clamp(1, LONGEST_BACKOFF);
                state.last_backoff = state.backoff;
            }
            Some(_) => state.last_backoff = 0,
            None => {}
        }
        let interval = if readers < MANY_READERS { INTERVAL } else { INTERVAL_FOR_MANY };
        let next =
            state.commit_at.map(|last| last + interval).filter(|&next| next > now && state.backoff == 0);
        state.backoff = state.backoff.saturating_sub(1);
        state.commit_at = next.or(Some(now));
        state.frames = next.map(|_| frames);
        next
    }

    /// Counts the frames that came to a round while it waited.
    pub fn add(&self, frames: usize) {
        self.0.lock().add(frames);
    }
}

impl State {
    fn add(&mut self, frames: usize) {
        self.frames = self.frames.map(|earlier| earlier + frames);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn commits(arrivals: impl IntoIterator<Item = u64>) -> Vec<u128> {
        let group = GroupCommit::default();
        let start = Instant::now();
        let commit = |at| group.join(1, 2, at).unwrap_or(at) - start;
        arrivals.into_iter().map(|ms| commit(start + Duration::from_millis(ms)).as_millis()).collect()
    }

    #[test]
    fn a_lone_update_commits_at_once_and_a_crowd_commits_together() {
        assert_eq!(commits([0, 7, 50]), [0, 7, 50]);
        assert_eq!(commits([0, 2, 4, 6, 8, 10, 40]), [0, 7, 7, 7, 14, 14, 40]);
    }

    #[test]
    fn authors_who_take_turns_seldom_wait() {
        let group = GroupCommit::default();
        let mut now = Instant::now();
        let mut waits = 0;
        for _ in 0..1000 {
            let commit_at = group.join(1, 2, now);
            waits += usize::from(commit_at.is_some());
            now = commit_at.unwrap_or(now) + Duration::from_millis(1);
        }
        assert!((1..25).contains(&waits), "{waits}");
    }
}
