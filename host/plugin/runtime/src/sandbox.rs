//! wasmtime, set up for plugins: what they may import, and how an instance is made and bounded.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::Semaphore;
use wasmtime::component::{Component, HasSelf, Instance, InstancePre, Linker};
use wasmtime::{Enabled, Engine, PoolingAllocationConfig, Store, Trap, UpdateDeadline};

use crate::Failure;
use crate::bounds::MEMORY_BUDGET;
use crate::compiler::{Compiler, code_config};
use crate::executor::Executor;
use crate::imports::exports::weirgate::plugin::handler;
use crate::imports::{Host, Plugin as World, console};
use crate::memory::SharedMemory;
use crate::package::refusal;
use crate::plugin::Plugin;
use crate::rights::Role;
use crate::triggers::bindings::exports::weirgate::plugin::{event, guard, migrate, policy, schedule};

/// Calls that can run at once, in each [`Pool`]. Each reserves address space, but no memory.
const OF_BUILT_INS: u32 = 32;
const OF_JUDGES: u32 = 32;
const OF_OTHERS: u32 = 128;
const INSTANCES: u32 = OF_BUILT_INS + OF_JUDGES + OF_OTHERS;

/// What an idle slot keeps of its memory, since faulting it back in would cost more than the call.
const KEPT_RESIDENT: usize = 1 << 20;

/// A component that is compiled and linked, ready for instances.
pub(crate) struct Loaded {
    pub linked: InstancePre<Host>,
    pub handler: Option<handler::GuestIndices>,
    pub policy: Option<policy::GuestIndices>,
    pub schedule: Option<schedule::GuestIndices>,
    pub event: Option<event::GuestIndices>,
    pub guard: Option<guard::GuestIndices>,
    pub migrate: Option<migrate::GuestIndices>,
}

impl Loaded {
    fn new(linked: InstancePre<Host>) -> Self {
        Self {
            handler: handler::GuestIndices::new(&linked).ok(),
            policy: policy::GuestIndices::new(&linked).ok(),
            schedule: schedule::GuestIndices::new(&linked).ok(),
            event: event::GuestIndices::new(&linked).ok(),
            guard: guard::GuestIndices::new(&linked).ok(),
            migrate: migrate::GuestIndices::new(&linked).ok(),
            linked,
        }
    }

    /// Checks the types of the export of this name. `None` if it is missing.
    pub fn check(
        &self,
        export: &str,
        store: &mut Store<Host>,
        instance: &Instance,
    ) -> Option<wasmtime::Result<()>> {
        Some(match export {
            "handler" => self.handler.as_ref()?.load(store, instance).map(drop),
            "policy" => self.policy.as_ref()?.load(store, instance).map(drop),
            "schedule" => self.schedule.as_ref()?.load(store, instance).map(drop),
            "event" => self.event.as_ref()?.load(store, instance).map(drop),
            "guard" => self.guard.as_ref()?.load(store, instance).map(drop),
            "migrate" => self.migrate.as_ref()?.load(store, instance).map(drop),
            _ => return None,
        })
    }
}

/// Instances and memory that one kind of run has to itself.
pub(crate) struct Pool {
    pub instances: Arc<Semaphore>,
    pub memory: Arc<SharedMemory>,
}

impl Pool {
    fn of(instances: u32) -> Self {
        Self { instances: Semaphore::new(instances as usize).into(), memory: Arc::default() }
    }
}

pub(crate) struct Sandbox {
    wasm: Engine,
    linker: Linker<Host>,
    pub compiler: Compiler,
    pub executor: Executor,
    built_ins: Pool,
    judges: Pool,
    others: Pool,
}

impl Sandbox {
    pub fn new(cache: PathBuf) -> io::Result<Self> {
        let wasm = Engine::new(code_config().allocation_strategy(pool())).or_else(|cause| {
            tracing::warn!(
                "plugin calls will be slower, as address space cannot be reserved for them: {cause}"
            );
            Engine::new(&code_config())
        });
        let wasm = wasm.map_err(io::Error::other)?;
        let mut linker = Linker::new(&wasm);
        wasmtime_wasi::p2::add_to_linker_async(&mut linker).map_err(io::Error::other)?;
        console::add_to_linker(&mut linker).map_err(io::Error::other)?;
        World::add_to_linker::<_, HasSelf<_>>(&mut linker, |host| host).map_err(io::Error::other)?;
        Ok(Self {
            linker,
            compiler: Compiler::new(wasm.clone(), cache)?,
            executor: Executor::start(wasm.clone())?,
            built_ins: Pool::of(OF_BUILT_INS),
            judges: Pool::of(OF_JUDGES),
            others: Pool::of(OF_OTHERS),
            wasm,
        })
    }

    /// So no plugin can lock an operator out, and none that waits for a guard or a policy can starve it.
    pub fn pool(&self, plugin: &Plugin, role: Role) -> &Pool {
        match role {
            Role::Judge => &self.judges,
            _ if plugin.built_in.is_some() => &self.built_ins,
            _ => &self.others,
        }
    }

    pub fn link(&self, component: &Component) -> crate::Result<Loaded> {
        self.linker.instantiate_pre(component).map(Loaded::new).map_err(|cause| {
            refusal(format!(
                "This component does not fit the gateway ({cause:#}). Build it against the unchanged interface from \
                 `weirgate plugin new`, and with no WASI but clocks, random, cli, io, filesystem and sockets."
            ))
        })
    }

    pub fn store(&self, host: Host) -> Store<Host> {
        // Arguments are copied out of the guest, and a list of strings could name the same bytes over and over.
        let largest_arguments = host.plugin.bounds.memory as usize;
        let mut store = Store::new(&self.wasm, host);
        store.set_hostcall_fuel(largest_arguments);
        store.limiter(|host| &mut host.memory);
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(|_| {
            Ok(UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())))
        });
        store
    }
}

fn pool() -> PoolingAllocationConfig {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(INSTANCES)
        .total_stacks(INSTANCES)
        .total_memories(INSTANCES)
        .max_memory_size(MEMORY_BUDGET as usize)
        // A Python component is a few dozen modules that share one memory.
        .total_core_instances(INSTANCES * 64)
        .total_tables(INSTANCES * 8)
        // No plugin, even at its highest concurrency, can take more than half of any of these.
        .max_memories_per_component(2)
        .max_core_instances_per_component(128)
        .max_tables_per_component(16)
        .max_tables_per_module(8)
        .table_elements(100_000)
        .max_unused_warm_slots(8)
        .linear_memory_keep_resident(KEPT_RESIDENT)
        .table_keep_resident(KEPT_RESIDENT / 16)
        .pagemap_scan(Enabled::Auto);
    pool
}

/// What to tell the caller of a guest that stopped short. The details go to the plugin's log.
pub(crate) fn explain(error: &wasmtime::Error) -> Failure {
    match (error.downcast_ref::<Failure>(), error.downcast_ref::<Trap>()) {
        (Some(failure), _) => failure.clone(),
        (_, Some(Trap::StackOverflow)) => Failure::internal("The plugin overflowed its stack."),
        _ if error.is::<wasmtime::PoolConcurrencyLimitError>() => {
            Failure::new("unavailable", "Too many plugin calls are running. Try again.")
        }
        _ => Failure::internal("The plugin crashed. `weirgate plugin log` shows why."),
    }
}
