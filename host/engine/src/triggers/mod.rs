//! What plugins hear of, and have a say in. The engine decides when a trigger fires; the plugin runtime, which
//! it knows only as [`Judges`] and as the reader of its queues, runs the code.

mod changes;
mod events;
mod levels;
mod policy;
mod queue;
mod times;

use std::net::IpAddr;
use std::sync::Arc;

use async_trait::async_trait;
use weirgate_model::trigger::{EventKind, Fields, Subject, Subscription, Subscriptions};
use weirgate_model::{Tags, UserId};
use weirgate_store::Key;

use crate::{Engine, Result, Txn, keys};
pub use changes::AdminChange;
pub(crate) use levels::{Gauge, watch_levels};
pub use policy::Proposal;
pub use queue::{Due, PluginQueue, QueueCounts, Waiting};

fn key() -> Key {
    keys::setting("triggers")
}

/// Runs policies and guards.
#[async_trait]
pub trait Judges: Send + Sync {
    async fn guard(&self, plugin: &str, upload: &Arc<GuardedUpload>) -> Verdict;

    /// `view` shows the gateway as it would be after the change. It comes back with what the policy has read.
    async fn policy(&self, plugin: &str, proposal: &Arc<Proposal>, view: Txn) -> (Verdict, Option<Txn>);
}

pub enum Verdict {
    /// With the tags that a guard adds.
    Allow(Tags),
    Refuse(String),
    /// The plugin gave no answer. The text ends a sentence that starts with its name, and is for anyone to see.
    Fail(String),
    /// It is switched off here, which is no failure that the operator could have allowed for.
    Off,
}

/// An upload that is about to become a version.
pub struct GuardedUpload {
    pub subject: Subject,
    pub key: String,
    pub size: u64,
    pub head: Vec<u8>,
    pub headers: Fields,
    pub means: &'static str,
    /// The customer for whom the sender acts.
    pub caller: Option<UserId>,
    pub arn: Option<String>,
    pub address: Option<IpAddr>,
    pub request_id: String,
}

/// The triggers of all plugins.
#[derive(Clone, Copy)]
pub struct Triggers<'a>(&'a Engine);

impl Engine {
    pub fn triggers(&self) -> Triggers<'_> {
        Triggers(self)
    }
}

impl Triggers<'_> {
    /// Only the first counts. An engine without any, as under a command that repairs a stopped gateway, asks
    /// no policy.
    pub fn set_judges(self, judges: Box<dyn Judges>) {
        self.0.judges.get_or_init(|| judges);
    }

    /// `None` while no trigger is on.
    pub async fn subscriptions(self) -> Result<Option<Arc<Subscriptions>>> {
        self.0.cached(&key()).await
    }
}

impl Txn {
    /// Turns a plugin's triggers on, or with an empty subscription off. Schedules and periods count from now.
    pub async fn subscribe(&mut self, plugin: &str, new: Subscription) -> Result<()> {
        let mut all: Subscriptions = self.get(&key()).await?.unwrap_or_default();
        let old = all.0.remove(plugin).unwrap_or_default();
        if old == new {
            return Ok(());
        }
        let now = self.engine.clock().trusted_now().micros();
        for name in old.schedules.keys().filter(|name| !new.schedules.contains_key(*name)) {
            self.delete(keys::schedule_mark(plugin, name));
        }
        for (name, _) in new.schedules.iter().filter(|(name, times)| old.schedules.get(*name) != Some(times))
        {
            self.put(keys::schedule_mark(plugin, name), &now);
        }
        if new.events.contains(&EventKind::PeriodEnded) && !old.events.contains(&EventKind::PeriodEnded) {
            self.put(keys::period_mark(plugin), &now);
        }
        if old.quota_levels.is_empty() && !new.quota_levels.is_empty() {
            self.put(keys::quota_levels_mark(plugin), &now);
        }
        if new != Subscription::default() {
            all.0.insert(plugin.into(), new);
        }
        if all.0.is_empty() {
            self.delete(key())
        } else {
            self.put(key(), &all)
        }
        Ok(())
    }
}
