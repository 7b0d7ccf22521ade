//! The gateway's side of the interface, one module for each part of it.

mod accounts;
mod buckets;
mod call;
pub(crate) mod console;
mod gateway;
mod iam;
mod keys;
mod kv;
mod limits;
mod mfa;
mod outbound;
mod quotas;
mod replication;
mod scope;
mod topics;
mod usage;
mod user;
mod users;

use std::sync::Arc;

use wasmtime::component::{ResourceTable, ResourceTableError};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use weirgate_engine::Txn;
use weirgate_model::Timestamp;
use weirgate_model::bounds::plugin::{HANDLES, PAGE, RANDOM_BYTES};
use weirgate_model::outbox::ChangeContext;

use self::weirgate::plugin::types::{self, Field};
use self::weirgate::plugin::{clock, config, log};
use crate::memory::MemoryMeter;
use crate::plugin_log::Level;
use crate::registry::Shared;
use crate::rights::{Rights, principal};
use crate::transcript::{Console, Transcript};
use crate::{Failure, Request, Result};
pub(crate) use call::ReplyDraft;

wasmtime::component::bindgen!({
    path: "../../../wit/1.1.0",
    imports: {
        "weirgate:plugin/call.[method]request.caller": trappable,
        "weirgate:plugin/call.[method]reply.set-status": trappable,
        "weirgate:plugin/call.[method]reply.set-header": trappable,
        "weirgate:plugin/call.[method]reply.write": async | trappable,
        "weirgate:plugin/accounts": async | trappable,
        "weirgate:plugin/principals": async | trappable,
        "weirgate:plugin/buckets": async | trappable,
        "weirgate:plugin/gateway": async | trappable,
        "weirgate:plugin/iam": async | trappable,
        "weirgate:plugin/kv": async | trappable,
        "weirgate:plugin/limits": async | trappable,
        "weirgate:plugin/mfa": async | trappable,
        "weirgate:plugin/outbound": async | trappable,
        "weirgate:plugin/quotas": async | trappable,
        "weirgate:plugin/replication": async | trappable,
        "weirgate:plugin/topics": async | trappable,
        "weirgate:plugin/usage": async | trappable,
        "weirgate:plugin/users": async | trappable,
    },
    exports: { default: async },
    trappable_error_type: { "weirgate:plugin/types.error" => Failure },
    with: { "weirgate:plugin/users.user": self::user::UserHandle },
});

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
    shared: Arc<Shared>,
    request: Arc<Request>,
    transcript: Arc<Transcript>,
    handles: ResourceTable,
    /// Made on first use, which for a Rust plugin is never.
    wasi: Option<WasiCtx>,
}

impl Host {
    pub fn new(
        shared: &Arc<Shared>,
        plugin: &Arc<crate::plugin::Plugin>,
        request: &Arc<Request>,
        transcript: &Arc<Transcript>,
    ) -> Self {
        let mut handles = ResourceTable::new();
        handles.set_max_capacity(HANDLES);
        Self {
            plugin: plugin.clone(),
            txn: shared
                .engine
                .begin()
                .within(Rights { plugin, caller: &request.caller }.reach())
                .caused_by(ChangeContext {
                    user: request.caller.user().map(|user| user.id.clone()),
                    request_id: Some(request.id.as_str().into()),
                    notes: request.notes.clone(),
                    ..ChangeContext::default()
                })
                .administered_by(principal(&request.caller).map(|user| user.id.clone())),
            reply: ReplyDraft::default(),
            memory: MemoryMeter::new(shared.sandbox.memory.clone(), plugin.bounds.memory),
            reached_outside: false,
            shared: shared.clone(),
            request: request.clone(),
            transcript: transcript.clone(),
            handles,
            wasi: None,
        }
    }

    fn rights(&self) -> Rights<'_> {
        Rights { plugin: &self.plugin, caller: &self.request.caller }
    }

    /// The transaction grows with what it touches, so that counts as the call's memory too.
    fn touch_record(&mut self, bytes: usize) -> Result<()> {
        self.memory.take(RECORD_OVERHEAD + bytes)
    }
}

/// How many rows to fetch for a page: one more than it holds, to learn whether another follows.
fn with_lookahead(limit: u32) -> usize {
    limit.clamp(1, PAGE) as usize + 1
}

/// Cuts rows that were fetched [`with_lookahead`] to a page, and gives its last row if more follow.
fn last_if_more<T>(rows: &mut Vec<T>, limit: u32) -> Option<&T> {
    if rows.len() < with_lookahead(limit) {
        return None;
    }
    rows.pop();
    rows.last()
}

fn milliseconds(time: Timestamp) -> u64 {
    time.micros() / 1000
}

impl From<ResourceTableError> for Failure {
    fn from(cause: ResourceTableError) -> Self {
        match cause {
            ResourceTableError::Full => Self::exceeded("handle", HANDLES),
            cause => Self::internal(format!("The plugin misused a handle: {cause}.")),
        }
    }
}

impl types::Host for Host {
    fn convert_error(&mut self, Failure { name, message }: Failure) -> wasmtime::Result<types::Error> {
        Ok(types::Error { name, message })
    }
}

impl config::Host for Host {
    fn get(&mut self, name: String) -> Option<String> {
        self.plugin.config.get(&name).cloned()
    }
}

impl clock::Host for Host {
    fn now(&mut self) -> u64 {
        milliseconds(self.shared.engine.now())
    }
}

impl log::Host for Host {
    fn write(&mut self, level: log::Level, message: String) {
        let level = match level {
            log::Level::Debug => Level::Debug,
            log::Level::Info => Level::Info,
            log::Level::Warn => Level::Warn,
            log::Level::Error => Level::Error,
        };
        self.transcript.write(level, &message);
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
