//! What a document stores for its automata. docs/storage.md lists the tables.

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;
use std::sync::Arc;

use automata::{EarlierWaits, Program, Waits};
use compactor::{Time, Timestamp};
use serde::{Deserialize, Serialize};

use super::automaton::Automaton;
use super::outbox::Outbox;
use crate::feed::Cursor;
use crate::names::DocName;
use crate::storage::{self, Id, Records, Storage, Table};

/// What a host says of an input or an output that it cannot handle, in either language.
pub(super) const FAULT: &str = "$error";
/// It follows the codes of a trigger's own errors.
const CODE_OF_A_FAULT: u8 = 8;

/// A document's automata and outboxes, by their names and by their webhooks' names.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Residents {
    pub automata: BTreeMap<Arc<str>, Standing>,
    pub outboxes: BTreeMap<Arc<str>, Outbox>,
}

/// Where one automaton stands in one document.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Standing {
    pub progress: Progress,
    /// It has entries to look at, or has been looking at some lately.
    pub is_behind: bool,
    /// Outputs whose updates took too long to go in the batch that had the rest of their advance.
    pub(super) unposted: VecDeque<Emitted>,
    /// How many there have ever been. Together they number the records of both.
    pub violations: u64,
    pub errors: u64,
    pub last_finding: Option<Time>,
    /// The webhook whose outbox is full.
    pub waits_for: Option<Arc<str>>,
    /// Why, if it has been stopped.
    pub stopped: Option<String>,
}

/// The part of a standing that goes with the saved state.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Progress {
    /// Of the automaton whose state it is.
    pub fingerprint: String,
    pub cursor: Cursor,
    /// The time of its last event or timer.
    pub clock: Time,
    /// It acts on no entry up to this timestamp, and on no timer up to this time.
    pub quiet_through: Timestamp,
    pub quiet_until: Time,
    /// Those of its program, and those that it has had as far back as the history goes.
    pub waits: Waits,
    pub earlier_waits: Vec<EarlierWaits>,
    pub live: usize,
    pub timers: usize,
    pub next_timer: Option<Time>,
}

/// An output, with the entry that caused it unless a timer did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Emitted {
    pub name: Arc<str>,
    /// As JSON, which may have numbers that BarQL does not.
    pub value: String,
    pub time: Time,
    pub t: Option<Timestamp>,
    pub author: Option<Arc<str>>,
}

/// The work that a document has for its automata and their webhooks. One that has none has no record, so the table
/// lists what there is to do.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Agenda {
    pub duties: BTreeMap<Arc<str>, Duty>,
    pub outboxes: BTreeMap<Arc<str>, Outbox>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Duty {
    /// When it next has something to do. That is 0 if it is behind.
    pub due: Option<Time>,
    pub timers: usize,
    pub is_stopped: bool,
}

impl Residents {
    pub fn read(records: &Records) -> storage::Result<Self> {
        Ok(records.get(Table::Automata, Id::ONLY)?.unwrap_or_default())
    }

    pub fn check(records: &Records) -> storage::Result<()> {
        Self::read(records)?;
        records.get::<Agenda>(Table::Agenda, Id::ONLY)?;
        for table in [Table::Findings, Table::Outbox] {
            records.scan::<Emitted>(table, Id::all()).try_for_each(|record| record.map(drop))?;
        }
        records.scan::<(usize, String)>(Table::Machines, Id::all()).try_for_each(|record| record.map(drop))
    }

    pub(super) fn agenda(&self) -> Agenda {
        let duty = |standing: &Standing| {
            let Progress { timers, next_timer, .. } = standing.progress;
            let due = if standing.is_behind { Some(Time(0)) } else { next_timer };
            Duty { due: due.filter(|_| standing.can_run()), timers, is_stopped: standing.stopped.is_some() }
        };
        let duties = self.automata.iter().map(|(name, standing)| (name.clone(), duty(standing)));
        let outboxes = self.outboxes.iter().filter(|(_, outbox)| outbox.waiting() > 0);
        Agenda {
            duties: duties.filter(|(_, duty)| *duty != Duty::default()).collect(),
            outboxes: outboxes.map(|(name, outbox)| (name.clone(), outbox.clone())).collect(),
        }
    }

