//! Roles and identity providers.
//!
//! Each is stored under the account in its ARN, which is called its namespace. The ARNs of customers without a
//! tenant may also have an empty account, in which each name has one owner.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_model::iam::{Kind, Provider, Role, UserRef};
use weirgate_model::{User, bounds};

use super::Accounts;
use super::entities::{Entries, Pointer, policy_links};
use crate::{Error, Result, Txn, keys};

/// Roles that are held in memory at once, while a listing looks for those under a path.
const ROLES_AT_ONCE: usize = 64;

/// Where a customer's roles and providers may be.
fn namespaces(owner: &UserRef) -> Vec<String> {
    let without_account = owner.id.evident_account().is_none().then(String::new);
    [owner.account()].into_iter().chain(without_account).collect()
}

/// Whether a role that is in one of the customer's namespaces is in their account.
fn is_in_account(role: &Role, customer: &UserRef) -> bool {
    customer.id.shares_account() || role.owner == *customer
}

fn serves(provider: &Provider, customer: &UserRef) -> bool {
    provider.owner.as_ref().is_none_or(|owner| owner == customer)
}

/// The index entries that a role calls for.
pub fn role_entries(role: &Role) -> Entries {
    let links = policy_links(&role.owner.id, &role.attached, Kind::Role, &role.name.to_ascii_lowercase());
    let pointer = Pointer { customer: role.owner.id.clone(), entity: Some(role.name.clone()) };
    links.into_iter().map(|key| (key, pointer.clone())).collect()
}

impl Accounts<'_> {
    /// The role whose ARN has this account, or whose owner is in it.
    pub async fn role(self, account: &str, name: &str) -> Result<Option<Arc<Role>>> {
        if let Some(role) = self.engine.cached(&keys::role(account, name)).await? {
            return Ok(Some(role));
        }
        let role = self.engine.cached::<Role>(&keys::role("", name)).await?;
        Ok(role.filter(|role| role.owner.account() == account))
    }

    /// A provider that the customer's roles may trust.
    pub async fn provider(self, customer: &UserRef, name: &str) -> Result<Option<Arc<Provider>>> {
        self.engine.begin().provider(customer, name).await
    }
}

impl Txn {
    /// A role in the customer's account.
    pub async fn role(&mut self, customer: &UserRef, name: &str) -> Result<Option<Arc<Role>>> {
        for namespace in namespaces(customer) {
            let role = self.get_shared::<Role>(&keys::role(&namespace, name)).await?;
            if let Some(role) = role.filter(|role| is_in_account(role, customer)) {
                return Ok(Some(role));
            }
        }
        Ok(None)
    }

