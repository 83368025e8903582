//! Who has lately asked for a document. One of them pays for loading it, and they set the pace of its commits.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::runtime::budget::Account;

const KEPT: usize = 4;

#[derive(Default)]
pub(super) struct Callers {
    /// The latest last.
    accounts: Mutex<Vec<Arc<Account>>>,
    pub added: Notify,
}

impl Callers {
    pub fn add(&self, account: &Arc<Account>) {
        let mut accounts = self.accounts.lock();
        let count = accounts.len();
        accounts.retain(|known| known.user() != account.user());
        let is_new = accounts.len() == count;
        if accounts.len() == KEPT {
            accounts.remove(0);
        }
        accounts.push(account.clone());
        if is_new {
            self.added.notify_waiters();
        }
    }

    pub fn all(&self) -> Vec<Arc<Account>> {
        self.accounts.lock().clone()
    }

    /// Whether the document matters only to users who are being held to their budgets.
    pub fn are_all_strained(&self) -> bool {
        let accounts = self.accounts.lock();
        !accounts.is_empty() && accounts.iter().all(|account| account.is_strained())
    }

    pub fn has_any_but(&self, account: &Account) -> bool {
        self.accounts.lock().iter().any(|caller| caller.user() != account.user())
    }

    pub fn latest(&self) -> Option<Arc<Account>> {
        self.accounts.lock().last().cloned()
    }
}
