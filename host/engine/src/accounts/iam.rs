//! Roles, identity providers, and the tokens of sessions.

use std::sync::Arc;

use weirgate_model::iam::{Provider, Role, Session};
use weirgate_model::{Record, Sealed, bounds};

use super::Accounts;
use crate::{Result, Txn, keys};

/// Starts a sealed session. No secret holds a zero byte, so none can pass for one.
const SESSION_MARK: &[u8] = b"\0session";
/// Roles that are held in memory at once, while a listing looks for those under a path.
const ROLES_AT_ONCE: usize = 64;

impl Accounts<'_> {
    pub async fn role(self, tenant: &str, name: &str) -> Result<Option<Arc<Role>>> {
        self.engine.cached(&keys::role(tenant, name)).await
    }

    pub async fn provider(self, tenant: &str, name: &str) -> Result<Option<Arc<Provider>>> {
        self.engine.cached(&keys::provider(tenant, name)).await
    }

    pub fn seal_session(self, session: &Session) -> Sealed {
        self.engine.sealer.seal(&[SESSION_MARK, &session.encode()].concat())
    }

    /// `None` if it was altered, or is another installation's.
    pub fn open_session(self, token: &Sealed) -> Option<Session> {
        Session::decode(self.engine.sealer.open_with_newest(token)?.strip_prefix(SESSION_MARK)?).ok()
    }
}

impl Txn {
    pub async fn role(&mut self, tenant: &str, name: &str) -> Result<Option<Arc<Role>>> {
        self.get_shared(&keys::role(tenant, name)).await
    }

    /// What `keep` makes of a tenant's roles, in the order of their names, until it has kept `limit`.
    pub async fn roles<T>(
        &self,
        tenant: &str,
        after: Option<&str>,
        limit: usize,
        keep: impl Fn(&Role) -> Option<T>,
    ) -> Result<Vec<T>> {
        let mut kept = Vec::new();
        let mut after = after.map(|name| keys::role(tenant, name));
        while kept.len() < limit {
            let mut batch =
                self.scan::<Role>(&keys::roles(tenant).range().after(after), ROLES_AT_ONCE).await?;
            kept.extend(batch.iter().filter_map(|(_, role)| keep(role)));
            let Some((last, _)) = batch.pop() else { break };
            after = Some(last);
        }
        kept.truncate(limit);
        Ok(kept)
    }

    pub async fn has_room_for_role(&self, tenant: &str) -> Result<bool> {
        Ok(self.scan::<()>(&keys::roles(tenant).range(), bounds::ROLES).await?.len() < bounds::ROLES)
    }

    pub fn save_role(&mut self, role: &Role) -> Result<()> {
        role.check()?;
        self.put(keys::role(role.tenant(), &role.name), role);
        Ok(())
    }

    pub fn delete_role(&mut self, role: &Role) {
        self.delete(keys::role(role.tenant(), &role.name));
    }

    pub async fn provider(&mut self, tenant: &str, name: &str) -> Result<Option<Arc<Provider>>> {
        self.get_shared(&keys::provider(tenant, name)).await
    }

    /// All of a tenant's, in the order of their names.
    pub async fn providers(&self, tenant: &str) -> Result<Vec<Provider>> {
        self.values(&keys::providers(tenant).range(), bounds::PAGE).await
    }

    pub fn save_provider(&mut self, provider: &Provider) -> Result<()> {
        provider.check()?;
        self.put(keys::provider(&provider.tenant, provider.name()), provider);
        Ok(())
    }

    pub fn delete_provider(&mut self, provider: &Provider) {
        self.delete(keys::provider(&provider.tenant, provider.name()));
    }
}
