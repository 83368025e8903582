//! What the server needs of the machine that it runs on.

pub mod clock;
pub mod fetch;
pub mod files;
pub mod threads;
pub mod valve;

use std::sync::{Arc, LazyLock};

pub fn random_id() -> Arc<str> {
    uuid::Uuid::new_v4().simple().to_string().into()
}

/// The bytes of memory that the machine has, or this process's container if that is less.
pub fn total_memory() -> u64 {
    static TOTAL: LazyLock<u64> = LazyLock::new(|| {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        let totals = [Some(system.total_memory()), system.cgroup_limits().map(|limits| limits.total_memory)];
        totals.into_iter().flatten().filter(|&total| total > 0).min().unwrap_or(4 << 30)
    });
    *TOTAL
}

pub fn cryptography() -> Arc<rustls::crypto::CryptoProvider> {
    #[expect(deprecated, reason = "the alternative with post-quantum algorithms takes minutes to build")]
    Arc::new(rustls::crypto::ring::default_provider())
}
