//! Long work. Each user does one piece at a time in each lane, and starts none while in debt.

use std::sync::Arc;

use engine::problem::Problem;
use futures_util::future::select_all;
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::spawn_blocking;
use tokio::time::Instant;

use super::account::OUT_OF_TIME;
use super::{Account, price};
use crate::system::threads::{bug, spawn_humbly, timed};

/// A user who has spent this much of a burst gets only what time the others leave.
const HUMBLED_FROM: f64 = 0.05;

/// Work in one lane never waits for work in another.
#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    /// Views, catch-ups, masks and `GET`s.
    Reading,
    /// Parsing, sequencing and loading.
    Writing,
    Compacting,
}

/// Leave to do one piece of long work.
pub struct Turn {
    pub account: Arc<Account>,
    lane: Lane,
    /// Other users are waiting for the work.
    is_urgent: bool,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Account {
    pub async fn turn(self: Arc<Self>, lane: Lane) -> Turn {
        let permit = self.lanes[lane as usize].clone().acquire_owned().await;
        if self.is_in_debt() {
            self.warn(OUT_OF_TIME);
        }
        self.long.out_of_debt().await;
        Turn { account: self, lane, is_urgent: false, _permit: permit.ok() }
    }

    /// For work that others are waiting for. It is charged all the same.
    pub fn out_of_turn(self: Arc<Self>, lane: Lane) -> Turn {
        Turn { account: self, lane, is_urgent: true, _permit: None }
    }

    /// Waits for a turn, and uses it.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        lane: Lane,
        work: impl FnOnce() -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        self.clone().turn(lane).await.run(work).await?
    }
}

impl Turn {
    /// For work that other users may be waiting for.
    pub fn urgent_if(self, is_urgent: bool) -> Self {
        Self { is_urgent, ..self }
    }

    /// Runs work on another thread, and charges what it took. It finishes even if the caller stops waiting.
    pub async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let shared = self.account.shared.clone();
        let _thread = match self.lane {
            Lane::Reading => shared.reading_threads.acquire().await.ok(),
            Lane::Writing | Lane::Compacting => None,
        };
        let has_had_much = self.account.long.spent(Instant::now()) > HUMBLED_FROM
            || (self.lane == Lane::Compacting && self.account.is_strained());
        let is_humbled = has_had_much && !self.is_urgent;
        let work = move || {
            let (result, time) = timed(work);
            self.account.charge_long(time + price::HAND_OFF);
            drop(self);
            result
        };
        if is_humbled { spawn_humbly(work) } else { spawn_blocking(work) }.await.map_err(bug)
    }
}

/// The turn that comes first, for work that several users want. With no accounts it never comes.
pub async fn first_turn(accounts: impl IntoIterator<Item = Arc<Account>>, lane: Lane) -> Turn {
    let mut accounts: Vec<Arc<Account>> = accounts.into_iter().collect();
    if accounts.is_empty() {
        return std::future::pending().await;
    }
    // Of those that are ready, the one that has spent least pays.
    let now = Instant::now();
    accounts.sort_by_cached_key(|account| (account.long.spent(now) * 1e6) as u64);
    select_all(accounts.into_iter().map(|account| Box::pin(account.turn(lane)))).await.0
}
