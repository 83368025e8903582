//! A socket's buffers grow to the largest frame that has gone through them, and never shrink.

use std::sync::Arc;

use engine::problem::Problem;

use crate::runtime::budget::{Account, Held, Holding, Posting};

/// What is counted for any socket covers this much.
const LEAST_BYTES: usize = 16 << 10;

/// One of them, as it is counted.
#[derive(Default)]
pub(super) struct Buffer(Option<Box<Counted>>);

struct Counted {
    bytes: usize,
    holding: Holding,
    posting: Posting,
}

impl Buffer {
    /// Fails if its user has no room for that. The socket must then end, which frees it.
    pub fn grow_to(&mut self, bytes: usize, account: &Arc<Account>) -> Result<(), Problem> {
        if bytes <= self.0.as_ref().map_or(LEAST_BYTES, |counted| counted.bytes) {
            return Ok(());
        }
        let counted = self.0.get_or_insert_with(|| {
            Box::new(Counted {
                bytes,
                holding: account.holding(Held::Frames),
                posting: account.ledger().post(0),
            })
        });
        counted.bytes = bytes;
        counted.posting.set(bytes as u64);
        counted.holding.set(bytes as u64)
    }
}
