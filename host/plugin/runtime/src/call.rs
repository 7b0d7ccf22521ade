//! Runs a handler for one request.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::time::Instant;
use wasmtime::component::Resource;
use weirgate_engine::Error;

use crate::host::Host;
use crate::imports::ReplyDraft;
use crate::invocation::{ATTEMPTS, Invocation};
use crate::package::refusal;
use crate::plugin::Plugin;
use crate::rights::Role;
use crate::table::Route;
use crate::{Failure, Plugins, Reply, Request, Result};

impl Plugins {
    /// Runs on the version that `route` was found in, unless its data has been migrated for the next.
    pub fn call(&self, route: Route, request: Request) -> BoxFuture<'_, Result<Reply>> {
        Box::pin(async move {
            let plugin = route.plugin;
            let outcome = self.call_newest(plugin.clone(), &Arc::new(request)).await;
            let status = outcome.as_ref().map_or_else(Failure::status, |reply| reply.status);
            plugin.activity.count(1, status.is_server_error());
            outcome
        })
    }

    async fn call_newest(&self, mut plugin: Arc<Plugin>, request: &Arc<Request>) -> Result<Reply> {
        loop {
            if let Some(reply) = self.call_version(&plugin, request).await? {
                return Ok(reply);
            }
            self.0.catch_up().await?;
            let is_fit =
                |next: &Arc<Plugin>| next.revision != plugin.revision && next.can_answer_for(&plugin);
            plugin = self.0.current(plugin.name()).filter(is_fit).ok_or_else(Failure::outdated)?;
        }
    }

    /// `None` if the plugin's data is in another state than this version's, and nothing has happened.
    async fn call_version(&self, plugin: &Arc<Plugin>, request: &Arc<Request>) -> Result<Option<Reply>> {
        let slot = plugin.concurrency.enter(plugin.bounds.time).await?;
        let call = Invocation::new(&self.0, plugin, request.clone(), Role::Handler);
        let run = async move {
            // Boxed here, so that what crosses between the threads is small.
            let outcome = Box::pin(call.handle()).await;
            call.audit_secrets().await?;
            Ok(outcome?.map(|ReplyDraft { status, headers, body }| Reply {
                status,
                headers,
                body: body.into_body(slot),
            }))
        };
        self.0.sandbox.executor.spawn(run).await?
    }

    /// Makes an instance and drops it, so that a version which cannot even start never takes over.
    pub(crate) async fn try_out(&self, plugin: &Arc<Plugin>) -> Result<()> {
        let call =
            Invocation::new(&self.0, plugin, Arc::new(Request::none("install".to_owned())), Role::Handler);
        let start = async move {
            call.plugin.load(&call.shared).await?;
            let started = call.start(call.begin(&[]), Instant::now() + call.plugin.bounds.time).await;
            let mut guest = started.map_err(|why| {
                refusal(format!(
                    "This plugin cannot start. {why} Correct it, or see `weirgate plugin limits`."
                ))
            })?;
            let mut exports = call.plugin.package.manifest.exports().into_iter();
            exports.try_for_each(|name| {
                guest.export(|loaded, store, instance| loaded.check(name, store, instance))
            })
        };
        self.0.sandbox.executor.spawn(start).await?
    }
}

impl Invocation {
    /// It cannot use [`Txn::transact`](weirgate_engine::Txn::transact): the instance owns the transaction while
    /// it runs, the plugin's turn is held through the commit, and a call that has sent a request never reruns.
    async fn handle(&self) -> Result<Option<ReplyDraft>> {
        self.load().await?;
        let deadline = Instant::now() + self.plugin.bounds.time;
        for attempt in 1..=ATTEMPTS {
            let _turn = self.take_turn(attempt).await;
            let mut guest = self.start(self.begin(&[]).after_conflicts(attempt - 1), deadline).await?;
            let export = guest
                .export(|exports, store, instance| Some(exports.handler.as_ref()?.load(store, instance)))?;
            let call = export.call_handle(&mut guest.store, Resource::new_own(0), Resource::new_own(0));
            let outcome = self.answer(deadline, call).await;
            let Host { mut txn, mut reply, reached_outside, is_dry_run, is_outdated, .. } = guest.end();
            if is_outdated {
                return if reached_outside { Err(Failure::outdated()) } else { Ok(None) };
            }
            outcome?;
            reply.body.flush().await?;
            if reply.status.as_u16() >= 400 {
                return Ok(Some(reply));
            }
            let ended =
                if is_dry_run { txn.ask_policies(&self.actor()).await } else { self.commit(txn).await };
            match ended {
                Ok(()) => return Ok(Some(reply)),
                Err(Error::Conflict) if !reached_outside => {}
                Err(error) => return Err(error.into()),
            }
        }
        Err(Error::Conflict.into())
    }
}
