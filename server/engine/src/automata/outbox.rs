//! The outputs that a document has yet to deliver to one webhook.

use std::sync::Arc;

use compactor::Time;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::records::{Emitted, id_of, numbered};
use crate::json::json;
use crate::names::Epoch;
use crate::storage::{self, Batch, Records, Table};
use crate::webhooks::{MOST_BYTES_PER_MESSAGE, MOST_PER_MESSAGE, Message};

/// With this much waiting, the automata that send to the webhook wait too.
const MOST_WAITING: u64 = 10_000;
const MOST_BYTES_WAITING: u64 = 16 << 20;

/// Its outputs are records of their own, numbered from `first` up to `next`.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Outbox {
    /// The epoch in which it was made, which tells it from the one that comes after an erase.
    made_in: Option<Epoch>,
    first: u64,
    next: u64,
    bytes: u64,
    /// None of those that wait is older.
    pub since: Time,
    /// Of the last try, if that failed.
    pub failure: Option<FailedTry>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FailedTry {
    pub time: Time,
    pub message: String,
}

#[derive(Serialize, Deserialize)]
struct Letter {
    id: Arc<str>,
    automaton: Arc<str>,
    #[serde(flatten)]
    output: Emitted,
}

/// One message, and the outputs that it has.
#[derive(Clone)]
pub struct Mail {
    pub message: Message,
    made_in: Option<Epoch>,
    numbers: std::ops::Range<u64>,
    bytes: u64,
    /// The time of the last of them.
    until: Time,
}

impl Outbox {
    pub fn waiting(&self) -> u64 {
        self.next.saturating_sub(self.first)
    }

    pub(super) fn is_full(&self) -> bool {
        self.waiting() >= MOST_WAITING || self.bytes >= MOST_BYTES_WAITING
    }

    /// The `epoch` tells this output from the one that has its number after an erase or a restore.
    pub(super) fn add(
        &mut self,
        webhook: &str,
        automaton: &Arc<str>,
        output: Emitted,
        epoch: Option<&Epoch>,
        batch: &mut Batch,
    ) {
        self.made_in = self.made_in.take().or(epoch.cloned());
        let id = Uuid::new_v5(&Uuid::nil(), json(&(epoch, webhook, self.next, output.time)).as_bytes());
        if self.waiting() == 0 {
            self.since = output.time;
        }
        self.bytes += output.value.len() as u64;
        let letter = Letter { id: id.simple().to_string().into(), automaton: automaton.clone(), output };
        batch.put(Table::Outbox, id_of(webhook, self.next), &letter);
        self.next += 1;
    }

    /// Nothing, if it is empty.
    pub fn next_mail(&self, records: &Records, webhook: &str) -> storage::Result<Option<Mail>> {
        let count = self.waiting().min(MOST_PER_MESSAGE as u64);
        if count == 0 {
            return Ok(None);
        }
        let mut outputs = Vec::new();
        let mut bytes = 0;
        let mut length = 0;
        let mut until = self.since;
        for letter in records.scan(Table::Outbox, numbered(webhook, self.first..=self.first + count - 1)) {
            let Letter { id, automaton, output } = letter?;
            bytes += output.value.len() as u64;
            until = output.time;
            let mut output = output.to_json();
            output["id"] = (*id).into();
            output["doc"] = records.document.as_str().into();
            output["automaton"] = (*automaton).into();
            let output = output.to_string();
            length += output.len();
            outputs.push(output);
            if length as u64 >= MOST_BYTES_PER_MESSAGE {
                break;
            }
        }
        if outputs.is_empty() {
            return Err(
                records.damaged(Table::Outbox, format!("output {} for {webhook} is missing", self.first))
            );
        }
        let body = format!(r#"{{"changes":[],"outputs":[{}]}}"#, outputs.join(","));
        let numbers = self.first..self.first + outputs.len() as u64;
        Ok(Some(Mail {
            message: Message::new(&Uuid::nil(), body, outputs.len()),
            made_in: self.made_in.clone(),
            numbers,
            bytes,
            until,
        }))
    }

    pub(super) fn delivered(
        &mut self,
        webhook: &str,
        Mail { made_in, numbers, bytes, until, .. }: &Mail,
        batch: &mut Batch,
    ) {
        if *made_in == self.made_in && numbers.start == self.first && numbers.end <= self.next {
            batch.remove_range(Table::Outbox, numbered(webhook, numbers.start..=numbers.end - 1));
            self.first = numbers.end;
            self.bytes = self.bytes.saturating_sub(*bytes);
            self.since = *until;
            self.failure = None;
        }
    }
}
