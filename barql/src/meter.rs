//! Counts work as it is done, so that a caller can stop it, do it elsewhere, or charge for it.
//!
//! The unit is the step of `evaluation_steps`. A meter also counts what that limit leaves out, such as
//! building and freeing values.

use crate::Error;
use crate::error::Result;
use crate::limits::Limit;

/// The bytes of memory that can be built, or freed, for one step.
const MEMORY_PER_STEP: u64 = 64;
/// The bytes of JSON that can be written, or read, for one step.
const JSON_PER_STEP: u64 = 4;

#[cfg(debug_assertions)]
thread_local!(static ON_THIS_THREAD: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });

/// Work so far, and how much there may be. The default allows anything.
#[derive(Clone, Copy, Debug)]
pub struct Meter {
    work: u64,
    allowance: u64,
    built: u64,
    room: u64,
}

impl Default for Meter {
    fn default() -> Self {
        Self { work: 0, allowance: u64::MAX, built: 0, room: u64::MAX }
    }
}

impl Meter {
    /// Work fails once it has passed this many steps, and [`Meter::is_spent`] then says so.
    pub fn allowing(allowance: u64) -> Self {
        Self { allowance, ..Self::default() }
    }

    /// No evaluation may build, and no update may leave a document that takes, more than this many bytes of memory.
    pub fn with_room(self, room: u64) -> Self {
        Self { room, ..self }
    }

    /// The steps of all this thread's meters, for tests. Only a debug build counts them.
    #[cfg(debug_assertions)]
    pub fn work_on_this_thread() -> u64 {
        ON_THIS_THREAD.get()
    }

    /// The steps so far.
    pub fn work(&self) -> u64 {
        self.work
    }

    pub(crate) fn left(&self) -> u64 {
        self.allowance.saturating_sub(self.work)
    }

    /// The bytes of memory that have been built so far, whether or not they are still in use.
    pub fn built(&self) -> u64 {
        self.built
    }

    /// The most memory that a document may take.
    pub fn room(&self) -> u64 {
        self.room
    }

    /// Whether the allowance has run out. An error since then says nothing about the program.
    pub fn is_spent(&self) -> bool {
        self.work > self.allowance
    }

    /// Counts steps that are about to be taken.
    #[inline]
    pub fn charge(&mut self, steps: u64) -> Result<()> {
        #[cfg(debug_assertions)]
        ON_THIS_THREAD.set(ON_THIS_THREAD.get().saturating_add(steps.min(self.left())));
        self.work = self.work.saturating_add(steps);
        if self.is_spent() { Err(Limit::new("allowance", self.allowance).passed()) } else { Ok(()) }
    }

    /// Counts JSON that is about to be written or read.
    pub fn charge_json(&mut self, bytes: u64) -> Result<()> {
        self.charge(bytes / JSON_PER_STEP)
    }

    /// Counts memory that is about to be walked over, or freed.
    pub fn charge_memory(&mut self, bytes: u64) -> Result<()> {
        self.charge(bytes / MEMORY_PER_STEP)
    }

    /// The most memory that so many steps can have built or freed.
    pub fn memory_of(work: u64) -> u64 {
        work.saturating_mul(MEMORY_PER_STEP)
    }

    pub(crate) fn build(&mut self, bytes: u64) -> Result<()> {
        self.built = self.built.saturating_add(bytes);
        self.charge_memory(bytes)
    }

    /// The error for what does not fit in the room.
    pub fn out_of_room(&self) -> Error {
        Limit::new("document_memory", self.room).passed()
    }
}
