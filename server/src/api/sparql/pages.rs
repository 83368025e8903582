//! What an index lacks of its document, read a page at a time so that no hold lasts long.

use compactor::{Time, Timestamp, Timestamps};
use engine::archive::Size;
use engine::names::Epoch;
use engine::problem::Problem;
use engine::reading::{Head, Past};
use engine::revoke::Revocation;
use engine::storage::{self, Table, blocks};
use sparql::Revocations;

use crate::api::http::range::Range;

pub const NARROW: &str = "narrow it with `from` and `to`";
const PAGE_BYTES: usize = 512 << 10;
/// Compaction rewrites the replay log, so all of it must be read at one moment.
const MOST_LOG_BYTES: u64 = 32 << 20;

/// How much of a history an index has.
#[derive(Clone)]
pub struct Progress {
    /// It has the entries after this, up to `end`.
    since: Timestamp,
    end: Timestamp,
    /// The document's head when the last page was read. The index knows of the revocations up to it.
    head: Timestamp,
    head_time: Time,
    /// With the head, it names the history.
    epoch: Option<Epoch>,
    /// Whether that page left nothing in range.
    is_complete: bool,
}

pub struct Page {
    /// The index is of another history or begins elsewhere, and this is the first page of a new one.
    pub starts_afresh: bool,
    /// A line each.
    pub blocks: Vec<u8>,
    /// Which of their entries are wanted, unless all are.
    pub between: Option<(Timestamp, Timestamp)>,
    pub revocations: Option<Revocations>,
    /// With this page added. An index of the replay log has none, since it cannot be extended.
    pub progress: Option<Progress>,
}

impl Progress {
    /// Whether the document still has the head at which the index had all that was in range. A history
    /// that was erased and written again has other times.
    pub fn is_at(&self, head: &Head) -> bool {
        self.is_complete && self.head == head.t && self.head_time == head.time
    }

    /// Whether the index has all that the document had in range at that head.
    pub fn covers(&self, head: Timestamp) -> bool {
        self.is_complete || self.end >= head
    }

    pub fn head(&self) -> Timestamp {
        self.head
    }

    fn is_of(&self, past: &Past) -> bool {
        self.head <= past.head.t && self.epoch.as_ref() == past.epoch_at(self.head)
    }
}

/// `progress` is that of an index from an earlier query, unless `is_under_way`.
pub fn of_history(
    past: &Past,
    range: Range,
    progress: Option<Progress>,
    is_under_way: bool,
    most_entries: Option<u64>,
) -> Result<Page, Problem> {
    let (since, to) = range.bounds(past);
    check_count(since, to, most_entries)?;
    // Entries that expire while an index is being made stay in it for one query, or it might never be done.
    let begins_rightly =
        |it: &Progress| it.since == since || (is_under_way && (it.since..=it.end).contains(&since));
    let kept = progress.filter(|it| it.is_of(past) && begins_rightly(it));
    if !is_under_way {
        past.check_retained(since)?;
    }

    let after = kept.as_ref().map_or(since, |kept| kept.end);
    let mut lines = Vec::new();
    let mut end = after;
    let mut blocks = past.history_blocks(after)?;
    while end < to && lines.len() < PAGE_BYTES {
        let missing = || past.records.damaged(Table::History, format!("entry {} is missing", end.next()));
        let block = blocks.next().ok_or_else(missing)??;
        append(&mut lines, &block);
        end = block.last.min(to);
    }
    let known = kept.as_ref().map_or(since, |kept| kept.head);
    Ok(Page {
        starts_afresh: kept.is_none(),
        blocks: lines,
        between: Some((after, end)),
        revocations: Revocation::any_after(past, known)?.then(|| revocations(past)).transpose()?,
        progress: Some(Progress {
            since: kept.map_or(since, |kept| kept.since),
            end,
            epoch: past.epoch_at(past.head.t).cloned(),
            head: past.head.t,
            head_time: past.head.time,
            is_complete: end == to,
        }),
    })
}

pub fn of_log(past: &Past, range: Range, most_entries: Option<u64>) -> Result<Page, Problem> {
    let mut entries = Vec::new();
    let mut size = Size::default();
    for entry in range.log(past) {
        let entry = entry?;
        size = [size, Size::of(&entry)].into_iter().sum();
        if size.bytes > MOST_LOG_BYTES || most_entries.is_some_and(|most| size.entries > most) {
            let message =
                format!("the replay log is too large to load from {} on; {NARROW}", entry.timestamp);
            return Err(Problem::limit("sparql_entries", message));
        }
        entries.push(entry);
    }
    let mut lines = Vec::new();
    for block in blocks::gather(entries.into_iter()) {
        append(&mut lines, &block);
    }
    Ok(Page { starts_afresh: true, blocks: lines, between: None, revocations: None, progress: None })
}

fn append(lines: &mut Vec<u8>, block: &blocks::Block) {
    lines.extend_from_slice(block.json.as_bytes());
    lines.push(b'\n');
}

fn check_count(since: Timestamp, to: Timestamp, most: Option<u64>) -> Result<(), Problem> {
    let count = to.0 - since.0;
    let Some(most) = most.filter(|&most| count > most) else { return Ok(()) };
    let from = to.0 - most + 1;
    let message = format!(
        "{count} entries are in range, over the {most} that one query may cover; {NARROW}; \
         the latest that fit are from={from}&to={to}"
    );
    Err(Problem::limit("sparql_entries", message))
}

fn revocations(past: &Past) -> storage::Result<Revocations> {
    let all = Revocation::all(past)?;
    let revoked: Timestamps = all.iter().flat_map(|revocation| revocation.revoked.ranges()).collect();
    Ok(Revocations {
        revoked: revoked.ranges().collect(),
        dropped: Revocation::dropped(&all).ranges().collect(),
    })
}
