//! What the server and each of its users may spend. docs/operations.md says what that promises.
//!
//! All of one user's sockets and requests share an [`Account`]. It counts the memory that they hold, and
//! the time that is spent for them. A spent budget makes its user wait, or gives `unavailable`, which
//! clients try again after. It never refuses an update. The server's own memory is in a [`Ledger`].

mod account;
mod bucket;
mod holding;
mod ledger;
mod turn;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use self::account::{Account, Credit, Upload, price};
pub use self::holding::{Held, Holding};
pub use self::ledger::{Ledger, Posting};
pub use self::turn::{Lane, Turn, first_turn};
use super::metrics::Metrics;
use crate::settings::Budgets;

pub struct Accounts {
    shared: Arc<account::Shared>,
    users: Mutex<Users>,
}

#[derive(Default)]
struct Users {
    accounts: HashMap<Arc<str>, Arc<Account>>,
    /// How many there were when those that are settled were last dropped.
    kept: usize,
}

impl Accounts {
    /// Work for readers takes at most `reading_threads` at once.
    pub fn new(budgets: Budgets, metrics: &Metrics, reading_threads: usize) -> Self {
        let shared = account::Shared {
            budgets,
            ledger: Ledger::new(budgets.memory(), metrics.memory_bytes.clone()).into(),
            reading_threads: Semaphore::new(reading_threads),
            overloads: metrics.overloads.clone(),
        };
        Self { shared: shared.into(), users: Mutex::default() }
    }

    pub fn ledger(&self) -> &Arc<Ledger> {
        &self.shared.ledger
    }

    /// An admin has no budget, and gets a fresh account that only takes turns with itself.
    pub fn of(&self, user: Option<&Arc<str>>, is_admin: bool) -> Arc<Account> {
        let Some(user) = user.filter(|_| !is_admin) else { return self.unlimited() };
        let mut users = self.users.lock();
        if users.accounts.len() > 2 * users.kept + 64 {
            // A debt outlives its connections, or hanging up would clear it.
            users.accounts.retain(|_, account| Arc::strong_count(account) > 1 || account.owes_anything());
            users.kept = users.accounts.len();
        }
        let new = || Account::new(Some(user.clone()), self.shared.clone()).into();
        users.accounts.entry(user.clone()).or_insert_with(new).clone()
    }

    pub fn unlimited(&self) -> Arc<Account> {
        Account::new(None, self.shared.clone()).into()
    }
}
