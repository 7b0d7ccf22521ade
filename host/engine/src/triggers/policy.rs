//! Asks the policies before an admin change commits.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_model::UserId;
use weirgate_model::audit::Actor;

use super::{AdminChange, Verdict};
use crate::{Error, Result, Txn};

/// All that one commit is about to change.
pub struct Proposal {
    pub actor: Actor,
    /// `system`, `reseller`, `customer` or `anonymous`; or `gateway` where nobody's request is behind it.
    pub role: &'static str,
    pub changes: Vec<AdminChange>,
}

impl Txn {
    /// Fails if a policy refuses what has been written so far. [`Txn::audit`] calls it, so only a dry run has to.
    pub fn ask_policies<'f>(&'f mut self, actor: &'f Actor) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            let engine = self.engine.clone();
            let Some(judges) = engine.judges.get().filter(|_| self.has_writes()) else { return Ok(()) };
            let all = engine.triggers().subscriptions().await?;
            let Some(all) = all.filter(|all| all.any(|each| each.is_policy)) else { return Ok(()) };
            let mut changes = self.admin_changes().await?;
            changes.extend(self.notes.iter().map(|note| AdminChange::in_words("other", note.clone())));
            if changes.is_empty() {
                return Ok(());
            }
            let proposal =
                Arc::new(Proposal { role: self.role_of(actor).await?, actor: actor.clone(), changes });
            for (plugin, _) in all.0.iter().filter(|(_, each)| each.is_policy) {
                let mut view = engine.begin();
                view.commit.writes = self.commit.writes.clone();
                match judges.policy(plugin, &proposal, view).await {
                    // So the commit fails if what the policy went by has changed.
                    (Verdict::Allow(_), view) => {
                        self.commit.checks.extend(view.into_iter().flat_map(|view| view.commit.checks));
                    }
                    (Verdict::Refuse(why), _) => {
                        let why = why.trim_end_matches('.');
                        return Err(Error::Refused(format!("the policy {plugin} refuses this: {why}")));
                    }
                    // Safe mode lets the operator past a policy, and nobody else.
                    (Verdict::Off, _) if ["system", "gateway"].contains(&proposal.role) => {}
                    (Verdict::Off, _) => {
                        return Err(Error::Unavailable(format!(
                            "nothing is changed, since the policy {plugin} is off in safe mode"
                        )));
                    }
                    (Verdict::Fail(how), _) => {
                        return Err(Error::Unavailable(format!(
                            "nothing is changed, since the policy {plugin} {how}"
                        )));
                    }
                }
            }
            Ok(())
        })
    }

    async fn role_of(&self, actor: &Actor) -> Result<&'static str> {
        // A partial purge and a restore know only their actor.
        let named =
            || UserId::new(actor.user.as_deref()?).ok().filter(|_| self.change_context.plugins.is_empty());
        let administrator = match self.administrator.clone().or_else(named) {
            Some(id) => self.engine.accounts().user(&id).await?,
            None => None,
        };
        Ok(match administrator {
            _ if actor.access_key.is_none() && actor.request_id.is_none() => "gateway",
            Some(user) if user.system => "system",
            Some(user) if user.is_reseller => "reseller",
            _ if actor.user.is_some() => "customer",
            _ => "anonymous",
        })
    }
}
