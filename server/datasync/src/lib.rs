//! Turns `sync_file_range` into `fdatasync`, for the whole program that links this.
//!
//! On Linux, sled 0.34 follows each write with `sync_file_range`, and then treats it as durable. That
//! call neither flushes the disk's cache nor records that the file has grown. sled goes on to reuse the
//! segments that the write made obsolete, so a power cut can take both the old data and the new. A sync
//! of ours after sled's `flush` comes too late, and sled has no setting for it.
//!
//! The linker prefers a program's own definition of a symbol to the C library's, so this crate defines
//! it. `fdatasync` does all that the real call does, so any other caller is only made slower. On other
//! systems sled syncs properly, and the crate is empty.

#![cfg(target_os = "linux")]

use std::ffi::{c_int, c_uint};
use std::sync::atomic::{AtomicU64, Ordering};

static CALLS: AtomicU64 = AtomicU64::new(0);

/// How many calls have come here. If a write of sled's does not raise it, the program was linked in a
/// way that passes this definition over.
pub fn calls() -> u64 {
    CALLS.load(Ordering::SeqCst)
}

// SAFETY: both signatures are the C library's, and neither function is given any memory.
#[expect(unsafe_code, reason = "there is no safe way to define a C symbol")]
#[unsafe(no_mangle)]
extern "C" fn sync_file_range(file: c_int, _offset: i64, _length: i64, _flags: c_uint) -> c_int {
    unsafe extern "C" {
        safe fn fdatasync(file: c_int) -> c_int;
    }
    CALLS.fetch_add(1, Ordering::SeqCst);
    fdatasync(file)
}
