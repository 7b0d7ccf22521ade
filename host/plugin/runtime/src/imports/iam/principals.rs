//! The interface `principals`.

use weirgate_auth::policy;
use weirgate_engine::Relation;
use weirgate_model::bounds;
use weirgate_model::iam::{Kind, aws_policies};

use super::access::Action;
use super::managed::Link;
use super::records::Record;
use super::{Field, Host, checked, no_such, read_tags, show};
use crate::imports::weirgate::plugin::principals::{
    self, AccessKey, Draft, Entity, EntityPage, PolicyVersion, Target,
};
use crate::{Failure, Result};

impl Host {
    pub(super) async fn add_tags(&mut self, kind: Kind, name: &str, tags: &[Field]) -> Result<()> {
        let tags = read_tags(tags)?;
        let mut record =
            self.record(kind, name, Action { new_tags: Some(&tags), ..Action::on(kind, "Tag*") }).await?;
        record.tags()?.merge(tags)?;
        self.save(record).await
    }

    pub(super) async fn remove_tags(
        &mut self,
        kind: Kind,
        name: &str,
        removed_tags: &[String],
    ) -> Result<()> {
        let mut record =
            self.record(kind, name, Action { removed_tags, ..Action::on(kind, "Untag*") }).await?;
        let tags = record.tags()?;
        removed_tags.iter().for_each(|name| tags.remove(name));
        self.save(record).await
    }

    pub(super) async fn tags_of(&mut self, kind: Kind, name: &str) -> Result<Vec<Field>> {
        Ok(show::tags(self.record(kind, name, Action::on(kind, "List*Tags")).await?.tags()?))
    }

    async fn set_member(&mut self, group: &str, user: &str, is_member: bool) -> Result<()> {
        let action = Action::new(if is_member { "AddUserToGroup" } else { "RemoveUserFromGroup" });
        let group = self.entity(Kind::Group, group, action).await?;
        let mut found =
            self.look_up(Kind::User, user).await?.ok_or_else(|| no_such("user", user))?.into_entity()?;
        if let Some(detail) = found.user_mut() {
            if is_member {
                detail.groups.insert(group.id);
            } else if !detail.groups.remove(&group.id) {
                return Err(no_such("member", user));
            }
        }
        self.save(Record::Entity(found)).await
    }
}

impl principals::Host for Host {
    async fn customer(&mut self) -> wasmtime::Result<Option<String>> {
        Ok(self.request.caller.account().map(|customer| customer.id.to_string()))
    }

    async fn is_reseller(&mut self) -> wasmtime::Result<bool> {
        Ok(crate::rights::is_reseller(&self.request.caller))
    }

    async fn create(&mut self, draft: Draft) -> Result<Entity> {
        let record = self.create_record(draft).await?;
        self.show(&record).await
    }

    async fn get(&mut self, Target { kind, mut name }: Target) -> Result<Entity> {
        let kind = Kind::from(kind);
        if kind == Kind::User && name.is_empty() {
            let caller = &self.request.caller;
            if caller.role().is_some() {
                return Err(Failure::invalid("A role's session has to name a user."));
            }
            let Some(iam_user) = caller.iam_user() else {
                self.permit_iam(&Action::new("GetUser"), "root", None).await?;
                return self.show_root();
            };
            name = iam_user.user.name.clone();
        }
        let record = self.record(kind, &name, Action::on(kind, "Get*")).await?;
        self.show(&record).await
    }

    async fn list_entities(
        &mut self,
        kind: principals::Kind,
        path_prefix: String,
        after: Option<String>,
        limit: u32,
    ) -> Result<EntityPage> {
        let kind = Kind::from(kind);
        let action = match kind {
            Kind::User | Kind::Group => Action::on(kind, "List*s"),
            Kind::Policy => Action::new("ListPolicies"),
            Kind::Role | Kind::Provider => return Err(Failure::invalid("The interface iam lists these.")),
        };
        self.permit_iam(&action, &format!("{}/", kind.word()), None).await?;
        let owner = self.customer_record()?;
        let limit = limit.clamp(1, bounds::plugin::PAGE) as usize;
        // Only under a path can entities be passed over.
        let wanted = if matches!(&*path_prefix, "" | "/") { limit + 1 } else { usize::MAX };
        let mut ids = Vec::new();
        for id in self.txn.entity_ids(&owner.id, kind, after.as_deref(), wanted).await? {
            let entity = self.shared.engine.accounts().entity(&id).await?;
            ids.extend(entity.is_some_and(|entity| entity.path.starts_with(&path_prefix)).then_some(id));
            if ids.len() > limit {
                break;
            }
        }
        let entities = self.show_all(&ids[..limit.min(ids.len())]).await?;
        let next = entities.last().filter(|_| ids.len() > limit).map(|last| last.name.clone());
        Ok(EntityPage { entities, next })
    }

