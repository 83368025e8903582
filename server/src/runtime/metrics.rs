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

use crate::system::clock::now;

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
    pub left_out_jobs: Counter,
    pub memory_bytes: Gauge,
    pub early_unloads: Counter,
    pub overloads: Counter,
    pub view_updates: Counter,
    pub indexed_entries: Counter,
    pub index_bytes: Gauge,
    pub connections: Gauge,
    pub loaded_documents: Gauge,
    pub relayed_documents: Gauge,
    pub relayed_bytes: Counter,
    pub backup_age: Age,
    pub backup_failures: Counter,
    webhooks: Webhooks,
    automata: Automata,
    registry: Registry,
}

type ByName<M> = Family<[(&'static str, String); 1], M>;

struct Webhooks {
    changes: ByName<Counter>,
    failures: ByName<Counter>,
    pending: ByName<Gauge>,
    lag: ByName<Gauge<f64, AtomicU64>>,
    last_error: ByName<Gauge>,
    waiting_outputs: ByName<Gauge>,
}

struct Automata {
    updates: ByName<Counter>,
    refusals: ByName<Counter>,
    violations: ByName<Counter>,
    errors: ByName<Counter>,
    timers: ByName<Gauge>,
    stopped: ByName<Gauge>,
}

/// Those of one automaton.
pub struct AutomatonMetrics {
    pub updates: Counter,
    pub refusals: Counter,
    pub violations: Counter,
    pub errors: Counter,
    pub timers: Gauge,
    pub stopped: Gauge,
}

/// Those of one webhook.
pub struct WebhookMetrics {
    pub changes: Counter,
    pub failures: Counter,
    pub waiting_outputs: Gauge,
    pub pending: Gauge,
    pub lag: Gauge<f64, AtomicU64>,
    pub last_error: Gauge,
}

impl Metrics {
    pub fn new(makes_backups: bool) -> Self {
        let mut shown = Shown(Registry::with_prefix("laasie"));
        let mut unshown = Shown(Registry::default());
        let backups = if makes_backups { &mut shown } else { &mut unshown };
        Self {
            backup_age: backups.add("backup_age_seconds", "Since the latest backup was begun"),
            backup_failures: backups.add("backup_failures", "Backups that could not be made"),
            commit_seconds: shown
                .seconds("commit_seconds", "From handing a round to storage until it is durable"),
            entries: shown.add("entries", "Updates confirmed"),
            fan_out: shown.register(
                "fan_out",
                "Replicas to which a round of entries went",
                Histogram::new(exponential_buckets(1.0, 4.0, 8)),
            ),
            catch_ups: shown.add("catch_ups", "Documents opened, by replay or by snapshot"),
            catch_up_bytes: shown.add("catch_up_bytes", "Bytes sent to open documents"),
            slow_readers: shown.add("slow_readers", "Channels closed because their socket fell behind"),
            compaction_backlog: shown
                .add("compaction_backlog", "Entries of loaded documents not yet compacted"),
            compaction_seconds: shown.seconds("compaction_seconds", "How long a compaction ran"),
            dropped_plans: shown.add("dropped_plans", "Compactions that failed their check, each a bug"),
            left_out_jobs: shown.add("left_out_jobs", "Compactions whose entries were kept as written"),
            memory_bytes: shown.add("memory_bytes", "Counted against the memory budget"),
            early_unloads: shown.add("early_unloads", "Idle documents unloaded for want of memory"),
            overloads: shown.add("overloads", "Times that a spent budget gave `unavailable`"),
            view_updates: shown.add("view_updates", "Times that a view was brought up to date"),
            indexed_entries: shown
                .add("sparql_indexed_entries", "Entries added to indexes for SPARQL queries"),
            index_bytes: shown.add("sparql_index_bytes", "Taken by the indexes that are kept"),
            connections: shown.add("connections", "Open websockets"),
            loaded_documents: shown.add("loaded_documents", "Documents in memory"),
            relayed_documents: shown
                .add("relayed_documents", "Documents in use here that another server owns"),
            relayed_bytes: shown.add("relayed_bytes", "Bytes received from the owners of those"),
            webhooks: Webhooks {
                changes: shown.add("webhook_changes", "Changes and outputs that this server has delivered"),
                failures: shown.add("webhook_failures", "This server's deliveries that have failed"),
                pending: shown.add("webhook_pending_documents", "Documents with entries yet to be delivered"),
                lag: shown.add("webhook_lag_seconds", "How long the oldest of those entries has waited"),
                last_error: shown.add(
                    "webhook_last_error_timestamp_seconds",
                    "Of the latest failure that has not been put right, or 0",
                ),
                waiting_outputs: shown
                    .add("webhook_waiting_outputs", "Outputs of automata yet to be delivered"),
            },
            automata: Automata {
                updates: shown.add("automaton_updates", "Updates that it has posted on this server"),
                refusals: shown.add("automaton_refusals", "Its updates that this server has refused"),
                violations: shown.add("automaton_violations", "Violations that it has found on this server"),
                errors: shown.add("automaton_errors", "Its `$error`s on this server"),
                timers: shown.add("automaton_timers", "Its timers that have yet to fire"),
                stopped: shown.add("automaton_stopped_documents", "Documents in which it has been stopped"),
            },
            registry: shown.0,
        }
    }

    pub fn of_webhook(&self, name: &str) -> WebhookMetrics {
        let Webhooks { changes, failures, pending, lag, last_error, waiting_outputs } = &self.webhooks;
        let label = [("webhook", name.to_owned())];
        WebhookMetrics {
            changes: changes.get_or_create_owned(&label),
            failures: failures.get_or_create_owned(&label),
            pending: pending.get_or_create_owned(&label),
            lag: lag.get_or_create_owned(&label),
            last_error: last_error.get_or_create_owned(&label),
            waiting_outputs: waiting_outputs.get_or_create_owned(&label),
        }
    }

    pub fn of_automaton(&self, name: &str) -> AutomatonMetrics {
        let Automata { updates, refusals, violations, errors, timers, stopped } = &self.automata;
        let label = [("automaton", name.to_owned())];
        AutomatonMetrics {
            updates: updates.get_or_create_owned(&label),
            refusals: refusals.get_or_create_owned(&label),
            violations: violations.get_or_create_owned(&label),
            errors: errors.get_or_create_owned(&label),
            timers: timers.get_or_create_owned(&label),
            stopped: stopped.get_or_create_owned(&label),
        }
    }

    pub fn encode(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

struct Shown(Registry);

impl Shown {
    fn add<M: Metric + Clone + Default>(&mut self, name: &str, help: &str) -> M {
        self.register(name, help, M::default())
    }

    fn seconds(&mut self, name: &str, help: &str) -> Histogram {
        self.register(name, help, Histogram::new(exponential_buckets(0.00025, 2.0, 16)))
    }

    fn register<M: Metric + Clone>(&mut self, name: &str, help: &str, metric: M) -> M {
        self.0.register(name, help, metric.clone());
        metric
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
pub struct Share {
    gauge: Gauge,
    amount: i64,
}

impl Share {
    pub fn new(gauge: &Gauge, amount: usize) -> Self {
        gauge.inc_by(amount as i64);
        Self { gauge: gauge.clone(), amount: amount as i64 }
    }

    pub fn set(&mut self, amount: usize) {
        self.gauge.inc_by(amount as i64 - self.amount);
        self.amount = amount as i64;
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}
