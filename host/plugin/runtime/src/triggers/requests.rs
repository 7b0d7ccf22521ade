//! Sends the requests that plugins have queued.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use weirgate_engine::{Due, Engine, Error};
use weirgate_model::Secret;
use weirgate_model::trigger::{Job, Lane, Work};

use crate::imports::outbound::Outbound;
use crate::invocation::Invocation;
use crate::plugin::Plugin;
use crate::registry::Shared;
use crate::rights::Role;
use crate::{Failure, Request, Result};

const TIMEOUT: Duration = Duration::from_secs(15);
const KEY_HEADER: &str = "idempotency-key";

/// As the plugin gave it.
#[derive(Serialize, Deserialize)]
pub(crate) struct QueuedRequest {
    pub method: String,
    pub url: String,
    pub headers: Vec<(String, String)>,
    #[serde(with = "hex")]
    pub body: Vec<u8>,
}

impl QueuedRequest {
    pub fn seal(&self, engine: &Engine, host: String) -> Result<Work> {
        Ok(Work::Request { host, sealed: engine.secrets().seal(&Secret::new(serde_json::to_string(self)?)) })
    }
}

pub(super) async fn send_all(shared: &Arc<Shared>, plugin: &Arc<Plugin>, due: Due) -> Result<()> {
    let call = Invocation::new(shared, plugin, Arc::new(Request::none("outbound".into())), Role::Worker);
    let outcomes = join_all(due.jobs.iter().map(|waiting| send(shared, plugin, &waiting.job))).await;
    let mut txn = shared.engine.begin();
    if txn.take_turn(plugin.name().as_str(), Lane::Requests, due.turn).await? {
        for (waiting, outcome) in due.jobs.iter().zip(outcomes) {
            match outcome {
                Ok(()) => txn.finish_job(waiting),
                Err(why) => call.fail_job(&mut txn, waiting, &why, plugin.bounds.retries),
            }
        }
        txn.try_commit().await?;
    }
    Ok(())
}

async fn send(shared: &Shared, plugin: &Plugin, job: &Job) -> Result<()> {
    let Work::Request { sealed, .. } = &job.work else {
        return Err(Error::damaged("an event is in the queue of a plugin's requests").into());
    };
    let mut queued: QueuedRequest = serde_json::from_str(shared.engine.secrets().reveal(sealed)?.expose())?;
    if !queued.headers.iter().any(|(name, _)| name.eq_ignore_ascii_case(KEY_HEADER)) {
        let installation = shared.engine.cluster().installation_id();
        queued.headers.push((KEY_HEADER.into(), format!("{installation:016x}-{}", job.id)));
    }
    let outbound = Outbound::new(plugin, &queued)?;
    if !plugin.grant.allows(&outbound.capability) {
        return Err(Failure::denied(format!("The plugin no longer has {}.", outbound.capability)));
    }
    let host = outbound.origin.host.clone();
    match outbound.send_within(&shared.egress_policy.guard, TIMEOUT, || ()).await?.status {
        200..300 => Ok(()),
        status => Err(Failure::new("unreachable", format!("{host} answered with the status {status}."))),
    }
}
