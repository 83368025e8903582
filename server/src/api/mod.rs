//! What clients talk to: the HTTP [`routes`], and the [`socket`] that carries frames.

mod http;
mod keys;
mod routes;
mod socket;
mod sparql;
mod tokens;

use std::sync::Arc;

use engine::access::Identity;

pub use self::routes::router;
use self::sparql::Queries;
pub use self::sparql::{QUERY_WORKER, query_worker};
pub use self::tokens::{Keys, mint_token};
use crate::runtime::budget::Account;
use crate::runtime::metrics::Metrics;
use crate::runtime::registry::Registry;
use crate::settings::Settings;

/// What every route and socket shares.
pub struct Api {
    pub registry: Arc<Registry>,
    pub keys: Keys,
    pub queries: Arc<Queries>,
}

impl Api {
    pub fn new(registry: Arc<Registry>, keys: Keys) -> Self {
        Self { queries: Queries::new(registry.clone()).into(), registry, keys }
    }

    fn settings(&self) -> &Settings {
        &self.registry.context.settings
    }

    fn account_of(&self, identity: &Identity) -> Arc<Account> {
        self.registry.context.accounts.of(identity.user.as_ref(), identity.grants.admin)
    }

    fn metrics(&self) -> &Metrics {
        &self.registry.context.metrics
    }
}
