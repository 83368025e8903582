//! A document's entries at one durable moment, without its state.

use std::collections::BTreeMap;
use std::sync::Arc;

use compactor::{Entry, Stamp, Time, Timestamp};
use serde::{Deserialize, Serialize};

use crate::access::Mask;
use crate::archive::{Archive, Mark};
use crate::epochs::Epochs;
use crate::names::{Epoch, RunId};
use crate::problem::{Code, Problem};
use crate::revision::Revision;
use crate::storage::blocks::{self, Block};
use crate::storage::{self, Id, Records, Table};
use crate::tail::{Stretch, Tail};

#[derive(Clone)]
pub struct Past {
    pub records: Records,
    pub head: Head,
    pub archive: Arc<Archive>,
    pub(crate) tail: Tail,
    pub(crate) epochs: Epochs,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub t: Timestamp,
    /// The last entry's. Times never go backwards, even if the clock does.
    pub time: Time,
    /// No later entry has an earlier time than this either. An automaton's timers rely on that.
    #[serde(default, skip_serializing_if = "is_the_epoch")]
    pub(crate) floor: Time,
    /// About how many bytes the state is as JSON.
    pub size: u64,
    /// The last timestamp written by a replica whose record has expired.
    pub(crate) forgotten: Timestamp,
    /// The same for each user whose records were dropped early, to keep within their share.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) evicted: BTreeMap<Arc<str>, Timestamp>,
    /// The latest timestamp that a replica may have, of those whose records have gone in either way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) lapsed: Option<Timestamp>,
    /// The run of the server that has begun a job, and has yet to end it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) compacting: Option<RunId>,
    /// Whether any update has had extended forms. Only format 2 of an export or a database can hold those.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) extended: bool,
    /// Which collections its records of users are of, by their fingerprint.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub users: Option<u32>,
}

fn is_the_epoch(time: &Time) -> bool {
    *time == Time::default()
}

impl Head {
    pub fn next_stamp<'a>(&self, author: &'a Arc<str>, now: Time) -> Stamp<'a> {
        Stamp { timestamp: self.t.next(), time: self.time.max(self.floor).max(now), author }
    }

    pub fn decode(record: &[u8]) -> storage::Result<Self> {
        serde_json::from_slice(record)
            .map_err(|error| storage::Error::Damaged(format!("a document's head: {error}")))
    }
}

impl Past {
    /// From records that stand still, without loading the document.
    pub fn read(records: Records) -> storage::Result<Self> {
        let archive = Archive::read(&records)?;
        let mut tail = Tail::default();
        for entries in records.rounds(archive.end()) {
            tail.extend(Stretch::of(&entries?, 0));
        }
        Ok(Self {
            head: records.get(Table::Head, Id::ONLY)?.unwrap_or_default(),
            tail,
            epochs: Epochs::read(&records)?,
            archive: archive.into(),
            records,
        })
    }

    /// Whether the document has been erased since an earlier reading.
    pub fn was_erased_since(&self, earlier: &Self) -> bool {
        self.epochs.first() != earlier.epochs.first()
    }

    /// The epoch in which an entry was written.
    pub fn epoch_at(&self, timestamp: Timestamp) -> Option<&Epoch> {
        self.epochs.at(timestamp)
    }

    pub fn revision_at(&self, timestamp: Timestamp, mask: Option<&Mask>) -> Revision {
        Revision::new(timestamp, self.epoch_at(timestamp), mask)
    }

    /// The timestamp of a revision, if that is of this history and was shown under this mask.
    pub fn find(&self, revision: &Revision, mask: Option<&Mask>) -> Result<Timestamp, Problem> {
        // The empty state has no epoch, but a cursor inside the first entry has that entry's.
        let t = revision.t.max(Timestamp::ZERO.next());
        let own = (t <= self.head.t).then(|| self.revision_at(t, mask));
        revision.check_against(own).map_err(|problem| match problem.code {
            Code::Expired => problem.with_earliest(self.archive.history.start.t),
            _ => problem,
        })?;
        self.check_reached(revision.t).map(|()| revision.t)
    }

