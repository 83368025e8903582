//! How much memory there is, and how much a process uses.

use std::sync::LazyLock;

use sysinfo::{Pid, Process, ProcessRefreshKind, ProcessesToUpdate, System};

/// The bytes of memory that the machine has, or this process's container if that is less.
pub fn total_memory() -> u64 {
    static TOTAL: LazyLock<u64> = LazyLock::new(|| {
        let mut system = System::new();
        system.refresh_memory();
        let totals = [Some(system.total_memory()), system.cgroup_limits().map(|limits| limits.total_memory)];
        totals.into_iter().flatten().filter(|&total| total > 0).min().unwrap_or(4 << 30)
    });
    *TOTAL
}

/// The pages that a process has really touched, and not the address space that its allocator has reserved.
pub struct ResidentMemory {
    process: Pid,
    system: System,
}

impl ResidentMemory {
    pub fn of(process: u32) -> Self {
        Self { process: Pid::from_u32(process), system: System::new() }
    }

    /// In bytes. It is 0 if the process has ended, or the system does not say.
    pub fn measure(&mut self) -> u64 {
        let only_memory = ProcessRefreshKind::nothing().without_tasks().with_memory();
        self.system.refresh_processes_specifics(ProcessesToUpdate::Some(&[self.process]), true, only_memory);
        self.system.process(self.process).map_or(0, Process::memory)
    }
}
