//! What `/metrics` shows. No label holds anything that a user wrote.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use compactor::Time;
use prometheus_client::encoding::{EncodeMetric, MetricEncoder};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::clock::now;

type ByKind = Family<[(&'static str, &'static str); 1], Counter>;

pub struct Metrics {
    pub commit_seconds: Histogram,
    pub entries: Counter,
    pub fan_out: Histogram,
    pub catch_ups: ByKind,
    pub catch_up_bytes: ByKind,
    pub slow_readers: Counter,
    pub compaction_backlog: Gauge,
    pub compaction_seconds: Histogram,
    pub dropped_plans: Counter,
    pub view_updates: Counter,
    pub connections: Gauge,
    pub loaded_documents: Gauge,
    pub relayed_documents: Gauge,
    pub relayed_bytes: Counter,
    pub backup_age: Age,
    pub backup_failures: Counter,
    registry: Registry,
}

impl Metrics {
    pub fn new(makes_backups: bool) -> Self {
        fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
            registry.register(name, help, metric.clone());
            metric
        }
        let seconds = || Histogram::new(exponential_buckets(0.00025, 2.0, 16));
        let mut registry = Registry::with_prefix("laasie");
        let backup_age = Age::default();
        let backup_failures = Counter::default();
        if makes_backups {
            registry.register("backup_age_seconds", "Since the latest backup was begun", backup_age.clone());
            registry.register("backup_failures", "Backups that could not be made", backup_failures.clone());
        }
        let r = &mut registry;
        Self {
            backup_age,
            backup_failures,
            commit_seconds: add(
                r,
                "commit_seconds",
                "From handing a round to storage until it is durable",
                seconds(),
            ),
            entries: add(r, "entries", "Updates confirmed", Counter::default()),
            fan_out: add(
                r,
                "fan_out",
                "Replicas to which a round of entries went",
                Histogram::new(exponential_buckets(1.0, 4.0, 8)),
            ),
            catch_ups: add(r, "catch_ups", "Documents opened, by replay or by snapshot", ByKind::default()),
            catch_up_bytes: add(r, "catch_up_bytes", "Bytes sent to open documents", ByKind::default()),
            slow_readers: add(
                r,
                "slow_readers",
                "Channels closed because their socket fell behind",
                Counter::default(),
            ),
            compaction_backlog: add(
                r,
                "compaction_backlog",
                "Entries of loaded documents not yet compacted",
                Gauge::default(),
            ),
            compaction_seconds: add(r, "compaction_seconds", "How long a compaction ran", seconds()),
            dropped_plans: add(
                r,
                "dropped_plans",
                "Compactions that failed their check, each a bug",
                Counter::default(),
            ),
            view_updates: add(
                r,
                "view_updates",
                "Times that a view was brought up to date",
                Counter::default(),
            ),
            connections: add(r, "connections", "Open websockets", Gauge::default()),
            loaded_documents: add(r, "loaded_documents", "Documents in memory", Gauge::default()),
            relayed_documents: add(
                r,
                "relayed_documents",
                "Documents in use here that another server owns",
                Gauge::default(),
            ),
            relayed_bytes: add(
                r,
                "relayed_bytes",
                "Bytes received from the owners of those",
                Counter::default(),
            ),
            registry,
        }
    }

    pub fn encode(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

/// A gauge of the seconds since something happened, which is infinite until it has.
#[derive(Clone, Debug, Default)]
pub struct Age(Arc<AtomicU64>);

impl Age {
    pub fn count_from(&self, time: Option<Time>) {
        self.0.store(time.unwrap_or_default().0, Ordering::Relaxed);
    }
}

impl EncodeMetric for Age {
    fn encode(&self, mut encoder: MetricEncoder) -> fmt::Result {
        encoder.encode_gauge(&match self.0.load(Ordering::Relaxed) {
            0 => f64::INFINITY,
            time => Time(time).age(now()).as_secs_f64(),
        })
    }

    fn metric_type(&self) -> MetricType {
        MetricType::Gauge
    }
}

/// One holder's part of a gauge, which it takes away again when it is dropped.
pub struct Share(Gauge, i64);

impl Share {
    pub fn new(gauge: &Gauge, amount: usize) -> Self {
        gauge.inc_by(amount as i64);
        Self(gauge.clone(), amount as i64)
    }

    pub fn set(&mut self, amount: usize) {
        self.0.inc_by(amount as i64 - std::mem::replace(&mut self.1, amount as i64));
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}
