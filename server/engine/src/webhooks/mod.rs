//! Webhooks: which changes each is sent, in what messages, and how far it has got with a document.
//!
//! The history is the queue. A document has a [`Debt`] for each webhook that has yet to look at some of its
//! entries, written in the same batch as the first of them. An [`Errand`] pays it off, a `parcel` of changes at a time.

mod debts;
mod errand;
mod parcel;

use std::time::Duration;

use barql::Program;

pub use self::debts::{Debt, Debts, Failure};
pub use self::errand::{Errand, Message, Step};
pub(crate) use self::parcel::{MOST_BYTES_PER_MESSAGE, MOST_PER_MESSAGE};
use crate::access::{Mistake, name_matches};
use crate::changes::Pattern;
use crate::feed::Change;
use crate::names::DocName;

/// What one webhook is to be told.
#[derive(Debug)]
pub struct Interest {
    pub docs: String,
    pub path: Pattern,
    pub when: Option<Program>,
    pub debounce: Option<Duration>,
}

impl Interest {
    /// `text` gives the values of `docs`, `path` and `when`.
    pub fn new<'a>(
        text: impl Fn(&str) -> Option<&'a str>,
        debounce: Option<Duration>,
    ) -> Result<Self, Mistake> {
        let docs = text("docs").ok_or_else(|| Mistake::missing("docs"))?.to_owned();
        let path = Mistake::pattern(text("path"), &Change::VARIABLES)?;
        let when = text("when").map(|source| Change::program("when", source, &path)).transpose()?;
        Ok(Self { docs, when, path, debounce })
    }

    pub fn covers(&self, document: &DocName) -> bool {
        name_matches(&self.docs, document.as_str())
    }

    fn wants(&self, change: &Change) -> bool {
        self.when.as_ref().is_none_or(|when| change.meets(when))
    }
}
