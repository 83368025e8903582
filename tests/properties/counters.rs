//! Counts the steps that this thread takes, and the bytes that it allocates.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

struct Counting;

#[derive(Clone, Copy)]
struct Bytes {
    allocated: u64,
    /// It can be below zero, since another thread may have allocated what this one frees.
    live: i64,
    peak: i64,
}

thread_local!(static BYTES: Cell<Bytes> = const { Cell::new(Bytes { allocated: 0, live: 0, peak: 0 }) });

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Bytes { allocated, live, peak } = BYTES.get();
        let live = live + layout.size() as i64;
        BYTES.set(Bytes { allocated: allocated + layout.size() as u64, live, peak: peak.max(live) });
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        BYTES.set(Bytes { live: BYTES.get().live - layout.size() as i64, ..BYTES.get() });
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// None in a release build.
    pub steps: u64,
    pub allocated: u64,
    /// The most that was in use at once, and what still is.
    pub peak: u64,
    pub kept: u64,
}

pub fn counted<T>(work: impl FnOnce() -> T) -> (T, Cost) {
    let before = Bytes { peak: BYTES.get().live, ..BYTES.get() };
    BYTES.set(before);
    let steps_before = steps();
    let result = work();
    let after = BYTES.get();
    let cost = Cost {
        steps: steps() - steps_before,
        allocated: after.allocated - before.allocated,
        peak: (after.peak - before.live) as u64,
        kept: (after.live - before.live).max(0) as u64,
    };
    (result, cost)
}

fn steps() -> u64 {
    #[cfg(debug_assertions)]
    return barql::Meter::work_on_this_thread();
    #[cfg(not(debug_assertions))]
    0
}
