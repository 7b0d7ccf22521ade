//! The `draft` resource: a copy of a user that is changed in steps, and checked and saved in one.

use std::sync::Arc;

use wasmtime::component::Resource;
use weirgate_engine::{Error, LimitsSetting};
use weirgate_model::audit::differences;
use weirgate_model::{
    self as model, AccessKeyId, CapRights, Email, Key, KeyKind, Partial, Secret, User, UserId,
};

use super::Host;
use super::limits::parse_rates;
use super::user::{forbidden_verbs, parse_subuser};
use super::weirgate::plugin::access_keys::Protocol;
use super::weirgate::plugin::customers;
use super::weirgate::plugin::limits::RateLimits;
use super::weirgate::plugin::quotas::Quota;
use super::weirgate::plugin::users::{Cap, KeyHolder, Subuser};
use crate::capability::Permission;
use crate::rights::is_reseller;
use crate::{Failure, Result};

pub struct Draft {
    /// The user before any setter.
    base: Arc<User>,
    is_new: bool,
    user: User,
}

impl Draft {
    pub(super) fn of_new(user: User) -> Self {
        Self { base: Arc::new(user.clone()), is_new: true, user }
    }

    pub(super) fn of_stored(base: Arc<User>) -> Self {
        Self { user: User::clone(&base), is_new: false, base }
    }

    /// What the plugin needs in order to save it. A field that is not named here counts as `users:write`.
    fn permissions(&self) -> Vec<Permission> {
        let mut rest = self.user.clone();
        let base = &*self.base;
        let rights = reset(&mut rest.system, &base.system)
            | reset(&mut rest.is_reseller, &base.is_reseller)
            | reset(&mut rest.customer_of, &base.customer_of)
            | reset(&mut rest.caps, &base.caps);
        let quotas = reset(&mut rest.quota, &base.quota) | reset(&mut rest.bucket_quota, &base.bucket_quota);
        let limits = reset(&mut rest.limits, &base.limits);
        let keys = reset(&mut rest.keys, &base.keys);
        let needed = [
            (self.is_new || rest != *base, Permission::WriteUsers),
            (rights, Permission::ConferRights),
            (quotas, Permission::WriteQuotas),
            (limits, Permission::WriteLimits),
            (keys, Permission::WriteKeys),
        ];
        needed.into_iter().filter_map(|(is_needed, permission)| is_needed.then_some(permission)).collect()
    }
}

/// Puts a field back, and answers whether it differed.
fn reset<T: Clone + PartialEq>(field: &mut T, base: &T) -> bool {
    std::mem::replace(field, base.clone()) != *base
}

impl From<Protocol> for KeyKind {
    fn from(protocol: Protocol) -> Self {
        match protocol {
            Protocol::S3 => Self::S3,
            Protocol::Swift => Self::Swift,
        }
    }
}

impl From<Quota> for model::Quota {
    fn from(Quota { enabled, max_bytes, max_objects }: Quota) -> Self {
        Self { enabled, max_bytes, max_objects }
    }
}

impl Host {
    fn drafted(&mut self, draft: &Resource<Draft>) -> Result<&mut User> {
        Ok(&mut self.handles.get_mut(draft)?.user)
    }

    /// A draft holds what it is given outside the instance, so that counts as the call's memory.
    fn hold<'t>(&mut self, texts: impl IntoIterator<Item = &'t String>) -> Result<()> {
        texts.into_iter().try_for_each(|text| self.touch_record(text.len()))
    }

    fn check_drafted_keys(&self, draft: &Resource<Draft>) -> Result<()> {
        self.rights().check_control(Permission::WriteKeys, &self.handles.get(draft)?.base)
    }

    fn check_new_rights(&self, base: &User, user: &User) -> Result<()> {
        let rights = self.rights();
        rights.check_granted(Permission::ConferRights)?;
        // The transaction refuses a reseller all of these, and says which one it was.
        if rights.is_unbounded() || is_reseller(rights.caller) {
            return Ok(());
        }
        if (base.is_reseller, &base.customer_of) != (user.is_reseller, &user.customer_of) {
            return Err(Failure::denied("Only a system user can make a reseller, or give one a customer."));
        }
        rights.check_control(Permission::ConferRights, base)?;
        rights.check_conferred(user)
    }
}

