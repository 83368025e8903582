//! The documents that work across many is for, found by their names without loading any.

use std::collections::BTreeSet;

use crate::access::{Identity, Rulebook, name_matches};
use crate::names::DocName;
use crate::storage::{self, Storage, memberships};

/// Those that match a pattern, and in which someone may have a role.
#[derive(Clone)]
pub struct Selection {
    pattern: String,
    /// Each document that matches one of these may be theirs, …
    reach: Vec<String>,
    /// … and so may each that lists this user.
    member: Option<std::sync::Arc<str>>,
}

impl Selection {
    pub fn all(pattern: &str) -> Self {
        Self { pattern: pattern.to_owned(), reach: vec!["*".into()], member: None }
    }

    pub fn of(identity: &Identity, pattern: &str, rulebook: &Rulebook) -> Self {
        if identity.grants.admin {
            return Self::all(pattern);
        }
        let unindexed = rulebook.members.iter().filter(|members| members.users.is_none());
        let reach = identity.grants.roles.keys().chain(unindexed.map(|members| &members.docs));
        let member = identity.user.clone().filter(|_| rulebook.has_users());
        Self { pattern: pattern.to_owned(), reach: reach.cloned().collect(), member }
    }

    pub fn uses_the_index(&self) -> bool {
        self.member.is_some()
    }

    /// The next names, in order. Fewer than `count` means that there are no more.
    pub fn after(
        &self,
        storage: &dyn Storage,
        after: Option<&DocName>,
        count: usize,
    ) -> storage::Result<Vec<DocName>> {
        let mut found = BTreeSet::new();
        let mut take = |names: &mut dyn Iterator<Item = storage::Result<DocName>>, reach: &str| {
            let is_wanted = |name: &DocName| {
                Some(name) > after && [&self.pattern, reach].iter().all(|it| name_matches(it, name.as_str()))
            };
            for name in names.filter(|name| name.as_ref().map_or(true, is_wanted)).take(count) {
                found.insert(name?);
            }
            storage::Result::Ok(())
        };
        let wanted = prefix_of(&self.pattern);
        for reach in &self.reach {
            let (shorter, longer) = if prefix_of(reach).len() < wanted.len() {
                (prefix_of(reach), wanted)
            } else {
                (wanted, prefix_of(reach))
            };
            if longer.starts_with(shorter) {
                let documents = storage::documents_starting_with(storage, longer, after);
                take(&mut documents.map(|document| Ok(document?.0)), reach)?;
            }
        }
        if let Some(user) = &self.member {
            let listed =
                memberships::documents_of(storage, user, after.map_or(wanted, |it| it.as_str().max(wanted)));
            take(
                &mut listed
                    .take_while(|name| name.as_ref().map_or(true, |it| it.as_str().starts_with(wanted))),
                "*",
            )?;
        }
        Ok(found.into_iter().take(count).collect())
    }
}

/// What every name that matches a pattern begins with.
pub fn prefix_of(pattern: &str) -> &str {
    pattern.split('*').next().unwrap_or_default()
}