    /// The replay log after `since`.
    pub fn log(&self, since: Timestamp) -> Result<impl Iterator<Item = storage::Result<Entry>>, Problem> {
        self.check_reached(since)?;
        if !self.archive.is_recoverable(since) {
            let why = match since < self.archive.base {
                true => format!("it is before the checkpoint at {}", self.archive.base),
                false => "compaction has moved an update across it".to_owned(),
            };
            let message = format!("the log cannot be replayed from {since}: {why}; get the document instead");
            return Err(Problem::new(Code::Unrecoverable, message).with_earliest(self.archive.base));
        }
        Ok(self.log_entries(since))
    }

    /// The log's entries after `since`, whether or not they can be replayed from there.
    pub fn log_entries(&self, since: Timestamp) -> impl Iterator<Item = storage::Result<Entry>> {
        self.archive.log(&self.records, since).chain(self.tail.after(since).map(Ok))
    }

    /// Those entries have at least this many bytes. Finding out reads none of them.
    pub(super) fn least_log_bytes(&self, since: Timestamp) -> u64 {
        self.archive.least_bytes_after(since) + self.tail.least_bytes_after(since)
    }

    /// The entries after `since`, as they were sequenced.
    pub fn history(&self, since: Timestamp) -> Result<impl Iterator<Item = storage::Result<Entry>>, Problem> {
        self.check_retained(since)?;
        let mut stored = self.records.entries(Table::History, since);
        let archived =
            (since.0..self.archive.end().0).map(move |before| match stored.next().transpose()? {
                Some(entry) if entry.timestamp.previous().0 == before => Ok(entry),
                _ => Err(self.records.damaged(Table::History, format!("entry {} is missing", before + 1))),
            });
        Ok(archived.chain(self.tail.after(since).map(Ok)))
    }

    /// The same for a reader who will decode them. The first block may begin earlier, and nothing here
    /// notices one that is missing.
    pub fn history_blocks(
        &self,
        since: Timestamp,
    ) -> Result<impl Iterator<Item = storage::Result<Block>>, Problem> {
        self.check_retained(since)?;
        let archived = (since < self.archive.end()).then(|| self.records.blocks(Table::History, since));
        Ok(archived.into_iter().flatten().chain(blocks::gather(self.tail.after(since)).map(Ok)))
    }

    /// What the head was at a time.
    pub fn timestamp_at(&self, time: Time) -> Result<Timestamp, Problem> {
        let start = self.archive.history.start;
        if time >= self.head.time {
            return Ok(self.head.t);
        } else if time < start.time {
            return Err(self.expired());
        }
        let mut found = self.last_mark(|mark| mark.time <= time)?.t;
        for entry in self.history(found)? {
            match entry? {
                later if later.time > time => break,
                earlier => found = earlier.timestamp,
            }
        }
        Ok(found)
    }

    pub(super) fn last_mark(&self, is_early_enough: impl Fn(&Mark) -> bool) -> storage::Result<Mark> {
        let start = self.archive.history.start;
        let marks = self.records.scan::<Mark>(Table::Marks, Id::after(start.t));
        marks.take_while(|mark| mark.as_ref().map_or(true, &is_early_enough)).try_fold(start, |_, mark| mark)
    }

    pub(super) fn check_reached(&self, timestamp: Timestamp) -> Result<(), Problem> {
        match timestamp <= self.head.t {
            true => Ok(()),
            false => Err(Problem::new(
                Code::Invalid,
                format!("{timestamp} is after the head, which is {}", self.head.t),
            )),
        }
    }

    pub fn check_retained(&self, timestamp: Timestamp) -> Result<(), Problem> {
        if timestamp < self.archive.history.start.t { Err(self.expired()) } else { Ok(()) }
    }

    fn expired(&self) -> Problem {
        let Mark { t, time } = self.archive.history.start;
        let message =
            format!("the history goes back only to the state at {t} ({time}), and the entries after it");
        Problem::new(Code::Expired, message).with_earliest(t)
    }
}