impl customers::HostDraft for Host {
    async fn id(&mut self, draft: Resource<Draft>) -> wasmtime::Result<String> {
        Ok(self.drafted(&draft)?.id.to_string())
    }

    async fn set_display_name(&mut self, draft: Resource<Draft>, name: String) -> wasmtime::Result<()> {
        self.hold([&name])?;
        self.drafted(&draft)?.display_name = name;
        Ok(())
    }

    async fn set_email(&mut self, draft: Resource<Draft>, email: Option<String>) -> Result<()> {
        Ok(self.drafted(&draft)?.set_email(email.as_deref())?)
    }

    async fn import_email(&mut self, draft: Resource<Draft>, email: Option<String>) -> Result<()> {
        self.drafted(&draft)?.email = email.as_deref().map(Email::new).transpose()?;
        Ok(())
    }

    async fn set_suspended(&mut self, draft: Resource<Draft>, suspended: bool) -> wasmtime::Result<()> {
        let by = self.txn.reach().clone();
        self.drafted(&draft)?.suspend(suspended, &by);
        Ok(())
    }

    async fn set_max_buckets(&mut self, draft: Resource<Draft>, max: Option<u64>) -> wasmtime::Result<()> {
        self.drafted(&draft)?.max_buckets = max;
        Ok(())
    }

    async fn set_verbs(&mut self, draft: Resource<Draft>, verbs: Vec<String>) -> Result<()> {
        self.drafted(&draft)?.forbidden = forbidden_verbs(&verbs)?;
        Ok(())
    }

    async fn set_accounts(&mut self, draft: Resource<Draft>, names: Vec<String>) -> Result<()> {
        self.hold(&names)?;
        self.drafted(&draft)?.accounts = names.into_iter().collect();
        Ok(())
    }

    async fn set_subusers(&mut self, draft: Resource<Draft>, subusers: Vec<Subuser>) -> Result<()> {
        self.hold(subusers.iter().map(|subuser| &subuser.name))?;
        self.drafted(&draft)?.subusers = subusers.into_iter().map(parse_subuser).collect::<Result<_>>()?;
        Ok(())
    }

    async fn set_label(&mut self, draft: Resource<Draft>, name: String, value: Option<String>) -> Result<()> {
        if self.plugin.package.manifest.private_labels.contains(&name) {
            return Err(Failure::internal(format!("The label {name} is private. Set it on the saved user.")));
        }
        self.hold(value.iter().chain([&name]))?;
        let labels = &mut self.drafted(&draft)?.labels;
        labels.remove(&name);
        labels.extend(value.map(|value| (name, value)));
        Ok(())
    }

    async fn set_system(&mut self, draft: Resource<Draft>, system: bool) -> wasmtime::Result<()> {
        self.drafted(&draft)?.system = system;
        Ok(())
    }

    async fn set_reseller(&mut self, draft: Resource<Draft>, reseller: bool) -> wasmtime::Result<()> {
        self.drafted(&draft)?.is_reseller = reseller;
        Ok(())
    }

    async fn set_customer_of(&mut self, draft: Resource<Draft>, reseller: Option<String>) -> Result<()> {
        self.drafted(&draft)?.customer_of = reseller.as_deref().map(UserId::new).transpose()?;
        Ok(())
    }

    async fn set_caps(&mut self, draft: Resource<Draft>, caps: Vec<Cap>) -> Result<()> {
        self.hold(caps.iter().map(|cap| &cap.name))?;
        let caps = caps.into_iter().map(|Cap { name, read, write }| (name, CapRights { read, write }));
        self.drafted(&draft)?.caps = caps.filter(|(_, cap)| cap.read || cap.write).collect();
        Ok(())
    }

