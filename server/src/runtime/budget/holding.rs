//! The memory that a user holds.
//!
//! What is new must fit. What grows is counted first, and whoever grew it lets go of it if its user is
//! then over budget.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use engine::problem::Problem;

use super::Account;
use super::account::OUT_OF_TIME;

/// What one socket or request holds of the largest frames. Alone, that is never over budget, or under a
/// small budget it would be tried again for ever.
const HOLDINGS_OF_ONE_TRANSFER: u64 = 3;
const BYTES_OF_ONE_TRANSFER: u64 = (2 * 64 + 16) << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Held {
    /// Documents that the user has open.
    Documents,
    /// Frames and bodies on their way, and the buffers that they leave behind.
    Frames,
    /// Sockets, channels, views and requests. These may have a quarter of the budget.
    Extra,
    /// Documents that nobody has open, and that this user was the last to ask for.
    Idle,
}

/// A part of what one user holds, which is taken away again when it is dropped.
pub struct Holding {
    account: Arc<Account>,
    kind: Held,
    bytes: u64,
}

impl Account {
    /// Holds nothing yet.
    pub fn holding(self: &Arc<Self>, kind: Held) -> Holding {
        Holding { account: self.clone(), kind, bytes: 0 }
    }

    /// Holds something new, if both this user and the server have room for it.
    pub fn hold(self: &Arc<Self>, kind: Held, bytes: u64) -> Result<Holding, Problem> {
        if kind == Held::Extra && !self.shared.ledger.has_room_for(bytes) {
            return Err(self.server_is_full());
        }
        let mut holding = self.holding(kind);
        holding.set(bytes).map(|()| holding)
    }

    fn held(&self, kind: Held) -> u64 {
        self.held[kind as usize].load(Relaxed)
    }

    pub fn is_over_budget(&self) -> bool {
        let budgets = &self.shared.budgets;
        let extra = self.held(Held::Extra);
        extra > budgets.user_extra_memory() || extra + self.documents_and_frames() > budgets.user_memory()
    }

    fn documents_and_frames(&self) -> u64 {
        let is_one_transfer = self.holdings_of_frames.load(Relaxed) <= HOLDINGS_OF_ONE_TRANSFER;
        let exempt = if is_one_transfer { BYTES_OF_ONE_TRANSFER } else { 0 };
        self.held(Held::Documents) + self.held(Held::Frames).saturating_sub(exempt)
    }

    /// Whether this user may bring another large document into memory. Idle ones count here.
    pub fn may_load(&self) -> bool {
        self.documents_and_frames() + self.held(Held::Idle) <= self.shared.budgets.user_memory()
    }

    pub fn out_of_memory(&self) -> Problem {
        self.overloaded(format!(
            "this user holds as much as the server's `user_memory` of {} MiB allows; close some documents, \
             views or connections",
            self.shared.budgets.user_memory() >> 20
        ))
    }

    pub fn server_is_full(&self) -> Problem {
        self.overloaded("the server is short of memory; try again soon".into())
    }

    pub fn out_of_time(&self) -> Problem {
        self.overloaded(format!("{OUT_OF_TIME}; try again soon"))
    }

    pub fn overloaded(&self, message: String) -> Problem {
        self.shared.overloads.inc();
        self.warn(&message);
        Problem::overloaded(message)
    }
}

impl Holding {
    pub fn account(&self) -> &Arc<Account> {
        &self.account
    }

    /// Fails if it has grown and its user is over budget. It is counted all the same, until it is dropped.
    pub fn set(&mut self, bytes: u64) -> Result<(), Problem> {
        if !self.account.is_limited() {
            return Ok(());
        }
        let before = std::mem::replace(&mut self.bytes, bytes);
        self.account.held[self.kind as usize].fetch_add(bytes.wrapping_sub(before), Relaxed);
        if self.kind == Held::Frames {
            let added = u64::from(bytes > 0).wrapping_sub(u64::from(before > 0));
            self.account.holdings_of_frames.fetch_add(added, Relaxed);
        }
        let is_over = bytes > before && self.kind != Held::Idle && self.account.is_over_budget();
        if is_over { Err(self.account.out_of_memory()) } else { Ok(()) }
    }

    /// Whether its user's other holdings of this kind come to more than a quarter of the budget.
    pub fn is_one_too_many(&self) -> bool {
        self.account.held(self.kind) - self.bytes > self.account.shared.budgets.user_memory() / 4
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        drop(self.set(0));
    }
}
