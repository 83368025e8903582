//! The tails of all the loaded documents together. A job has a fixed cost, so each tail may grow long while there is
//! memory for them all. When there is not, the longer ones are compacted early, and then writers wait.

use engine::document::Document;

use crate::runtime::context::Context;
use crate::runtime::metrics::Share;

/// From this much memory on, a tail that is not yet due may be worth a job.
const CROWDED: i64 = 64 << 20;
const FULL: i64 = 128 << 20;
/// A document with fewer entries than this in its tail is left alone.
const LEAST_ENTRIES: usize = 128;
/// So that one user's large entries do not make everyone wait.
const MOST_COUNTED_PER_ENTRY: u64 = 512;

/// One document's part of what all the tails take.
pub(super) struct Member<'a> {
    context: &'a Context,
    share: Share,
    bytes: usize,
}

impl<'a> Member<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self { context, share: Share::new(&context.compactors.tails, 0), bytes: 0 }
    }

    pub fn measure(&mut self, document: &Document) {
        self.set(counted_bytes(document));
    }

    fn set(&mut self, bytes: usize) {
        self.share.set(bytes);
        let compactors = &self.context.compactors;
        if bytes < std::mem::replace(&mut self.bytes, bytes) && compactors.tails.get() < FULL {
            compactors.has_room.notify_waiters();
        }
    }
}

impl Drop for Member<'_> {
    fn drop(&mut self) {
        self.set(0);
    }
}

fn counted_bytes(document: &Document) -> usize {
    document.memory_of_the_tail().min(MOST_COUNTED_PER_ENTRY * document.backlog().entries as u64) as usize
}

pub(super) fn is_crowded(context: &Context) -> bool {
    context.compactors.tails.get() >= CROWDED
}

/// Whether a document is to be compacted early. The longer tails go first, and a few at a time while nobody waits.
/// Otherwise all would be due together, and their jobs would come in floods.
pub(super) fn is_next(document: &Document, context: &Context) -> bool {
    let Context { compactors, metrics, .. } = context;
    let in_all = compactors.tails.get();
    let is_long = document.backlog().entries >= LEAST_ENTRIES
        && counted_bytes(document) as i64 * metrics.loaded_documents.get() >= in_all;
    let has_few_ahead = compactors.marked.get() < compactors.enough_at_once;
    is_long && (in_all >= FULL || (in_all >= CROWDED && has_few_ahead))
}

/// Whether a document's writers must wait for a job to make room. Any document's job will do.
pub(super) fn waits_for_room(document: &Document, context: &Context) -> bool {
    document.backlog().entries >= LEAST_ENTRIES
        && context.compactors.tails.get() >= FULL
        && context.is_serving()
}

#[test]
fn those_who_wait_are_woken_once_any_tail_makes_room() {
    use futures_util::FutureExt;

    let context = Context::new(crate::settings::Settings::default());
    let wakes = |change: &mut dyn FnMut()| {
        let room = context.compactors.has_room.notified();
        change();
        room.now_or_never().is_some()
    };
    let mut first = Member::new(&context);
    let mut second = Some(Member::new(&context));
    let full = FULL as usize;
    assert!(!wakes(&mut || first.set(full)));
    assert!(!wakes(&mut || second.as_mut().unwrap().set(100)));
    assert!(!wakes(&mut || first.set(full - 100)));
    assert!(wakes(&mut || first.set(full - 101)));
    assert!(!wakes(&mut || first.set(full - 1)));
    assert!(wakes(&mut || second = None));
}