    async fn set_quota(&mut self, draft: Resource<Draft>, quota: Quota) -> wasmtime::Result<()> {
        self.drafted(&draft)?.quota = quota.into();
        Ok(())
    }

    async fn set_bucket_quota(&mut self, draft: Resource<Draft>, quota: Quota) -> wasmtime::Result<()> {
        self.drafted(&draft)?.bucket_quota = quota.into();
        Ok(())
    }

    async fn set_limits(&mut self, draft: Resource<Draft>, limits: RateLimits) -> Result<()> {
        let user = self.drafted(&draft)?;
        let mut setting =
            LimitsSetting::alone(Some(user.limits.unwrap_or_default().with_enabled(limits.enabled)));
        setting.set_rates(&parse_rates(&limits.rates)?)?;
        user.limits = setting.stored();
        Ok(())
    }

    async fn put_key(
        &mut self,
        draft: Resource<Draft>,
        protocol: Protocol,
        holder: KeyHolder,
        id: Option<String>,
        secret: Option<String>,
    ) -> Result<Option<String>> {
        secret.iter().for_each(|secret| self.transcript.conceal(secret));
        self.check_drafted_keys(&draft)?;
        self.hold(id.iter().chain(&secret))?;
        self.touch_record(0)?;
        let kind = KeyKind::from(protocol);
        let holder = model::KeyHolder::from(holder);
        let id = id.as_deref().map(AccessKeyId::new).transpose()?;
        let engine = &self.shared.engine;
        let user = &mut self.handles.get_mut(&draft)?.user;
        let held = id.as_ref().and_then(|id| user.key(kind, id));
        if let Some((held, secret)) = held.zip(secret.as_ref())
            && held.holder == holder
            && engine.secrets().reveal(&held.secret)?.expose() == secret
        {
            return Ok(None);
        }
        let name = held.and_then(|held| held.name.clone());
        let key = Key { name, ..engine.accounts().make_key(id, secret.map(Secret::new), kind, holder)? };
        let id = key.id.to_string();
        user.keys.retain(|old| (old.kind, &old.id) != (kind, &key.id));
        user.keys.push(key);
        Ok(Some(id))
    }

    async fn remove_key(&mut self, draft: Resource<Draft>, protocol: Protocol, id: String) -> Result<()> {
        self.check_drafted_keys(&draft)?;
        self.drafted(&draft)?.keys.retain(|key| (key.kind, key.id.as_str()) != (protocol.into(), &id));
        Ok(())
    }

    async fn changes(&mut self, draft: Resource<Draft>) -> wasmtime::Result<Option<String>> {
        let Draft { base, is_new, user } = self.handles.get(&draft)?;
        Ok(differences((!is_new).then_some(&**base), Some(user)))
    }

    async fn save(&mut self, handle: Resource<Draft>) -> Result<bool> {
        let draft = self.handles.get(&handle)?;
        let permissions = draft.permissions();
        if permissions.is_empty() {
            return Ok(false);
        }
        for permission in permissions {
            if permission == Permission::ConferRights {
                self.check_new_rights(&draft.base, &draft.user)?;
            } else {
                self.rights().check_control(permission, &draft.base)?;
            }
        }
        let base = draft.base.clone();
        let user = draft.user.clone();
        if draft.is_new {
            self.touch_user(&user)?;
            self.txn.create_user(user).await?;
        } else if self.txn.user(&base.id).await?.is_some_and(|stored| stored == base) {
            self.save_user(user).await?;
        } else {
            return Err(Error::Conflict.into());
        }
        let saved = self.txn.user(&base.id).await?.ok_or(Error::NoSuchUser)?;
        *self.handles.get_mut(&handle)? = Draft::of_stored(saved);
        Ok(true)
    }

    async fn drop(&mut self, draft: Resource<Draft>) -> wasmtime::Result<()> {
        Ok(self.handles.delete(draft).map(drop)?)
    }
}
