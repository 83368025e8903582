//! How much memory and time there is, for the server and for each user.

use crate::system::memory::total_memory;

#[derive(Clone, Copy, Debug)]
pub struct Budgets {
    pub(super) memory: Option<u64>,
    pub(super) user_memory: Option<u64>,
    /// In cores.
    pub user_cpu: f64,
}

impl Default for Budgets {
    fn default() -> Self {
        Self { memory: None, user_memory: None, user_cpu: 0.5 }
    }
}

impl Budgets {
    pub fn memory(&self) -> u64 {
        self.memory.unwrap_or_else(|| total_memory() / 4 * 3)
    }

    /// Work in progress can take a few times as much again.
    pub fn user_memory(&self) -> u64 {
        self.user_memory.unwrap_or_else(|| (self.memory() / 6).min(1 << 30)).min(self.memory())
    }

    /// The part of that which may be in anything but documents.
    pub fn user_extra_memory(&self) -> u64 {
        self.user_memory() / 4
    }

    /// A larger document would leave its user no room for anything else.
    pub fn document_memory(&self) -> u64 {
        self.user_memory() - self.user_extra_memory()
    }

    pub fn view_memory(&self) -> u64 {
        self.user_extra_memory() / 4 * 3
    }

    /// How many replicas of one document a user may have open. Each is a little work for every round.
    pub fn replicas_per_user(&self) -> usize {
        (self.user_memory() >> 19).max(64) as usize
    }
}
