//! What an operator sees of a plugin's queues, and does with its dead letters.

use serde::{Deserialize, Serialize};
use weirgate_engine::QueueCounts;
use weirgate_model::audit::Actor;
use weirgate_model::trigger::Job;

use crate::manifest::PluginName;
use crate::{Failure, Plugins, Result};

#[derive(Serialize, Deserialize)]
pub struct DeadLetter {
    pub id: String,
    pub time: String,
    pub what: String,
    pub attempts: u64,
    pub error: String,
}

#[derive(Serialize, Deserialize)]
pub struct DeadLetters {
    pub items: Vec<DeadLetter>,
    pub next: Option<String>,
}

impl Plugins {
    pub async fn queue(&self, name: &PluginName) -> Result<QueueCounts> {
        self.get(name)?;
        Ok(self.0.engine.triggers().queue(name.as_str()).counts().await?)
    }

    /// Those of the plugins that can have jobs.
    pub async fn queues(&self) -> Result<Vec<(PluginName, QueueCounts)>> {
        let mut all = Vec::new();
        for plugin in self.0.table.load_full().plugins.values() {
            let on = &plugin.subscription;
            if !on.events.is_empty() || !on.schedules.is_empty() || plugin.may_send() {
                all.push((plugin.name().clone(), self.queue(plugin.name()).await?));
            }
        }
        Ok(all)
    }

    pub async fn dead_letters(
        &self,
        name: &PluginName,
        after: Option<u64>,
        limit: usize,
    ) -> Result<DeadLetters> {
        self.get(name)?;
        let mut jobs = self.0.engine.triggers().queue(name.as_str()).dead_letters(after, limit + 1).await?;
        let next = (jobs.len() > limit).then(|| jobs[limit - 1].id.to_string());
        jobs.truncate(limit);
        let show = |Job { id, time, work, attempts, failure }| DeadLetter {
            id: id.to_string(),
            time: time.to_string(),
            what: work.to_string(),
            attempts,
            error: failure.map(|(_, why)| why).unwrap_or_default(),
        };
        Ok(DeadLetters { items: jobs.into_iter().map(show).collect(), next })
    }

    /// Replays or discards one dead letter, or all. Answers how many.
    pub async fn clear_dead_letters(
        &self,
        name: &PluginName,
        id: Option<u64>,
        replay: bool,
        by: &Actor,
    ) -> Result<usize> {
        let plugin = self.get(name)?;
        let count = self.0.engine.triggers().queue(name.as_str()).clear_dead_letters(id, replay).await?;
        if let (0, Some(id)) = (count, id) {
            return Err(Failure::new("no-such-dead-letter", format!("{name} has no dead letter {id}.")));
        }
        let verb = if replay { "replayed" } else { "discarded" };
        let Actor { user, access_key, request_id, .. } = by.clone();
        let mut txn = self.0.engine.begin();
        let stated = (count > 0).then(|| format!("plugin {name}: dead letters {verb}: {count}"));
        txn.audit_unasked(Actor { user, access_key, request_id, ..plugin.as_actor() }, stated).await?;
        txn.commit().await?;
        Ok(count)
    }
}
