//! Runs one request: a fresh instance, one transaction, and the plugin's limits around both.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, timeout_at};
use wasmtime::component::Resource;
use weirgate_model::audit::Actor;
use weirgate_model::bounds::plugin::ERROR_NAME_BYTES;

use crate::executor::within_cpu;
use crate::imports::{Host, ReplyDraft};
use crate::package::refusal;
use crate::plugin::Plugin;
use crate::plugin_log::one_line;
use crate::registry::Shared;
use crate::sandbox::explain;
use crate::table::Route;
use crate::transcript::Transcript;
use crate::{Failure, Plugins, Reply, Request, Result};

/// A call that loses a race runs again, up to five times.
const ATTEMPTS: usize = 6;

/// From this attempt on it runs with no other call of its plugin beside it.
const FIRST_LONE_ATTEMPT: usize = 3;

struct Invocation {
    shared: Arc<Shared>,
    plugin: Arc<Plugin>,
    request: Arc<Request>,
    transcript: Arc<Transcript>,
}

impl Plugins {
    /// Runs on the version that `route` was found in.
    pub fn call(&self, route: Route, request: Request) -> BoxFuture<'_, Result<Reply>> {
        Box::pin(async move {
            let plugin = route.plugin;
            let outcome = async {
                let slot = plugin.concurrency.enter(plugin.bounds.time).await?;
                let call = Invocation::new(self, &plugin, request);
                let run = async move {
                    // Boxed here, so that what crosses between the threads is small.
                    let ReplyDraft { status, headers, body } = Box::pin(call.run()).await?;
                    Ok(Reply { status, headers, body: body.into_body(slot) })
                };
                self.0.sandbox.executor.spawn(run).await?
            };
            let outcome: Result<Reply> = outcome.await;
            plugin.activity.calls.fetch_add(1, Ordering::Relaxed);
            if outcome.as_ref().map_or_else(Failure::status, |reply| reply.status).is_server_error() {
                plugin.activity.failures.fetch_add(1, Ordering::Relaxed);
            }
            outcome
        })
    }

    /// Makes an instance and drops it, so that a version which cannot even start never takes over.
    pub(crate) async fn try_out(&self, plugin: &Arc<Plugin>) -> Result<()> {
        let call = Invocation::new(self, plugin, Request::none("install".to_owned()));
        let start = async move {
            let loaded = call.plugin.load(&call.shared).await?;
            let mut store = call.store();
            let started = call
                .bounded(Instant::now() + call.plugin.bounds.time, loaded.instantiate_async(&mut store))
                .await;
            started.map(drop).map_err(|why| {
                refusal(format!(
                    "This plugin cannot start. {why} Correct it, or see `weirgate plugin limits`."
                ))
            })
        };
        self.0.sandbox.executor.spawn(start).await?
    }
}

impl Invocation {
    fn new(plugins: &Plugins, plugin: &Arc<Plugin>, request: Request) -> Self {
        let transcript = Transcript::new(
            plugin.activity.plugin_log.clone(),
            request.id.clone(),
            plugin.bounds.log_per_minute,
        );
        Self {
            shared: plugins.0.clone(),
            plugin: plugin.clone(),
            request: Arc::new(request),
            transcript: Arc::new(transcript),
        }
    }

    /// A call that commits nothing can still pass on a secret, so it leaves an audit entry for those alone.
    async fn run(&self) -> Result<ReplyDraft> {
        let outcome = self.transact().await;
        let mut txn = self.shared.engine.begin();
        self.transcript.note_disclosures(&mut txn);
        txn.audit_secrets_alone(self.actor()).await?;
        outcome
    }

    /// It cannot use [`Txn::transact`](weirgate_engine::Txn::transact): the instance owns the transaction while
    /// it runs, the plugin's turn is held through the commit, and a call that has sent a request never reruns.
    async fn transact(&self) -> Result<ReplyDraft> {
        self.plugin.load(&self.shared).await.map_err(|why| {
            self.transcript.report(&why.message);
            Failure::internal("The plugin could not be loaded. `weirgate plugin log` shows why.")
        })?;
        let deadline = Instant::now() + self.plugin.bounds.time;
        for attempt in 1..=ATTEMPTS {
            let turn = &self.plugin.activity.turn;
            let _turn = if attempt < FIRST_LONE_ATTEMPT {
                (Some(turn.read().await), None)
            } else {
                (None, Some(turn.write().await))
            };
            let Host { mut txn, mut reply, reached_outside, is_dry_run, .. } = self.attempt(deadline).await?;
            reply.body.flush().await?;
            if reply.status.as_u16() >= 400 {
                return Ok(reply);
            }
            if is_dry_run {
                return Ok(reply);
            }
            let is_change = txn.has_writes();
            if is_change {
                self.transcript.note_disclosures(&mut txn);
            }
            txn.audit(self.actor(), None).await?;
            // No deadline applies to the commit, so that its outcome is always known.
            match txn.commit().await {
                Ok(()) => {
                    if is_change {
                        self.transcript.forget_disclosures();
                    }
                    return Ok(reply);
                }
                Err(weirgate_engine::Error::Conflict) if !reached_outside => {}
                Err(error) => return Err(error.into()),
            }
        }
        Err(weirgate_engine::Error::Conflict.into())
    }

    async fn attempt(&self, deadline: Instant) -> Result<Host> {
        let loaded = self.plugin.load(&self.shared).await?;
        let _instance = self.shared.sandbox.instances.acquire().await;
        let mut store = self.store();
        let handle = async {
            let instance = loaded.instantiate_async(&mut store).await?;
            instance
                .weirgate_plugin_handler()
                .call_handle(&mut store, Resource::new_own(0), Resource::new_own(0))
                .await
        };
        match self.bounded(deadline, handle).await? {
            Ok(()) => Ok(store.into_data()),
            Err(error) => {
                let name = &error.name[..error.name.floor_char_boundary(ERROR_NAME_BYTES)];
                let failure = Failure::new(name, one_line(&error.message));
                if failure.status().is_server_error() {
                    self.transcript.report(&failure.message);
                }
                Err(failure)
            }
        }
    }

    fn actor(&self) -> Actor {
        self.request.actor(&self.plugin)
    }

    fn store(&self) -> wasmtime::Store<Host> {
        self.shared.sandbox.store(Host::new(&self.shared, &self.plugin, &self.request, &self.transcript))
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
