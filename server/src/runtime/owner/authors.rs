//! Who has made a document's tail. The one who made most of it pays for its job.

use std::sync::Arc;

use barql::Meter;

use crate::runtime::budget::Account;

/// Those with the least are forgotten first.
const KEPT: usize = 8;

#[derive(Default)]
pub(super) struct Authors(Vec<Author>);

struct Author {
    account: Arc<Account>,
    work: u64,
}

impl Authors {
    /// `growth` is in bytes of memory. A few steps can double a document, and a job has to write that out.
    pub fn add(&mut self, account: &Arc<Account>, work: u64, growth: u64) {
        let work = work + growth / Meter::memory_of(1);
        if let Some(known) = self.0.iter_mut().find(|known| known.account.user() == account.user()) {
            known.work += work;
        } else if work > 0 {
            self.0.sort_by_key(|author| std::cmp::Reverse(author.work));
            self.0.truncate(KEPT - 1);
            self.0.push(Author { account: account.clone(), work });
        }
    }

    pub fn payer(&self) -> Option<&Arc<Account>> {
        self.0.iter().max_by_key(|author| author.work).map(|author| &author.account)
    }

    /// Whether this user has made a quarter of a tail of so many steps.
    pub fn has_made_much_of(&self, account: &Account, work: u64) -> bool {
        self.0.iter().any(|author| author.account.user() == account.user() && author.work >= work / 4)
    }

    /// After a job, a tail of `before` steps has `after` left. Each is taken to have the same share of it.
    pub fn shrink(&mut self, before: u64, after: u64) {
        for author in &mut self.0 {
            author.work = (u128::from(author.work) * u128::from(after) / u128::from(before.max(1))) as u64;
        }
        self.0.retain(|author| author.work > 0);
    }
}
