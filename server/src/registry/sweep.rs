//! Retention holds for documents that nobody opens too: this loads those that have work waiting.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;

use super::{Backend, Registry};
use crate::archive::Archive;
use crate::clock::now;
use crate::document::Head;
use crate::names::DocName;
use crate::owner::Command;
use crate::problem::Problem;
use crate::storage::{self, Records, Storage};

const EVERY: Duration = Duration::from_secs(60 * 60);

impl Registry {
    pub async fn keep_sweeping(self: &Arc<Self>) {
        loop {
            if let Err(error) = self.sweep().await {
                tracing::warn!(%error, "cannot look for expired data");
            }
            tokio::time::sleep(EVERY).await;
        }
    }

    async fn sweep(self: &Arc<Self>) -> Result<(), Problem> {
        let registry = self.clone();
        for name in spawn_blocking(move || registry.overdue()).await?? {
            let is_ours = match self.cluster() {
                Some(cluster) => cluster.member().await?.term.is_home_of_idle(&name).await?,
                None => true,
            };
            if is_ours {
                drop(self.get(&name).ask(|reply| Command::Compact { thorough: false, reply }).await);
            }
        }
        Ok(())
    }

    fn overdue(&self) -> storage::Result<Vec<DocName>> {
        let storage: Arc<dyn Storage> = match &self.backend {
            Backend::Alone(sled, _) => sled.clone(),
            Backend::Cluster(cluster) => Arc::new(cluster.unfenced()),
        };
        let mut overdue = Vec::new();
        for document in storage::all_documents(&*storage) {
            let (name, head) = document?;
            // A loaded document looks after itself, and its records may be changing.
            if self.tasks().contains_key(&name) {
                continue;
            }
            let is_overdue = Head::decode(&head).and_then(|head| {
                let archive = Archive::read(&Records { storage: storage.clone(), document: name.clone() })?;
                Ok(head.t > archive.end() || archive.has_expired_data(&self.settings.policy, now()))
            });
            // Loading a damaged one reports it.
            if is_overdue.unwrap_or(true) {
                overdue.push(name);
            }
        }
        Ok(overdue)
    }
}
