//! Runs guards and policies when the engine asks.

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use tokio::time::Instant;
use weirgate_engine::{AdminChange, GuardedUpload, Judges, Proposal, Txn, Verdict};
use weirgate_model::{Tags, add_tag, bounds};

use super::as_fields;
use super::bindings::exports::weirgate::plugin::{guard, policy};
use super::spares::Spare;
use crate::invocation::Invocation;
use crate::plugin::Plugin;
use crate::registry::Shared;
use crate::rights::Role;
use crate::{Failure, Request, Result};

pub(crate) struct PluginJudges(pub Weak<Shared>);

impl PluginJudges {
    /// The error is the verdict, where the plugin is not to run.
    async fn begin(
        &self,
        name: &str,
        request_id: &str,
        is_on: fn(&Plugin) -> bool,
    ) -> Result<Invocation, Verdict> {
        let fail = |how: &str| Verdict::Fail(how.into());
        let shared = self.0.upgrade().ok_or_else(|| fail("has stopped"))?;
        shared.catch_up().await.map_err(|_| fail("cannot be read"))?;
        let find = || shared.table.load().plugins.get(name).cloned();
        let mut found = find();
        if !found.as_deref().is_some_and(is_on) {
            // The engine learns of a change a moment before the table does.
            let _swapped = shared.swapping.lock().await;
            found = find();
        }
        let plugin = found.ok_or_else(|| fail("cannot be loaded"))?;
        if !is_on(&plugin) {
            return Err(Verdict::Allow(Tags::new()));
        }
        if shared.disables(&plugin) {
            return Err(Verdict::Off);
        }
        Ok(Invocation::new(&shared, &plugin, Arc::new(Request::none(request_id.into())), Role::Judge))
    }
}

#[async_trait]
impl Judges for PluginJudges {
    async fn guard(&self, plugin: &str, upload: &Arc<GuardedUpload>) -> Verdict {
        let call = match self.begin(plugin, &upload.request_id, |plugin| plugin.subscription.is_guard).await {
            Ok(call) => call,
            Err(verdict) => return verdict,
        };
        let (shared, upload) = (call.shared.clone(), show_upload(upload));
        let run = async move {
            let outcome = call.guard(&upload).await;
            call.verdict(outcome).await
        };
        shared.sandbox.executor.start_here(run).await.unwrap_or_else(|_| failed())
    }

    async fn policy(&self, plugin: &str, proposal: &Arc<Proposal>, view: Txn) -> (Verdict, Option<Txn>) {
        let request_id = proposal.actor.request_id.as_deref().unwrap_or_default();
        let call = match self.begin(plugin, request_id, |plugin| plugin.subscription.is_policy).await {
            Ok(call) => call,
            Err(verdict) => return (verdict, None),
        };
        let (shared, proposal) = (call.shared.clone(), show_proposal(proposal));
        let run = async move {
            match call.policy(&proposal, view).await {
                Ok(view) => (call.verdict(Ok(Tags::new())).await, Some(view)),
                Err(failure) => (call.verdict(Err(failure)).await, None),
            }
        };
        shared.sandbox.executor.spawn(run).await.unwrap_or_else(|_| (failed(), None))
    }
}

fn failed() -> Verdict {
    Verdict::Fail("has failed; its log says why".into())
}

impl Invocation {
    async fn guard(&self, upload: &guard::Upload) -> Result<Tags> {
        let _slot =
            self.plugin.judging.wait(self.plugin.bounds.time).await.inspect_err(|why| self.report(why))?;
        let deadline = Instant::now() + self.plugin.bounds.time;
        let sender = (upload.bucket.clone(), upload.principal.clone().or_else(|| upload.address.clone()));
        let mut spare = self.plugin.spares.take(&sender);
        let added = loop {
            let txn = self.shared.engine.begin();
            let (mut guest, until) = match spare.take() {
                Some(Spare { instance, until, .. }) => (self.resume(instance, txn).await?, until),
                None => (self.start(txn, deadline).await?, None),
            };
            let export = guest
                .export(|exports, store, instance| Some(exports.guard.as_ref()?.load(store, instance)))?;
            match self.answer(deadline, export.call_check(&mut guest.store, upload)).await {
                Ok(added) => {
                    if let Some(instance) = guest.pause() {
                        self.plugin.spares.keep(Spare { instance, sender, until });
                    }
                    break added;
                }
                // What earlier runs have left behind must refuse no upload, so a fresh instance decides.
                Err(why) if until.is_some() && why.status().is_server_error() => {}
                Err(why) => return Err(why),
            }
        };
        let mut tags = Tags::new();
        for tag in added {
            add_tag(&mut tags, &tag.name, &tag.value, bounds::OBJECT_TAGS)
                .map_err(|why| Failure::internal(format!("The guard's tags are unfit: {why}.")))
                .inspect_err(|why| self.report(why))?;
        }
        Ok(tags)
    }

    async fn policy(&self, proposal: &policy::Proposal, view: Txn) -> Result<Txn> {
        let _slot =
            self.plugin.judging.wait(self.plugin.bounds.time).await.inspect_err(|why| self.report(why))?;
        let deadline = Instant::now() + self.plugin.bounds.time;
        let mut guest = self.start(view, deadline).await?;
        let export =
            guest.export(|exports, store, instance| Some(exports.policy.as_ref()?.load(store, instance)))?;
        self.answer(deadline, export.call_check(&mut guest.store, proposal)).await?;
        Ok(guest.end().txn)
    }

    async fn verdict(&self, outcome: Result<Tags>) -> Verdict {
        let outcome = self.audit_secrets().await.and(outcome);
        self.plugin.activity.count(1, outcome.as_ref().is_err_and(|why| why.status().is_server_error()));
        match outcome {
            Ok(tags) => Verdict::Allow(tags),
            Err(refusal) if refusal.status().is_client_error() => {
                Verdict::Refuse(self.transcript.struck_out(&refusal.message))
            }
            Err(_) => failed(),
        }
    }
}

fn show_upload(upload: &GuardedUpload) -> guard::Upload {
    guard::Upload {
        bucket: upload.subject.bucket.clone().unwrap_or_default(),
        key: upload.key.clone(),
        customer: upload.subject.customer.to_string(),
        caller: upload.caller.as_ref().map(ToString::to_string),
        principal: upload.arn.clone(),
        address: upload.address.map(|address| address.to_canonical().to_string()),
        means: upload.means.into(),
        headers: as_fields(&upload.headers),
        size: upload.size,
        head: upload.head.clone(),
    }
}

fn show_proposal(Proposal { actor, role, changes }: &Proposal) -> policy::Proposal {
    let show = |change: &AdminChange| policy::Change {
        kind: change.kind.into(),
        name: change.name.clone(),
        customer: change.subject.as_ref().map(|subject| subject.customer.to_string()),
        reseller: change.subject.as_ref().and_then(|subject| Some(subject.reseller.as_ref()?.to_string())),
        before: change.before.as_ref().map(as_fields),
        after: change.after.as_ref().map(as_fields),
        description: change.description.clone(),
    };
    policy::Proposal {
        caller: actor.user.clone(),
        role: (*role).into(),
        plugin: Some(actor.plugin.clone()).filter(|name| !name.is_empty()),
        changes: changes.iter().map(show).collect(),
    }
}
