//! How much memory there is.

use sysinfo::{Process, ProcessRefreshKind, ProcessesToUpdate, System};

/// The default budget: most of what this process can have, leaving room for inputs and other programs.
pub fn default_memory() -> u64 {
    let system = System::new().ok().map(|mut system| {
        system.refresh_memory();
        system
    });
    let installed = system.as_ref().map(|system| system.total_memory()).filter(|&bytes| bytes > 0).unwrap_or(8 << 30);
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let address_space =
        limits.lines().find_map(|line| line.strip_prefix("Max address space")?.split_whitespace().next()?.parse().ok());
    [system.and_then(control_group_limit), address_space].into_iter().flatten().fold(installed, u64::min) / 10 * 6
}

/// What a container or a cluster's scheduler allows this process.
fn control_group_limit(mut system: System) -> Option<u64> {
    let own = sysinfo::get_current_pid().ok()?;
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, ProcessRefreshKind::nothing());
    let limits = system.process(own).and_then(Process::cgroup_limits).or_else(|| system.cgroup_limits());
    limits.map(|limits| limits.total_memory)
}
