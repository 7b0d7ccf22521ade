//! Keeps one task on each lane of each plugin, so that none holds up another.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{AbortHandle, JoinSet};
use tokio::time::sleep;
use weirgate_model::trigger::Lane;

use crate::manifest::PluginName;
use crate::plugin::Plugin;
use crate::registry::Shared;
use crate::{Plugins, Result};

const LOOK: Duration = Duration::from_millis(200);
const AFTER_ERROR: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const TIDY: Duration = Duration::from_secs(3600);

/// After so many failures in a row it is the plugin that is broken, and not one job.
pub(super) const PATIENCE: u32 = 5;

impl Plugins {
    /// Does the plugins' jobs for as long as it is polled. One gateway of a cluster runs it.
    pub async fn work(self) {
        let mut tasks = JoinSet::new();
        let mut running: BTreeMap<(PluginName, Lane), AbortHandle> = BTreeMap::new();
        tasks.spawn(self.clone().tidy());
        loop {
            while tasks.try_join_next().is_some() {}
            running.retain(|_, task| !task.is_finished());
            for plugin in self.0.table.load().plugins.values() {
                for lane in Lane::ALL.into_iter().filter(|lane| works_on(&self.0, plugin, *lane)) {
                    let start = || tasks.spawn(keep_at(self.0.clone(), plugin.name().clone(), lane));
                    running.entry((plugin.name().clone(), lane)).or_insert_with(start);
                }
            }
            sleep(LOOK).await;
        }
    }

    async fn tidy(self) {
        loop {
            let names = Vec::from_iter(self.0.table.load().plugins.keys().cloned());
            for name in names {
                if let Err(error) =
                    self.0.engine.triggers().queue(name.as_str()).forget_old_dead_letters().await
                {
                    tracing::warn!(plugin = %name, %error, "old dead letters stay until the next try");
                }
            }
            sleep(TIDY).await;
        }
    }
}

fn works_on(shared: &Shared, plugin: &Plugin, lane: Lane) -> bool {
    let is_used = match lane {
        Lane::Events => !plugin.subscription.events.is_empty(),
        Lane::Schedules => !plugin.subscription.schedules.is_empty(),
        Lane::Requests => plugin.may_send(),
    };
    is_used && !plugin.removed && !shared.disables(plugin)
}

async fn keep_at(shared: Arc<Shared>, name: PluginName, lane: Lane) {
    let mut failures = 0;
    let mut last: Option<Arc<Plugin>> = None;
    while let Some(plugin) = shared.current(&name).filter(|plugin| works_on(&shared, plugin, lane)) {
        // A new version or setting may be the cure.
        if last.replace(plugin.clone()).is_some_and(|last| last.revision != plugin.revision) {
            failures = 0;
        }
        let pause = match round(&shared, &plugin, lane, &mut failures).await {
            Ok(false) => LOOK,
            Ok(true) if failures < PATIENCE => continue,
            Ok(true) => LOOK.saturating_mul(1 << (failures - PATIENCE).min(16)).min(LONGEST_PAUSE),
            Err(why) => {
                tracing::warn!(plugin = %name, "its jobs have to wait: {why}");
                AFTER_ERROR
            }
        };
        for _ in 0..pause.as_millis() / LOOK.as_millis() {
            sleep(LOOK).await;
            if !shared.is_current(&plugin) {
                break;
            }
        }
    }
}

/// Answers whether there were jobs. `failures` counts those that have failed in a row.
async fn round(shared: &Arc<Shared>, plugin: &Arc<Plugin>, lane: Lane, failures: &mut u32) -> Result<bool> {
    let most = if lane == Lane::Requests { plugin.bounds.concurrency } else { super::jobs::BATCH };
    let due = shared.engine.triggers().queue(plugin.name().as_str()).due(lane, most).await?;
    if due.jobs.is_empty() {
        return Ok(false);
    }
    // The jobs may be newer than this gateway's knowledge of the plugin.
    shared.catch_up().await?;
    if !shared.is_current(plugin) {
        return Ok(true);
    }
    if lane == Lane::Requests {
        super::requests::send_all(shared, plugin, due).await?;
    } else {
        let run = super::jobs::run_all(shared.clone(), plugin.clone(), lane, due, *failures);
        *failures = shared.sandbox.executor.spawn(run).await??;
    }
    Ok(true)
}
