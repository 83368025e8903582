//! `Idempotency-Key`: the answer to a request is stored in the same write as its entry, and a repeat
//! of the request gets that answer again.

use barql::Program;
use compactor::{Time, Timestamp};
use serde::{Deserialize, Serialize};

use crate::names::IdempotencyKey;
use crate::period::Period;
use crate::problem::{Code, Problem};
use crate::storage::{self, Batch, Id, Records, Table};

const KEPT: Period = Period::DAY;

#[derive(Clone, Serialize, Deserialize)]
pub struct Receipt {
    pub key: IdempotencyKey,
    /// Catches a key that is reused by mistake.
    pub fingerprint: u32,
    pub answer: Result<Timestamp, Problem>,
    pub time: Time,
}

pub fn fingerprint(update: &Program) -> u32 {
    crc32fast::hash(update.tree().as_bytes())
}

impl Receipt {
    pub fn find(records: &Records, key: &IdempotencyKey) -> storage::Result<Option<Self>> {
        records.get(Table::Receipts, &*key.0)
    }

    pub fn store(&self, batch: &mut Batch) {
        batch.put(Table::Receipts, &*self.key.0, self);
    }

    pub fn answer_again(&self, update: &Program) -> Result<Timestamp, Problem> {
        if fingerprint(update) != self.fingerprint {
            return Err(Problem::new(Code::Conflict, "this Idempotency-Key was used for a different update"));
        }
        self.answer.clone()
    }
}

pub fn expire(records: &Records, batch: &mut Batch, now: Time) -> storage::Result<()> {
    for receipt in records.scan::<Receipt>(Table::Receipts, Id::all()) {
        let receipt = receipt?;
        if KEPT.has_passed(receipt.time, now) {
            batch.remove(Table::Receipts, &*receipt.key.0);
        }
    }
    Ok(())
}
