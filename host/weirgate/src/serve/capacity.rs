//! How many connections, and how much memory for their buffers, this machine can afford.

use std::fs;
use std::path::Path;

use anyhow::Context;
use rustix::process::{Resource, getrlimit};
use weirgate_gateway::Capacity;
use weirgate_model::bounds;

/// Kept for the store, the plugins and connections to other systems, if the limit is high enough.
const RESERVED_FILES: u64 = 1024;

#[derive(clap::Args)]
pub struct CapacityOptions {
    /// The memory to plan with; by default the cgroup's limit, or else the machine's memory
    #[arg(long, env = "WEIRGATE_MEMORY_MIB", value_name = "MIB")]
    #[arg(value_parser = clap::value_parser!(u64).range(16..=1 << 30))]
    memory_mib: Option<u64>,

    /// The most connections that are open at once; by default as many as memory and open files allow
    #[arg(long, env = "WEIRGATE_MAX_CONNECTIONS", value_name = "COUNT")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    max_connections: Option<u64>,
}

impl CapacityOptions {
    /// To be asked once the limit on open files has been raised.
    pub fn capacity(&self) -> anyhow::Result<Capacity> {
        let memory = self.memory_mib.map(|mib| mib << 20).or_else(usable_memory);
        let memory = memory.context("cannot tell how much memory there is: give --memory-mib")?;
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        // Each has its socket, and the file of the object that it moves.
        let by_files = (files - RESERVED_FILES.min(files / 2)) / 2;
        let connections =
            self.max_connections.unwrap_or(by_files.min(memory / bounds::MEMORY_PER_CONNECTION));
        anyhow::ensure!(
            connections <= by_files,
            "--max-connections can be {by_files} at most while the hard limit on open files is {files}"
        );
        let buffer_bytes = memory / 100 * bounds::BUFFERS_PERCENT;
        tracing::info!(connections, buffers_mib = buffer_bytes >> 20, "room for clients");
        Ok(Capacity { connections: connections as usize, buffer_bytes: buffer_bytes as usize })
    }
}

/// The least of the machine's memory and the limits of the process's cgroups.
fn usable_memory() -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let number = |text: &str| text.split_whitespace().next()?.parse::<u64>().ok();
    let machine = number(read("/proc/meminfo".as_ref()).strip_prefix("MemTotal:")?)? << 10;
    let memberships = read("/proc/self/cgroup".as_ref());
    let groups = memberships.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
        [_, "", path] => Some((format!("/sys/fs/cgroup{path}"), "memory.max")),
        [_, "memory", path] => Some((format!("/sys/fs/cgroup/memory{path}"), "memory.limit_in_bytes")),
        _ => None,
    });
    // A parent's limit binds too, and a container sees its own group as the root.
    let limits = groups.filter_map(|(group, file)| {
        Path::new(&group).ancestors().filter_map(|folder| number(&read(&folder.join(file)))).min()
    });
    limits.chain([machine]).min()
}
