//! Counts a call's memory against its plugin's limit, and against what all calls share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use wasmtime::ResourceLimiter;

use crate::Failure;
use crate::bounds::{MEMORY_BUDGET, show_bytes};

/// The bytes that running calls hold.
#[derive(Default)]
pub(crate) struct SharedMemory(AtomicU64);

pub(crate) struct MemoryMeter {
    shared: Arc<SharedMemory>,
    held: u64,
    limit: u64,
}

impl MemoryMeter {
    pub fn new(shared: Arc<SharedMemory>, limit: u64) -> Self {
        Self { shared, held: 0, limit }
    }

    pub fn take(&mut self, bytes: usize) -> crate::Result<()> {
        let bytes = bytes as u64;
        if self.held.saturating_add(bytes) > self.limit {
            return Err(Failure::exceeded("memory", show_bytes(self.limit)));
        }
        self.held += bytes;
        if self.shared.0.fetch_add(bytes, Ordering::Relaxed) + bytes > MEMORY_BUDGET {
            return Err(Failure::new("unavailable", "Plugins are using all of their memory. Try again."));
        }
        Ok(())
    }
}

/// Ends the call instead of failing the allocation, so that the error names the limit.
impl ResourceLimiter for MemoryMeter {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        self.take(desired.saturating_sub(current))?;
        Ok(true)
    }

    fn table_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        self.take(desired.saturating_sub(current).saturating_mul(size_of::<usize>()))?;
        Ok(true)
    }
}

impl Drop for MemoryMeter {
    fn drop(&mut self) {
        self.shared.0.fetch_sub(self.held, Ordering::Relaxed);
    }
}
