//! Finding the documents of a query, and reading their entries.

use std::sync::Arc;

use engine::access::name_matches;
use engine::names::DocName;
use engine::problem::Problem;
use engine::reading::{Head, Past};
use engine::selection::prefix_of;
use engine::storage::{self, Records, Storage};

use super::request::Documents;
use crate::runtime::owner::Handle;
use crate::runtime::registry::{Backend, Registry};
use crate::system::threads::{free, unblock};

pub struct Listed {
    pub name: DocName,
    /// If it is known without reading the document.
    pub head: Option<Head>,
}

pub enum Sources {
    One(Arc<Handle>),
    /// sled cannot show one moment, so each document's owner does.
    Owners(Arc<Registry>),
    /// The database at one moment. No document is loaded, and no other server is asked.
    Frozen(Arc<dyn Storage>),
}

pub enum Source {
    Owner(Arc<Handle>),
    Frozen(Arc<Past>),
}

impl Sources {
    pub async fn find(
        registry: &Arc<Registry>,
        documents: &Documents,
    ) -> Result<(Self, Vec<Listed>), Problem> {
        let patterns = match documents {
            Documents::One(name, document) => {
                return Ok((Self::One(document.clone()), vec![Listed { name: name.clone(), head: None }]));
            }
            Documents::Matching(patterns) => patterns.clone(),
        };
        let registry = registry.clone();
        unblock(move || match &registry.backend {
            Backend::Alone { sled, .. } => {
                list(&**sled, &patterns).map(|it| (Self::Owners(registry.clone()), it))
            }
            Backend::Cluster(cluster) => {
                let frozen = Arc::new(cluster.frozen()?);
                list(&*frozen, &patterns).map(|listed| (Self::Frozen(frozen), listed))
            }
        })
        .await
    }

    pub async fn open(&self, name: &DocName) -> Result<Source, Problem> {
        Ok(match self {
            Self::One(document) => Source::Owner(document.clone()),
            Self::Owners(registry) => Source::Owner(registry.get(name)),
            Self::Frozen(storage) => {
                let records = Records { storage: storage.clone(), document: name.clone() };
                Source::Frozen(unblock(move || Past::read(records)).await?.into())
            }
        })
    }
}

impl Drop for Sources {
    /// Ending the transaction blocks.
    fn drop(&mut self) {
        if let Self::Frozen(storage) = self {
            let nothing: Arc<dyn Storage> = Arc::new(storage::Memory::default());
            free(std::mem::replace(storage, nothing), u64::MAX);
        }
    }
}

impl Source {
    /// Through an owner, each call sees the document as it then is.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Past) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        match self {
            Self::Owner(document) => document.read(|reading| read(reading)).await,
            Self::Frozen(past) => {
                let past = past.clone();
                unblock(move || read(&past)).await
            }
        }
    }
}

/// In the order of their names, each once.
fn list(storage: &dyn Storage, patterns: &[String]) -> storage::Result<Vec<Listed>> {
    let mut listed = Vec::new();
    for pattern in patterns {
        let prefix = prefix_of(pattern);
        for document in storage::documents_starting_with(storage, prefix, None) {
            let (name, head) = document?;
            if name_matches(pattern, name.as_str()) {
                listed.push(Listed { name, head: Some(Head::decode(&head)?) });
            }
        }
    }
    listed.sort_by(|a, b| a.name.cmp(&b.name));
    listed.dedup_by(|a, b| a.name == b.name);
    Ok(listed)
}
