//! The gateway's state behind one instance of a plugin.

use std::sync::Arc;

use wasmtime::component::ResourceTable;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use weirgate_engine::Txn;
use weirgate_model::bounds::plugin::{HANDLES, RANDOM_BYTES};

use crate::imports::ReplyDraft;
use crate::invocation::Invocation;
use crate::memory::MemoryMeter;
use crate::objects::Streams;
use crate::plugin_log::Level;
use crate::registry::Shared;
use crate::rights::{Rights, Role};
use crate::sandbox::Pool;
use crate::transcript::{Console, Transcript};
use crate::{Request, Result};

/// What the transaction keeps for a record that it has read or written, beyond the record's own bytes.
const RECORD_OVERHEAD: usize = 128;

/// Everything that one attempt at one call can touch.
pub(crate) struct Host {
    pub plugin: Arc<crate::plugin::Plugin>,
    pub txn: Txn,
    pub reply: ReplyDraft,
    pub memory: MemoryMeter,
    /// Something was sent that cannot be taken back, so the call must not be run again.
    pub reached_outside: bool,
    /// The policies judge its changes, which are then dropped.
    pub is_dry_run: bool,
    /// The plugin's data has been migrated for another version, so nothing of this run may stand.
    pub is_outdated: bool,
    pub role: Role,
    pub streams: Streams,
    pub shared: Arc<Shared>,
    pub request: Arc<Request>,
    pub transcript: Arc<Transcript>,
    pub handles: ResourceTable,
    /// Made on first use, which for a Rust plugin is never.
    wasi: Option<WasiCtx>,
}

impl Host {
    pub fn new(call: &Invocation, txn: Txn, pool: &Pool) -> Self {
        let Invocation { shared, plugin, request, transcript, role } = call;
        let mut handles = ResourceTable::new();
        handles.set_max_capacity(HANDLES);
        Self {
            plugin: plugin.clone(),
            txn,
            reply: ReplyDraft::default(),
            memory: MemoryMeter::new(pool.memory.clone(), plugin.bounds.memory),
            reached_outside: false,
            is_dry_run: false,
            is_outdated: false,
            role: *role,
            streams: Streams::default(),
            shared: shared.clone(),
            request: request.clone(),
            transcript: transcript.clone(),
            handles,
            wasi: None,
        }
    }

    pub fn holds_nothing(&self) -> bool {
        self.wasi.is_none() && self.handles.is_empty() && !self.transcript.has_secrets()
    }

    pub fn rights(&self) -> Rights<'_> {
        Rights { plugin: &self.plugin, caller: &self.request.caller, role: self.role }
    }

    /// The transaction grows with what it touches, so that counts as the call's memory too.
    pub fn touch_record(&mut self, bytes: usize) -> Result<()> {
        self.memory.take(RECORD_OVERHEAD + bytes)
    }
}

/// Clocks and random numbers, and no files, environment or sockets.
impl WasiView for Host {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        let bare = || {
            WasiCtx::builder()
                .stdout(Console::new(self.transcript.clone(), Level::Info))
                .stderr(Console::new(self.transcript.clone(), Level::Warn))
                .allow_tcp(false)
                .allow_udp(false)
                .allow_ip_name_lookup(false)
                .max_random_size(RANDOM_BYTES)
                .build()
        };
        WasiCtxView { ctx: self.wasi.get_or_insert_with(bare), table: &mut self.handles }
    }
}
