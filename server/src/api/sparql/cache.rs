//! A worker, and the server's account of the indexes that it keeps.

use std::collections::HashMap;
use std::time::Duration;

use engine::names::DocName;
use prometheus_client::metrics::gauge::Gauge;
use tokio::time::{Instant, sleep};

use super::pages::{Page, Progress};
use super::request::Part;
use super::worker::{Extension, Extent, Failure, IndexId, Order, Worker};

/// Adding a page takes milliseconds, or seconds if one entry is a whole large document.
const LONGEST_CHORE: Duration = Duration::from_secs(60);

pub type Key = (DocName, Part);

pub struct Cache {
    pub worker: Worker,
    /// When its latest query began. Nothing, if it has had none.
    pub used: Option<Instant>,
    kept: HashMap<Key, Kept>,
    /// Those that the query in hand does not need, the least recently used last.
    spare: Vec<Key>,
    next_id: IndexId,
    memory: u64,
    /// The memory of all caches together.
    gauge: Gauge,
}

pub struct Kept {
    pub id: IndexId,
    pub extent: Extent,
    pub progress: Option<Progress>,
    used: Option<Instant>,
}

impl Cache {
    pub fn new(worker: Worker, gauge: Gauge) -> Self {
        Self { worker, used: None, kept: HashMap::new(), spare: Vec::new(), next_id: 0, memory: 0, gauge }
    }

    pub fn get(&self, key: &Key) -> Option<&Kept> {
        self.kept.get(key)
    }

    pub fn memory(&self) -> u64 {
        self.memory
    }

    /// The bytes of the indexes for which `is_wanted` holds.
    pub fn memory_of(&self, is_wanted: impl Fn(&Key) -> bool) -> u64 {
        self.kept.iter().filter(|(key, _)| is_wanted(key)).map(|(_, kept)| kept.extent.memory).sum()
    }

    pub fn has_spare(&self) -> bool {
        !self.spare.is_empty()
    }

    /// Says which indexes the next query needs.
    pub fn reserve(&mut self, keys: impl Iterator<Item = Key>) {
        self.used = Some(Instant::now());
        for key in keys {
            self.kept.entry(key).and_modify(|kept| kept.used = self.used);
        }
        self.spare =
            self.kept.iter().filter(|(_, kept)| kept.used != self.used).map(|(key, _)| key.clone()).collect();
        self.spare.sort_by_cached_key(|key| std::cmp::Reverse(self.kept[key].used));
    }

    /// Returns how many entries the page added.
    pub async fn extend(&mut self, key: &Key, page: Page) -> Result<u64, Failure> {
        if page.starts_afresh {
            self.forget(vec![key.clone()]).await?;
        }
        let kept = self.kept.entry(key.clone()).or_insert_with(|| {
            self.next_id += 1;
            Kept { id: self.next_id, extent: Extent::default(), progress: None, used: self.used }
        });
        // If this fails the index has an unknown part of the page, and with no progress it is made afresh.
        kept.progress = None;
        let order =
            Order::Extend(Extension { index: kept.id, between: page.between, revocations: page.revocations });
        let (extent, _) = self.worker.ask(&order, page.blocks, sleep(LONGEST_CHORE), Duration::ZERO).await?;
        let before = std::mem::replace(&mut kept.extent, extent);
        kept.progress = page.progress;
        self.set_memory(self.memory - before.memory + extent.memory);
        Ok(extent.entries - before.entries)
    }

    /// Drops spare indexes until all together take at most `memory`, or there are no more.
    pub async fn shrink_to(&mut self, memory: u64) -> Result<(), Failure> {
        let mut unwanted = Vec::new();
        let mut left = self.memory;
        while let Some(key) = self.spare.pop_if(|_| left > memory) {
            left -= self.kept[&key].extent.memory;
            unwanted.push(key);
        }
        self.forget(unwanted).await
    }

    /// Drops the indexes that no later query could use.
    pub async fn tidy(&mut self) -> Result<(), Failure> {
        self.spare.clear();
        let useless = self.kept.iter().filter(|(_, kept)| kept.progress.is_none());
        self.forget(useless.map(|(key, _)| key.clone()).collect()).await
    }

    async fn forget(&mut self, keys: Vec<Key>) -> Result<(), Failure> {
        let gone: Vec<Kept> = keys.iter().filter_map(|key| self.kept.remove(key)).collect();
        if !gone.is_empty() {
            self.set_memory(self.memory - gone.iter().map(|kept| kept.extent.memory).sum::<u64>());
            let order = Order::Forget(gone.iter().map(|kept| kept.id).collect());
            self.worker.ask::<()>(&order, Vec::new(), sleep(LONGEST_CHORE), Duration::ZERO).await?;
        }
        Ok(())
    }

    fn set_memory(&mut self, memory: u64) {
        self.gauge.inc_by(memory.cast_signed() - self.memory.cast_signed());
        self.memory = memory;
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        self.set_memory(0);
    }
}