    async fn list_aws_policies(&mut self) -> Result<Vec<Entity>> {
        self.permit_iam(&Action::new("ListPolicies"), "policy/", None).await?;
        self.show_all(&Vec::from_iter(aws_policies().iter().map(|policy| policy.id.clone()))).await
    }

    async fn rename(&mut self, target: Target, name: Option<String>, path: Option<String>) -> Result<()> {
        let kind = Kind::from(target.kind);
        if !matches!(kind, Kind::User | Kind::Group) {
            return Err(Failure::invalid("Only a user or a group can be renamed."));
        }
        let action = Action::on(kind, "Update*");
        let mut entity = self.entity(kind, &target.name, action.clone()).await?;
        entity.name = name.unwrap_or(entity.name);
        entity.path = path.unwrap_or(entity.path);
        entity.check()?;
        // The new name brings whatever policies give to it.
        self.permit_iam(&action, &entity.resource(), Some(&entity.tags)).await?;
        self.save(Record::Entity(entity)).await
    }

    async fn delete(&mut self, target: Target) -> Result<()> {
        let kind = Kind::from(target.kind);
        let entity = self.entity(kind, &target.name, Action::on(kind, "Delete*")).await?;
        Ok(self.txn.delete_entity(&entity).await?)
    }

    async fn summary(&mut self) -> Result<Vec<(String, u64)>> {
        self.permit_iam(&Action::new("GetAccountSummary"), "*", None).await?;
        let customer = self.customer_record()?;
        let totals = self.txn.iam_totals(&customer.id).await?;
        let limits = customer.iam_limits;
        let mut summary = Vec::new();
        for (kind, name) in [
            (Kind::User, "Users"),
            (Kind::Group, "Groups"),
            (Kind::Role, "Roles"),
            (Kind::Policy, "Policies"),
        ] {
            summary.extend([(name.into(), totals.count(kind)), (format!("{name}Quota"), limits.most(kind))]);
        }
        let others = [
            ("AccessKeysPerUserQuota", limits.most_keys() as usize),
            ("GroupsPerUserQuota", bounds::GROUPS_OF_USER),
            ("AttachedPoliciesPerUserQuota", bounds::ATTACHED_POLICIES),
            ("AttachedPoliciesPerGroupQuota", bounds::ATTACHED_POLICIES),
            ("AttachedPoliciesPerRoleQuota", bounds::ATTACHED_POLICIES),
            ("PolicySizeQuota", bounds::MANAGED_POLICY_CHARACTERS),
            ("VersionsPerPolicyQuota", bounds::POLICY_VERSIONS),
        ];
        summary.extend(others.map(|(name, most)| (name.into(), most as u64)));
        Ok(summary)
    }

    async fn tag(&mut self, target: Target, tags: Vec<Field>) -> Result<()> {
        self.add_tags(target.kind.into(), &target.name, &tags).await
    }

    async fn untag(&mut self, target: Target, tag_names: Vec<String>) -> Result<()> {
        self.remove_tags(target.kind.into(), &target.name, &tag_names).await
    }

    async fn list_tags(&mut self, target: Target) -> Result<Vec<Field>> {
        self.tags_of(target.kind.into(), &target.name).await
    }

    async fn add_to_group(&mut self, group: String, user: String) -> Result<()> {
        self.set_member(&group, &user, true).await
    }

    async fn remove_from_group(&mut self, group: String, user: String) -> Result<()> {
        self.set_member(&group, &user, false).await
    }

    async fn list_members(&mut self, group: String) -> Result<Vec<Entity>> {
        let group = self.entity(Kind::Group, &group, Action::new("GetGroup")).await?;
        let ids = self.txn.holders(&group.owner.id, &group.id, Relation::Member, Kind::User).await?;
        self.show_all(&ids).await
    }

    async fn list_groups_of(&mut self, user: String) -> Result<Vec<Entity>> {
        let user = self.entity(Kind::User, &user, Action::new("ListGroupsForUser")).await?;
        let mut groups = self.show_all(&Vec::from_iter(user.groups().cloned())).await?;
        groups.sort_by_key(|group| group.name.to_ascii_lowercase());
        Ok(groups)
    }

    async fn put_inline(&mut self, holder: Target, name: String, document: String) -> Result<()> {
        self.set_inline_policy(holder.kind.into(), &holder.name, &name, Some(&document)).await
    }

    async fn get_inline(&mut self, holder: Target, name: String) -> Result<String> {
        self.inline_policy(holder.kind.into(), &holder.name, &name).await
    }

    async fn list_inline(&mut self, holder: Target) -> Result<Vec<String>> {
        Ok(self
            .inline_policies(holder.kind.into(), &holder.name, "List*Policies")
            .await?
            .0
            .into_keys()
            .collect())
    }

    async fn delete_inline(&mut self, holder: Target, name: String) -> Result<()> {
        self.set_inline_policy(holder.kind.into(), &holder.name, &name, None).await
    }

    async fn attach(&mut self, holder: Target, policy: String) -> Result<()> {
        self.link_policy(Link::Attach, holder.kind.into(), &holder.name, Some(&policy)).await
    }