    /// The roles in the customer's account that `keep` accepts, in the order of their names.
    pub fn roles<'f>(
        &'f self,
        customer: &'f UserRef,
        after: Option<&'f str>,
        limit: usize,
        keep: &'f (dyn Fn(&Role) -> bool + Sync),
    ) -> BoxFuture<'f, Result<Vec<Role>>> {
        Box::pin(async move {
            let mut kept = Vec::new();
            for namespace in namespaces(customer) {
                let enough = limit.saturating_add(kept.len());
                let mut rest =
                    keys::roles(&namespace).range().after(after.map(|name| keys::role(&namespace, name)));
                while kept.len() < enough
                    && let Some(page) = self.next_page_of::<Role>(&mut rest, ROLES_AT_ONCE).await?
                {
                    let roles = page.into_iter().map(|(_, role)| role);
                    kept.extend(roles.filter(|role| is_in_account(role, customer) && keep(role)));
                }
            }
            kept.sort_by_cached_key(|role| role.name.to_ascii_lowercase());
            kept.truncate(limit);
            Ok(kept)
        })
    }

    /// Stores a new role, and returns it with its place. One that is not confined goes into its owner's tenant,
    /// or into the empty account if they have none and the name is free there.
    pub fn create_role(&mut self, mut role: Role) -> BoxFuture<'_, Result<Role>> {
        Box::pin(async move {
            role.check()?;
            if self.role(&role.owner, &role.name).await?.is_some() {
                return Err(Error::EntityExists(format!("role {}", role.name)));
            }
            let mut all = namespaces(&role.owner);
            if role.is_confined || self.get_shared::<Role>(&keys::role("", &role.name)).await?.is_some() {
                all.truncate(1);
            }
            let namespace = all.pop().unwrap_or_default();
            if self.scan::<()>(&keys::roles(&namespace).range(), bounds::ROLES).await?.len() == bounds::ROLES
            {
                return Err(Error::IamLimit(format!("an account has at most {} roles", bounds::ROLES)));
            }
            let is_name_contested =
                namespace.is_empty() || (role.is_confined && role.owner.id.shares_account());
            role.trust_written = self.engine.format().date_of_policy().await?;
            role.named = role.trust_written.filter(|_| is_name_contested);
            role.account = Some(namespace).filter(|namespace| namespace != role.owner.id.tenant());
            self.write_role(None, &role).await.map(|()| role)
        })
    }

    /// Replaces a role that this transaction has read.
    pub async fn save_role(&mut self, role: &Role) -> Result<()> {
        role.check()?;
        let old = self.get_shared::<Role>(&keys::role(role.namespace(), &role.name)).await?;
        self.write_role(old.as_deref(), role).await
    }

    pub async fn delete_role(&mut self, role: &Role) -> Result<()> {
        if !role.policies.0.is_empty() || !role.attached.policies.is_empty() {
            return Err(Error::RoleInUse);
        }
        self.count_role(role, Some(role), None).await?;
        self.erase_role(role);
        Ok(())
    }

    fn erase_role(&mut self, role: &Role) {
        self.replace_entries(role_entries(role), Entries::new());
        self.delete(keys::role(role.namespace(), &role.name));
    }

    async fn write_role(&mut self, old: Option<&Role>, role: &Role) -> Result<()> {
        role.policies.check_size().and(role.attached.check_size()).map_err(|why| Error::IamLimit(why.0))?;
        self.count_role(role, old, Some(role)).await?;
        self.replace_entries(old.map(role_entries).unwrap_or_default(), role_entries(role));
        self.put(keys::role(role.namespace(), &role.name), role);
        Ok(())
    }

    /// A role that was made with a cap is not counted, but its links need the same protection.
    async fn count_role(&mut self, role: &Role, old: Option<&Role>, new: Option<&Role>) -> Result<()> {
        if !role.is_confined && role.attached == Default::default() {
            return Ok(());
        }
        let Some(owner) = self.user(&role.owner.id).await?.filter(|user| role.owner.is(user)) else {
            return Ok(());
        };
        let counted = |record| if role.is_confined { record } else { None };
        self.count_iam(&owner, Kind::Role, counted(old), counted(new)).await
    }

    /// A provider that serves the customer.
    pub async fn provider(&mut self, customer: &UserRef, name: &str) -> Result<Option<Arc<Provider>>> {
        for namespace in namespaces(customer) {
            let provider = self.get_shared::<Provider>(&keys::provider(&namespace, name)).await?;
            if let Some(provider) = provider.filter(|provider| serves(provider, customer)) {
                return Ok(Some(provider));
            }
        }
        Ok(None)
    }

    /// All that serve the customer, in the order of their names.
    pub async fn providers(&self, customer: &UserRef) -> Result<Vec<Provider>> {
        let mut all = Vec::new();
        for namespace in namespaces(customer) {
            all.extend(self.values::<Provider>(&keys::providers(&namespace).range(), bounds::PAGE).await?);
        }
        all.retain(|provider| serves(provider, customer));
        all.sort_by(|a, b| a.name().cmp(b.name()));
        Ok(all)
    }

    /// Stores a new provider, and returns it with its place, which is chosen as for a role. It serves the whole
    /// tenant if it is not confined, and all who have no tenant only if a system user makes it.
    pub fn create_provider<'f>(
        &'f mut self,
        mut provider: Provider,
        maker: &'f User,
        is_confined: bool,
    ) -> BoxFuture<'f, Result<Provider>> {
        Box::pin(async move {
            provider.check()?;
            let owner = UserRef::to(maker);
            let name = provider.name().to_owned();
            let taken = || Error::EntityExists(format!("provider {name}"));
            let known = self.provider(&owner, &name).await?;
            // A customer may have their own where the operator has one for all.
            if known.is_some_and(|known| !is_confined || known.owner.is_some()) {
                return Err(taken());
            }
            let is_for_all = !is_confined && (maker.system || maker.id.shares_account());
            provider.owner = (!is_for_all).then(|| owner.clone());
            let places = namespaces(&owner).into_iter().take(if is_confined { 1 } else { 2 });
            for namespace in places.rev() {
                if self.get_shared::<Provider>(&keys::provider(&namespace, &name)).await?.is_some() {
                    continue;
                }
                let all = self.scan::<()>(&keys::providers(&namespace).range(), bounds::PROVIDERS).await?;
                if all.len() == bounds::PROVIDERS {
                    return Err(Error::IamLimit(format!("an account has at most {} providers", all.len())));
                }
                provider.namespace = namespace;
                return self.save_provider(&provider).map(|()| provider);
            }
            Err(taken())
        })
    }

    pub fn save_provider(&mut self, provider: &Provider) -> Result<()> {
        provider.check()?;
        self.put(keys::provider(&provider.namespace, provider.name()), provider);
        Ok(())
    }

    pub fn delete_provider(&mut self, provider: &Provider) {
        self.delete(keys::provider(&provider.namespace, provider.name()));
    }

    /// What a customer made for their whole tenant stays, for its other administrators to see.
    pub(super) async fn erase_roles_of(&mut self, owner: &UserRef) -> Result<()> {
        let is_own = |role: &Role| role.owner == *owner;
        for mut role in self.roles(owner, None, usize::MAX, &is_own).await? {
            self.erase_role(&role);
            if !role.is_confined && owner.id.shares_account() {
                role.attached = Default::default();
                self.put(keys::role(role.namespace(), &role.name), &role);
            }
        }
        for provider in self.providers(owner).await?.iter().filter(|provider| provider.owner.is_some()) {
            self.delete_provider(provider);
        }
        Ok(())
    }
}
