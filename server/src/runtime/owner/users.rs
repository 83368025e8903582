//! The users who have a document open. It counts against the memory of each of them.

use std::collections::HashMap;
use std::sync::Arc;

use engine::problem::Problem;

use crate::runtime::budget::{Account, Held, Holding};
use crate::settings::Budgets;

pub(super) struct Users {
    budgets: Budgets,
    /// What the document counts as.
    bytes: u64,
    users: HashMap<Arc<str>, User>,
}

struct User {
    holding: Holding,
    replicas: usize,
    views: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Follows {
    Replica,
    View,
}

impl Users {
    pub fn new(budgets: Budgets) -> Self {
        Self { budgets, bytes: super::footprint::OVERHEAD, users: HashMap::new() }
    }

    /// Fails if the user has no room for the document, or for another replica of it.
    pub fn add(&mut self, account: &Arc<Account>, follows: Follows) -> Result<(), Problem> {
        let Some(name) = account.user() else { return Ok(()) };
        if !self.users.contains_key(name) {
            let holding = account.hold(Held::Documents, self.bytes)?;
            self.users.insert(name.clone(), User { holding, replicas: 0, views: 0 });
        }
        let most = self.budgets.replicas_per_user();
        match (self.users.get_mut(name), follows) {
            (Some(user), Follows::Replica) if user.replicas >= most => {
                let message = format!("this user has {most} replicas of this document open; close some");
                return Err(account.overloaded(message));
            }
            (Some(user), Follows::Replica) => user.replicas += 1,
            (Some(user), Follows::View) => user.views += 1,
            (None, _) => {}
        }
        Ok(())
    }

    pub fn remove(&mut self, account: &Account, follows: Follows) {
        let Some((name, user)) = account.user().and_then(|name| Some((name, self.users.get_mut(name)?)))
        else {
            return;
        };
        match follows {
            Follows::Replica => user.replicas -= 1,
            Follows::View => user.views -= 1,
        }
        if user.replicas + user.views == 0 {
            self.users.remove(name);
        }
    }

    /// Gives the users who have no room for what the document has grown to, each with what to tell them.
    pub fn resize(&mut self, bytes: u64) -> HashMap<Arc<str>, Problem> {
        // So that any one document can be opened, even if it is from before the limit was lowered.
        self.bytes = bytes.min(self.budgets.document_memory());
        let outcomes = self.users.iter_mut().map(|(name, user)| (name, user.holding.set(self.bytes)));
        outcomes.filter_map(|(name, outcome)| Some((name.clone(), outcome.err()?))).collect()
    }
}