    async fn detach(&mut self, holder: Target, policy: String) -> Result<()> {
        self.link_policy(Link::Detach, holder.kind.into(), &holder.name, Some(&policy)).await
    }

    async fn list_attached(&mut self, holder: Target) -> Result<Vec<String>> {
        let kind = Kind::from(holder.kind);
        let mut record = self.record(kind, &holder.name, Action::on(kind, "ListAttached*Policies")).await?;
        let mut arns = Vec::new();
        for id in &record.policies()?.1.policies {
            arns.extend(self.policy_arn(Some(id)).await?);
        }
        arns.sort();
        Ok(arns)
    }

    async fn set_boundary(&mut self, holder: Target, policy: Option<String>) -> Result<()> {
        self.link_policy(Link::Boundary, holder.kind.into(), &holder.name, policy.as_deref()).await
    }

    async fn list_holders(&mut self, policy: String, as_boundary: bool) -> Result<Vec<Entity>> {
        let policy = self.entity(Kind::Policy, &policy, Action::new("ListEntitiesForPolicy")).await?;
        let relation = if as_boundary { Relation::Boundary } else { Relation::Attached };
        let owner = self.customer_record()?;
        let mut holders = Vec::new();
        for kind in show::HOLDERS {
            let found = self.txn.holders(&owner.id, &policy.id, relation, kind).await?;
            if kind != Kind::Role {
                holders.extend(self.show_all(&found).await?);
                continue;
            }
            for name in found {
                if let Some(role) = self.look_up(kind, &name).await? {
                    holders.push(self.show(&role).await?);
                }
            }
        }
        Ok(holders)
    }

    async fn create_version(
        &mut self,
        policy: String,
        document: String,
        make_default: bool,
    ) -> Result<PolicyVersion> {
        let now = self.shared.engine.now();
        let versions = self.edit_versions(&policy, "CreatePolicyVersion", |versions| {
            versions.add(checked(policy::Kind::Identity, &document)?, now, make_default);
            Ok(())
        });
        let versions = versions.await?;
        show::version(&versions, versions.last)
    }

    async fn get_version(&mut self, policy: String, number: u32) -> Result<PolicyVersion> {
        show::version(&self.versions(&policy, "GetPolicyVersion").await?, number)
    }

    async fn list_versions(&mut self, policy: String) -> Result<Vec<PolicyVersion>> {
        let versions = self.versions(&policy, "ListPolicyVersions").await?;
        versions.kept.keys().rev().map(|number| show::version(&versions, *number)).collect()
    }

    async fn set_default_version(&mut self, policy: String, number: u32) -> Result<()> {
        let versions = self.edit_versions(&policy, "SetDefaultPolicyVersion", |versions| {
            show::version(versions, number).map(|_| versions.default = number)
        });
        versions.await.map(drop)
    }

    async fn delete_version(&mut self, policy: String, number: u32) -> Result<()> {
        let versions = self.edit_versions(&policy, "DeletePolicyVersion", |versions| {
            if show::version(versions, number)?.is_default {
                return Err(Failure::new("entity-in-use", "The default version goes only with its policy."));
            }
            versions.kept.remove(&number);
            Ok(())
        });
        versions.await.map(drop)
    }

    async fn create_key(&mut self, user: Option<String>) -> Result<(AccessKey, String)> {
        self.issue_iam_key(user.as_deref()).await
    }

    async fn list_keys(&mut self, user: Option<String>) -> Result<Vec<AccessKey>> {
        let ring = self.key_ring(user.as_deref(), "ListAccessKeys").await?;
        let mut shown = Vec::new();
        for key in Vec::from_iter(ring.keys()) {
            shown.push(self.show_key(&ring, key).await?);
        }
        Ok(shown)
    }

    async fn find_key(&mut self, id: String) -> Result<AccessKey> {
        let ring = self.key_ring_with(&id, "GetAccessKeyLastUsed").await?;
        self.show_key(&ring, ring.key(&id)?).await
    }

    async fn set_key_active(&mut self, user: Option<String>, id: String, active: bool) -> Result<()> {
        let ring = self.key_ring(user.as_deref(), "UpdateAccessKey").await?;
        let key = ring.key(&id)?.clone();
        if active && key.expires.is_some_and(|end| end <= self.shared.engine.now()) {
            return Err(Failure::invalid("The key has expired. Make a new one."));
        }
        let change = |keys: &mut Vec<weirgate_model::Key>| {
            keys.iter_mut().filter(|each| **each == key).for_each(|each| each.is_inactive = !active)
        };
        self.edit_keys(ring, change).await
    }

    async fn delete_key(&mut self, user: Option<String>, id: String) -> Result<()> {
        let ring = self.key_ring(user.as_deref(), "DeleteAccessKey").await?;
        let key = ring.key(&id)?.clone();
        self.edit_keys(ring, |keys| keys.retain(|each| *each != key)).await
    }
}
