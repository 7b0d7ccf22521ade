//! What every run of a plugin has, whatever its trigger: a fresh instance, a transaction, and the plugin's
//! limits around both.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, RwLockReadGuard, RwLockWriteGuard};
use tokio::time::{Instant, timeout_at};
use wasmtime::Store;
use wasmtime::component::Instance;
use weirgate_engine::Txn;
use weirgate_model::audit::Actor;
use weirgate_model::bounds::plugin::ERROR_NAME_BYTES;
use weirgate_model::outbox::ChangeContext;
use weirgate_model::trigger::PLUGIN_JOB;

use crate::executor::within_cpu;
use crate::host::Host;
use crate::imports::weirgate::plugin::types;
use crate::package::refusal;
use crate::plugin::Plugin;
use crate::plugin_log::one_line;
use crate::registry::Shared;
use crate::rights::{Rights, Role, principal};
use crate::sandbox::{Loaded, explain};
use crate::transcript::Transcript;
use crate::{Failure, Request, Result};

/// A run that loses a race starts again, up to this many times in all.
pub(crate) const ATTEMPTS: u64 = 50;

/// From this attempt on it runs with no other call of its plugin beside it.
const FIRST_LONE_ATTEMPT: u64 = 3;

pub(crate) struct Invocation {
    pub shared: Arc<Shared>,
    pub plugin: Arc<Plugin>,
    pub request: Arc<Request>,
    pub transcript: Arc<Transcript>,
    pub role: Role,
}

/// An instance that has started.
pub(crate) struct Guest<'a> {
    pub store: Store<Host>,
    instance: Instance,
    loaded: &'a Loaded,
    slot: OwnedSemaphorePermit,
}

/// One between two runs.
pub(crate) struct Started(Store<Host>, Instance, OwnedSemaphorePermit);

impl Guest<'_> {
    pub fn export<T>(
        &mut self,
        find: impl FnOnce(&Loaded, &mut Store<Host>, &Instance) -> Option<wasmtime::Result<T>>,
    ) -> Result<T> {
        let unfit = |why: String| refusal(format!("The plugin's export does not fit the interface: {why}."));
        let found = find(self.loaded, &mut self.store, &self.instance)
            .ok_or_else(|| unfit("it is missing".into()))?;
        found.map_err(|cause| unfit(format!("{cause:#}")))
    }

    /// `None` if it holds anything that belongs to this run.
    pub fn pause(self) -> Option<Started> {
        self.store.data().holds_nothing().then_some(Started(self.store, self.instance, self.slot))
    }

    pub fn end(self) -> Host {
        self.store.into_data()
    }
}

impl Invocation {
    pub fn new(shared: &Arc<Shared>, plugin: &Arc<Plugin>, request: Arc<Request>, role: Role) -> Self {
        let log = plugin.activity.plugin_log.clone();
        let transcript = Arc::new(Transcript::new(log, request.id.clone(), plugin.bounds.log_per_minute));
        Self { shared: shared.clone(), plugin: plugin.clone(), request, transcript, role }
    }

    /// `causes` are the plugins whose changes have made this one run.
    pub fn begin(&self, causes: &[String]) -> Txn {
        let Self { plugin, request, role, .. } = self;
        let is_handler = *role == Role::Handler;
        let address = request.address().and_then(|text| text.parse().ok());
        let txn = self
            .shared
            .engine
            .begin()
            .within(Rights { plugin, caller: &request.caller, role: *role }.reach());
        txn.administered_by(principal(&request.caller).map(|user| user.id.clone())).caused_by(ChangeContext {
            user: request.caller.account().map(|user| user.id.clone()),
            address,
            request_id: is_handler.then(|| request.id.as_str().into()),
            notes: request.notes.clone(),
            job: (!is_handler).then_some(PLUGIN_JOB),
            plugins: causes.iter().cloned().chain([plugin.name().to_string()]).collect(),
            ..ChangeContext::default()
        })
    }

    /// Held from before an attempt until after its commit.
    pub async fn take_turn(
        &self,
        attempt: u64,
    ) -> (Option<RwLockReadGuard<'_, ()>>, Option<RwLockWriteGuard<'_, ()>>) {
        let turn = &self.plugin.activity.turn;
        if attempt < FIRST_LONE_ATTEMPT {
            return (Some(turn.read().await), None);
        }
        if attempt > FIRST_LONE_ATTEMPT {
            // It has lost to another plugin or another gateway, which is trying again too.
            let [chance] = weirgate_engine::random::bytes();
            tokio::time::sleep(Duration::from_millis(u64::from(chance) % attempt)).await;
        }
        (None, Some(turn.write().await))
    }