    /// Whether an automaton has work that the agenda may not know of, because the settings have changed.
    pub fn is_overlooked(&self, automaton: &Automaton, head: Timestamp) -> bool {
        self.automata.get(&automaton.name).map_or(automaton.waits_for_key.is_none(), |standing| {
            let Progress { fingerprint, cursor, .. } = &standing.progress;
            let is_unmarked = cursor.revision.t < head && !standing.is_behind;
            let waits_in_vain =
                standing.waits_for.as_ref().is_some_and(|it| automaton.webhooks().all(|own| own != it));
            *fingerprint != automaton.fingerprint()
                || ((is_unmarked || waits_in_vain) && standing.stopped.is_none())
        })
    }
}

impl Agenda {
    pub fn all(storage: &dyn Storage) -> impl Iterator<Item = storage::Result<(DocName, Self)>> {
        storage::readable(storage, Table::Agenda)
    }
}

impl Standing {
    pub(super) fn can_run(&self) -> bool {
        self.stopped.is_none() && self.waits_for.is_none()
    }

    /// Has it make its state afresh from the history, and act only on what comes after this.
    pub(super) fn start_after(&mut self, t: Timestamp, time: Time) {
        let Progress { waits, earlier_waits, clock, .. } = std::mem::take(&mut self.progress);
        self.progress = Progress {
            quiet_through: t,
            quiet_until: time,
            waits,
            earlier_waits,
            clock,
            ..Progress::default()
        };
        self.is_behind = true;
        self.stopped = None;
    }

    pub(super) fn findings(&self) -> u64 {
        self.violations + self.errors
    }

    /// The latest violations and errors, newest first.
    pub fn latest_findings(
        &self,
        records: &Records,
        name: &str,
        count: u64,
    ) -> storage::Result<Vec<Emitted>> {
        let ids = numbered(name, self.findings().saturating_sub(count)..=self.findings());
        let mut findings: Vec<_> = records.scan(Table::Findings, ids).collect::<storage::Result<_>>()?;
        findings.reverse();
        Ok(findings)
    }
}

impl Progress {
    /// The program as it is to run here. A timer that has been set keeps its time, even if the state is made again.
    pub(super) fn adopt(&mut self, program: &Program, history_start: Time) -> Program {
        let waits = std::mem::replace(&mut self.waits, program.waits());
        if waits != self.waits && waits != Waits::default() {
            let until = self.clock.max(self.quiet_until).0 as automata::Time;
            self.earlier_waits.push(EarlierWaits { until, waits });
        }
        self.earlier_waits.retain(|version| version.until >= history_start.0 as automata::Time);
        program.with_earlier_waits(&self.earlier_waits)
    }
}

impl Emitted {
    /// One with the same cause, which says what could not be done.
    pub(super) fn fault(&self, message: String) -> Self {
        Self { name: FAULT.into(), value: value_of_a_fault(&message).to_string(), ..self.clone() }
    }

    pub fn is_a_violation(&self) -> bool {
        *self.name == *automata::Language::Daut.error_name()
    }

    pub fn to_json(&self) -> serde_json::Value {
        let Self { name, value, time, t, author } = self;
        let value: serde_json::Value = serde_json::from_str(value).unwrap_or_default();
        serde_json::json!({"name": name, "value": value, "time": time.to_string(), "t": t, "author": author})
    }
}

pub(super) fn value_of_a_fault(message: &str) -> serde_json::Value {
    serde_json::json!({"code": CODE_OF_A_FAULT, "message": message})
}

/// Ids within one table, for the records of an automaton or an outbox. No name has a `/`.
pub(super) fn numbered(name: &str, numbers: RangeInclusive<u64>) -> RangeInclusive<Id> {
    id_of(name, *numbers.start())..=id_of(name, *numbers.end())
}

pub(super) fn id_of(name: &str, number: u64) -> Id {
    format!("{name}/{number:016x}").as_str().into()
}
