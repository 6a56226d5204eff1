//! The memory that is free.

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// The bytes of memory that this process can still get, within its control group.
pub fn free_memory() -> u64 {
    let mut system = System::new();
    system.refresh_memory();
    let own = sysinfo::get_current_pid().ok().and_then(|pid| {
        system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[pid]),
            false,
            ProcessRefreshKind::nothing().without_tasks(),
        );
        system.process(pid)?.cgroup_limits()
    });
    // A group's own figure for free memory counts the file cache as used, though it would give way.
    let limits = [Some(system.available_memory()), own.map(|group| group.total_memory.saturating_sub(group.rss))];
    limits.into_iter().flatten().filter(|&bytes| bytes > 0).min().unwrap_or(u64::MAX)
}