    pub async fn load(&self) -> Result<&Loaded> {
        self.plugin.load(&self.shared).await.map_err(|why| {
            self.report(&why);
            Failure::internal("The plugin could not be loaded. `weirgate plugin log` shows why.")
        })
    }

    pub async fn start(&self, txn: Txn, deadline: Instant) -> Result<Guest<'_>> {
        let loaded = self.load().await?;
        let pool = self.shared.sandbox.pool(&self.plugin, self.role);
        let busy = || Failure::new("unavailable", "Too many plugin calls are running. Try again.");
        let slot = timeout_at(deadline, pool.instances.clone().acquire_owned())
            .await
            .map_err(|_| busy())?
            .map_err(|_| busy())?;
        let mut store = self.shared.sandbox.store(Host::new(self, txn, pool));
        let instance = self.bounded(deadline, loaded.linked.instantiate_async(&mut store)).await?;
        Ok(Guest { store, instance, loaded, slot })
    }

    pub async fn resume(&self, Started(mut store, instance, slot): Started, txn: Txn) -> Result<Guest<'_>> {
        let mut host = Host::new(self, txn, self.shared.sandbox.pool(&self.plugin, self.role));
        std::mem::swap(&mut host.memory, &mut store.data_mut().memory);
        *store.data_mut() = host;
        store.set_epoch_deadline(1);
        Ok(Guest { store, instance, loaded: self.load().await?, slot })
    }

    /// Calls an export, and takes the error that it returns like any other failure.
    pub async fn answer<T>(
        &self,
        deadline: Instant,
        call: impl Future<Output = wasmtime::Result<Result<T, types::Error>>>,
    ) -> Result<T> {
        self.bounded(deadline, call).await?.map_err(|error| {
            let name = &error.name[..error.name.floor_char_boundary(ERROR_NAME_BYTES)];
            let failure = Failure::new(name, one_line(&error.message));
            if failure.status().is_server_error()
                && self.role != Role::Worker
                && failure.message != Failure::outdated().message
            {
                self.report(&failure);
            }
            failure
        })
    }

    /// No deadline applies to the commit, so that its outcome is always known.
    pub async fn commit(&self, mut txn: Txn) -> weirgate_engine::Result<()> {
        let (is_change, changes_users) = (txn.has_writes(), txn.changes_users());
        if is_change {
            self.transcript.note_disclosures(&mut txn);
        }
        txn.audit(self.actor(), None).await?;
        txn.commit().await?;
        if is_change {
            self.transcript.forget_disclosures();
        }
        // The change stands, whether or not commands on this machine learn of it.
        if changes_users && let Err(error) = self.shared.engine.accounts().refresh_local_access().await {
            tracing::warn!(%error, "the data directory may name a key that is revoked");
        }
        Ok(())
    }

    /// A run that commits nothing can still pass on a secret, so it leaves an audit entry for those alone.
    pub async fn audit_secrets(&self) -> Result<()> {
        if self.transcript.has_disclosures() {
            let mut txn = self.shared.engine.begin();
            self.transcript.note_disclosures(&mut txn);
            txn.audit_secrets_alone(self.actor()).await?;
        }
        Ok(())
    }

    pub fn actor(&self) -> Actor {
        if self.role == Role::Handler { self.request.actor(&self.plugin) } else { self.plugin.as_actor() }
    }

    pub fn report(&self, failure: &Failure) {
        self.transcript.report(&failure.message);
    }

    /// Runs guest code within the plugin's CPU and wall-clock limits, and logs why if it stops short.
    async fn bounded<T>(
        &self,
        deadline: Instant,
        guest: impl Future<Output = wasmtime::Result<T>>,
    ) -> Result<T> {
        let bounds = &self.plugin.bounds;
        let error = match timeout_at(deadline, within_cpu(bounds.cpu, guest)).await {
            Ok(Some(Ok(outcome))) => return Ok(outcome),
            Ok(Some(Err(error))) => error,
            Ok(None) => Failure::exceeded("cpu", format_args!("{:?}", bounds.cpu)).into(),
            Err(_) => Failure::exceeded("time", format_args!("{:?}", bounds.time)).into(),
        };
        self.transcript.report(&error.root_cause().to_string());
        Err(explain(&error))
    }
}
