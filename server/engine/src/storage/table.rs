//! The tables that a document has, and the ids of their records.

use std::ops::RangeInclusive;

use compactor::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

/// The numbers are part of the format on disk, and the names of the format of an export.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Table {
    Head = 1,
    Epochs = 2,
    Replicas = 3,
    Receipts = 4,
    Tail = 5,
    Archive = 6,
    Log = 7,
    Snapshots = 8,
    History = 9,
    Marks = 10,
    HistorySnapshots = 11,
    Versions = 12,
    VersionSnapshots = 13,
    Revocations = 14,
    Debts = 15,
    Users = 16,
    Migrated = 17,
    Migration = 18,
    Refusals = 19,
    /// No document has this one: see [`super::memberships`].
    #[serde(skip)]
    Memberships = 20,
    Automata = 21,
    Agenda = 22,
    Machines = 23,
    Findings = 24,
    Outbox = 25,
}

impl Table {
    pub const ALL: [Self; 24] = [
        Self::Head,
        Self::Epochs,
        Self::Replicas,
        Self::Receipts,
        Self::Tail,
        Self::Archive,
        Self::Log,
        Self::Snapshots,
        Self::History,
        Self::Marks,
        Self::HistorySnapshots,
        Self::Versions,
        Self::VersionSnapshots,
        Self::Revocations,
        Self::Debts,
        Self::Users,
        Self::Migrated,
        Self::Migration,
        Self::Refusals,
        Self::Automata,
        Self::Agenda,
        Self::Machines,
        Self::Findings,
        Self::Outbox,
    ];
    /// A name may have a record in these, and no head.
    pub const WITHOUT_A_HEAD: [Self; 2] = [Self::Migration, Self::Debts];

    /// Whether only format 2 of an export or a database has it.
    pub fn needs_format_2(self) -> bool {
        self > Self::Revocations
    }

    /// Whether sequencing writes it. The others change only under a sole hold.
    pub fn changes_without_a_hold(self) -> bool {
        matches!(
            self,
            Self::Head
                | Self::Epochs
                | Self::Replicas
                | Self::Receipts
                | Self::Tail
                | Self::Revocations
                | Self::Debts
                | Self::Users
                | Self::Migrated
                | Self::Automata
                | Self::Agenda
                | Self::Machines
                | Self::Findings
                | Self::Outbox
        )
    }

    fn has_one_record(self) -> bool {
        matches!(
            self,
            Self::Head | Self::Archive | Self::Debts | Self::Migration | Self::Automata | Self::Agenda
        )
    }

    fn is_by_name(self) -> bool {
        matches!(
            self,
            Self::Replicas
                | Self::Receipts
                | Self::Versions
                | Self::VersionSnapshots
                | Self::Users
                | Self::Migrated
                | Self::Refusals
                | Self::Machines
                | Self::Findings
                | Self::Outbox
        )
    }
}

/// A record's id. Within a table none is a prefix of another, so an engine may append to one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(pub Vec<u8>);

impl Id {
    /// The id in a table that has one record.
    pub const ONLY: Self = Self(Vec::new());

    pub fn all() -> RangeInclusive<Self> {
        Self::ONLY..=Self(vec![0xFF; 8])
    }

    pub fn after(timestamp: Timestamp) -> RangeInclusive<Self> {
        timestamp.next().into()..=Timestamp(u64::MAX).into()
    }

    pub fn through(timestamp: Timestamp) -> RangeInclusive<Self> {
        Timestamp::ZERO.into()..=timestamp.into()
    }

    /// Null, a name or a timestamp.
    pub fn to_json(&self, table: Table) -> Json {
        match table.is_by_name() {
            true => self.to_name().into(),
            false => self.to_timestamp().map(|timestamp| timestamp.0).into(),
        }
    }

    pub fn from_json(table: Table, json: &Json) -> Option<Self> {
        match table {
            _ if table.has_one_record() => json.as_null().map(|()| Self::ONLY),
            _ if table.is_by_name() => json.as_str().filter(|name| name.len() <= 256).map(Self::from),
            _ => json.as_u64().map(|timestamp| Timestamp(timestamp).into()),
        }
    }

    pub fn to_timestamp(&self) -> Option<Timestamp> {
        self.0.as_slice().try_into().ok().map(u64::from_be_bytes).map(Timestamp)
    }

    pub fn to_name(&self) -> Option<String> {
        let (_, shifted) = self.0.split_last()?;
        String::from_utf8(shifted.iter().map(|byte| byte.wrapping_sub(1)).collect()).ok()
    }
}

impl From<Timestamp> for Id {
    fn from(timestamp: Timestamp) -> Self {
        Self(timestamp.0.to_be_bytes().into())
    }
}

impl From<&str> for Id {
    /// UTF-8 has no byte 0xFF, so adding one keeps the order and frees zero to end the name.
    fn from(name: &str) -> Self {
        Self(name.bytes().map(|byte| byte + 1).chain([0]).collect())
    }
}
