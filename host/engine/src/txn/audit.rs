//! Writing the audit log. An entry is part of the commit that it describes, and is worked out from that
//! commit's own writes, so no change can escape it, and no request's text, secret or not, gets in.

use std::collections::BTreeMap;

use futures_util::future::BoxFuture;
use weirgate_model::audit::{Actor, Described, Entry, differences};
use weirgate_model::iam::{Entity, Provider, Role};
use weirgate_model::trigger::PLUGIN_JOB;
use weirgate_model::{Bucket, Defaults, Record, Settings, User};
use weirgate_store::{Key, Space};

use super::Txn;
use crate::{Result, keys};

/// An entry lists this many changes. The rest get further entries, so that a search misses none.
const LISTED: usize = 100;

impl Txn {
    /// Asks the policies about what has been written so far. Then adds an entry for it, after `stated`, unless
    /// nothing has changed.
    pub async fn audit(&mut self, actor: Actor, stated: Option<String>) -> Result<()> {
        self.ask_policies(&actor).await?;
        self.audit_unasked(actor, stated).await
    }

    /// The same without the policies, for managing plugins: none may prevent its own removal.
    pub fn audit_unasked(&mut self, actor: Actor, stated: Option<String>) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let mut changes = Vec::from_iter(stated);
            let cause = &self.change_context;
            let is_handler = !cause.plugins.is_empty() && cause.job != Some(PLUGIN_JOB);
            let mut counted = BTreeMap::<_, u64>::new();

            for (key, value) in &self.commit.writes {
                let value = value.as_deref();
                let is = |space: Space| key.is_in(space);
                if is(Space::User) {
                    changes.extend(self.compare::<User>(key, value).await?);
                } else if is(Space::Bucket) {
                    changes.extend(self.compare::<Bucket>(key, value).await?);
                } else if is(Space::IamEntity) {
                    changes.extend(self.compare::<Entity>(key, value).await?);
                } else if is(Space::Role) {
                    changes.extend(self.compare::<Role>(key, value).await?);
                } else if is(Space::Provider) {
                    changes.extend(self.compare::<Provider>(key, value).await?);
                } else if *key == keys::setting("defaults") {
                    changes.extend(self.compare::<Defaults>(key, value).await?);
                } else if *key == keys::setting("settings") {
                    changes.extend(self.compare::<Settings>(key, value).await?);
                } else if is(Space::PluginData) && !is_handler {
                    // A plugin that counts uploads would add an entry for each.
                } else if let Some((_, what)) = COUNTED.iter().find(|(space, _)| is(*space)) {
                    *counted.entry(*what).or_default() += 1;
                }
            }
            changes.append(&mut self.notes);
            changes.extend(counted.into_iter().map(|(what, count)| format!("{what}: {count}")));
            changes.append(&mut self.secrets_shown);
            for changes in changes.chunks(LISTED).map(<[String]>::to_vec) {
                let id = self.engine.new_id().await?;
                let entry = Entry { id, time: self.engine.now(), actor: actor.clone(), changes };
                self.put(Key::new(Space::Audit).number(id), &entry);
            }
            Ok(())
        })
    }

    /// Tells the audit log that a secret of `owner`, such as `user app`, is about to be shown.
    pub fn note_secret(&mut self, owner: &str, secret: &str) {
        self.secrets_shown.push(format!("{owner}: {secret} shown"));
    }

    /// Commits the entry for the secrets that were noted, and nothing else. They may be shown only if it succeeds.
    pub async fn audit_secrets_alone(self, actor: Actor) -> Result<()> {
        let mut alone = self.engine.begin();
        alone.secrets_shown = self.secrets_shown;
        alone.audit(actor, None).await?;
        alone.commit().await
    }

    /// Tells the audit log of a change that its records do not put into words.
    pub fn note(&mut self, change: String) {
        self.notes.push(change);
    }

    async fn compare<R: Record + Described>(
        &self,
        key: &Key,
        written: Option<&[u8]>,
    ) -> Result<Option<String>> {
        let old = self.engine.metadata.record::<R>(key).await?.map(|(_, old)| old);
        Ok(differences(old.as_ref(), written.map(R::decode).transpose()?.as_ref()))
    }
}

const COUNTED: [(Space, &str); 3] = [
    (Space::Ledger, "ledger rows deleted"),
    (Space::Task, "background tasks queued"),
    (Space::PluginData, "records of the plugin's own data written"),
];
