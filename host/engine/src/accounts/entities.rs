//! IAM users, groups and managed policies, with the indexes that keep them consistent.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use weirgate_model::iam::{AWS, Attached, Detail, Entity, Kind, UserRef, aws_policies};
use weirgate_model::{Record, Since, User, UserId, bounds};
use weirgate_store::Key;

use super::Accounts;
use crate::{Error, Result, Txn, keys, random};

/// The value of an index entry. Without `entity` it is stored as the customer's id alone.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Pointer {
    pub customer: UserId,
    /// An entity's id, or a role's name.
    #[serde(with = "Since::<2>")]
    pub entity: Option<String>,
}

impl Record for Pointer {}

/// How a user, a group or a role refers to a group or a policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Member,
    Attached,
    Boundary,
}

impl Relation {
    fn word(self) -> &'static str {
        match self {
            Self::Member => "member",
            Self::Attached => "attached",
            Self::Boundary => "boundary",
        }
    }
}

/// What a customer has made in IAM without a cap.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct IamTotals {
    counts: BTreeMap<Kind, u64>,
    #[serde(serialize_with = "Since::<2>::always")]
    pub bytes: u64,
}

impl Record for IamTotals {}

impl IamTotals {
    pub fn count(&self, kind: Kind) -> u64 {
        self.counts.get(&kind).copied().unwrap_or_default()
    }
}

pub(super) type Entries = BTreeMap<Key, Pointer>;

/// The index entries that an entity calls for.
pub fn entity_entries(entity: &Entity) -> BTreeMap<Key, Pointer> {
    let owner = &entity.owner.id;
    let kind = entity.kind();
    let name = entity.name.to_ascii_lowercase();
    let named = [keys::entity_name(&entity.account, kind, &name), keys::entities(owner, kind).text(&name)];
    let access_keys = entity.keys().iter().map(|key| keys::access_key(&key.id));
    let groups = entity.groups().map(|id| keys::links(owner, id, Relation::Member.word(), kind).text(&name));
    let all = named.into_iter().chain(access_keys).chain(groups);
    let pointer = Pointer { customer: owner.clone(), entity: Some(entity.id.clone()) };
    all.chain(policy_links(owner, &entity.attached, kind, &name)).map(|key| (key, pointer.clone())).collect()
}

pub(super) fn policy_links(owner: &UserId, attached: &Attached, holder: Kind, name: &str) -> Vec<Key> {
    let policies = attached.policies.iter().map(|id| (id, Relation::Attached));
    let all = policies.chain(attached.boundary.iter().map(|id| (id, Relation::Boundary)));
    all.map(|(id, relation)| keys::links(owner, id, relation.word(), holder).text(name)).collect()
}

fn aws_policy(id: &str) -> Option<Arc<Entity>> {
    id.starts_with(AWS).then(|| aws_policies().iter().find(|policy| policy.id == id).cloned())?
}

impl Accounts<'_> {
    pub async fn entity(self, id: &str) -> Result<Option<Arc<Entity>>> {
        match aws_policy(id) {
            None => self.engine.cached(&keys::entity(id)).await,
            policy => Ok(policy),
        }
    }

    /// An entity with no rights, to fill in and then save.
    pub fn draft_entity(self, owner: &User, name: &str, path: &str, detail: Detail) -> Entity {
        let prefix = match detail {
            Detail::User(_) => "AIDA",
            Detail::Group => "AGPA",
            Detail::Policy(_) => "ANPA",
        };
        let created = self.engine.now();
        Entity {
            id: format!("{prefix}{}", random::text(random::UPPER_CASE_AND_DIGITS, 17)),
            account: owner.account(),
            name: name.into(),
            path: path.into(),
            owner: UserRef::to(owner),
            created,
            named: created,
            tags: Default::default(),
            policies: Default::default(),
            attached: Default::default(),
            detail,
        }
    }
}

impl Txn {
    pub fn entity<'f>(&'f mut self, id: &'f str) -> BoxFuture<'f, Result<Option<Arc<Entity>>>> {
        Box::pin(async move {
            match aws_policy(id) {
                None => self.get_shared(&keys::entity(id)).await,
                policy => Ok(policy),
            }
        })
    }

    /// `None` also if it is another customer's.
    pub async fn entity_named(
        &mut self,
        owner: &User,
        kind: Kind,
        name: &str,
    ) -> Result<Option<Arc<Entity>>> {
        match self.get(&keys::entities(&owner.id, kind).text(&name.to_ascii_lowercase())).await? {
            Some(Pointer { entity: Some(id), .. }) => self.entity(&id).await,
            _ => Ok(None),
        }
    }

    /// The ids of a customer's entities, in the order of their names.
    pub async fn entity_ids(
        &self,
        owner: &UserId,
        kind: Kind,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<String>> {
        self.pointers(keys::entities(owner, kind), after, limit).await
    }

    /// Those who have this relation to the group or policy `target`, in the order of their names: the ids of
    /// users or groups, or the names of roles.
    pub async fn holders(
        &self,
        owner: &UserId,
        target: &str,
        relation: Relation,
        kind: Kind,
    ) -> Result<Vec<String>> {
        self.pointers(keys::links(owner, target, relation.word(), kind), None, usize::MAX).await
    }

    pub async fn iam_totals(&mut self, owner: &UserId) -> Result<IamTotals> {
        Ok(self.get(&keys::iam_totals(owner)).await?.unwrap_or_default())
    }

    /// Creates the entity, or replaces the one with its id. The groups and policies that it names must have been
    /// read in this transaction.
    pub fn save_entity(&mut self, mut entity: Entity) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            entity.check()?;
            entity.check_size().map_err(|why| Error::IamLimit(why.0))?;
            let owner = self.living(&entity.owner).await?;
            let old = self.entity(&entity.id).await?;
            if old.as_ref().is_none_or(|old| old.resource() != entity.resource()) {
                entity.named = self.engine.now();
                self.refuse_customers_name(&entity).await?;
            }
            let is_widened = old.as_ref().is_some_and(|old| {
                (&old.policies, &old.attached.policies) != (&entity.policies, &entity.attached.policies)
                    || entity.groups().next().is_some()
                    || entity.keys().iter().any(|key| old.keys().iter().all(|held| held.id != key.id))
            });
            // A restricted key's user who is given more becomes an IAM user like any other.
            if let Some(user) = entity.user_mut().filter(|_| is_widened) {
                user.restriction = None;
            }
            self.check_key_count(
                &owner,
                old.as_ref().map_or(0, |old| old.keys().len()),
                entity.keys().len(),
            )?;
            let before = old.as_deref().map(entity_entries).unwrap_or_default();
            let after = entity_entries(&entity);
            for key in after.keys().filter(|key| !before.contains_key(key)) {
                if self.get::<Pointer>(key).await?.is_some() {
                    let is_access_key = entity.keys().iter().any(|held| keys::access_key(&held.id) == *key);
                    return Err(if is_access_key { Error::KeyExists } else { name_taken(&entity) });
                }
            }
            self.count_iam(&owner, entity.kind(), old.as_deref(), Some(&entity)).await?;
            self.replace_entries(before, after);
            self.forget_use_of_revoked(old.as_deref().map_or(&[], Entity::keys), entity.keys());
            self.put(keys::entity(&entity.id), &entity);
            self.rename_member(&entity).await
        })
    }

    /// As in AWS, an entity must first be emptied, and nothing may refer to it. As in Ceph, a user simply
    /// leaves their groups.
    pub fn delete_entity<'f>(&'f mut self, entity: &'f Entity) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            let member = self.member_record(entity).await?;
            let keys = member.as_ref().map_or(entity.keys(), |member| &member.keys);
            let links = keys::links_to(&entity.owner.id, &entity.id).range();
            let is_linked = !self.scan::<()>(&links, 1).await?.is_empty();
            let obstacles = [
                (!keys.is_empty(), "has access keys; delete them"),
                (!entity.policies.0.is_empty(), "has inline policies; delete them"),
                (!entity.attached.policies.is_empty(), "has managed policies; detach them"),
                (is_linked && entity.kind() == Kind::Group, "has users; remove them"),
                (is_linked, "is attached, or is a permissions boundary; detach it"),
                (entity.versions().is_some_and(|of| of.kept.len() > 1), "has other versions; delete them"),
            ];
            if let Some((_, obstacle)) = obstacles.iter().find(|(applies, _)| *applies) {
                let kind = entity.kind().word();
                return Err(Error::EntityInUse(format!("the {kind} {} {obstacle} first", entity.name)));
            }
            match member {
                Some(member) => self.delete_user(&member.id).await,
                None => self.discard_entity(entity).await,
            }
        })
    }

    /// Deletes a user with all that they hold.
    pub async fn discard_entity(&mut self, entity: &Entity) -> Result<()> {
        let owner = self.living(&entity.owner).await?;
        self.count_iam(&owner, entity.kind(), Some(entity), None).await?;
        self.erase_entity(entity);
        Ok(())
    }

    pub(super) fn erase_entity(&mut self, entity: &Entity) {
        self.replace_entries(entity_entries(entity), Entries::new());
        self.forget_use_of_revoked(entity.keys(), &[]);
        self.delete(keys::entity(&entity.id));
    }

    pub(super) fn replace_entries(&mut self, before: Entries, after: Entries) {
        for (key, pointer) in after.iter().filter(|(key, _)| !before.contains_key(key)) {
            self.put(key.clone(), pointer);
        }
        before.into_keys().filter(|key| !after.contains_key(key)).for_each(|key| self.delete(key));
    }

    pub(super) async fn living(&mut self, owner: &UserRef) -> Result<Arc<User>> {
        self.user(&owner.id).await?.filter(|user| owner.is(user)).ok_or(Error::NoSuchUser)
    }

    /// Every change to a customer's IAM writes their totals, so two changes never commit side by side. That is
    /// what keeps a link from being made while its target is deleted.
    pub(super) async fn count_iam<R: Record>(
        &mut self,
        owner: &User,
        kind: Kind,
        old: Option<&R>,
        new: Option<&R>,
    ) -> Result<()> {
        let size = |record: Option<&R>| record.map_or(0, |record| record.encode().len() as u64);
        let mut totals = self.iam_totals(&owner.id).await?;
        let count = (totals.count(kind) + u64::from(new.is_some())).saturating_sub(old.is_some().into());
        let bytes = (totals.bytes + size(new)).saturating_sub(size(old));
        let most = owner.iam_limits.most(kind);
        if count > most.max(totals.count(kind)) {
            return Err(Error::IamLimit(format!(
                "the account may have at most {most} of the kind {}",
                kind.word()
            )));
        }
        if bytes > bounds::IAM_BYTES.max(totals.bytes) {
            let most = bounds::IAM_BYTES >> 20;
            return Err(Error::IamLimit(format!(
                "a customer's IAM records take at most {most} MiB together"
            )));
        }
        totals.counts.insert(kind, count);
        totals.bytes = bytes;
        self.put(keys::iam_totals(&owner.id), &totals);
        Ok(())
    }

    pub(super) fn check_key_count(&self, owner: &User, before: usize, after: usize) -> Result<()> {
        let most = owner.iam_limits.most_keys();
        if after > before && after as u64 > most {
            return Err(Error::IamLimit(format!("a user of this account has at most {most} access keys")));
        }
        Ok(())
    }

    /// In a tenant, an IAM user's ARN has the same form as a customer's.
    async fn refuse_customers_name(&mut self, entity: &Entity) -> Result<()> {
        if entity.kind() == Kind::User && entity.owner.id.shares_account() {
            let namesake = UserId::new(&format!("{}${}", entity.account, entity.name))?;
            if self.user_beyond_reach(&namesake).await?.is_some() {
                return Err(name_taken(entity));
            }
        }
        Ok(())
    }

    async fn pointers(&self, under: Key, after: Option<&str>, limit: usize) -> Result<Vec<String>> {
        let range =
            under.clone().range().after(after.map(|name| under.clone().text(&name.to_ascii_lowercase())));
        let pointers = self.values::<Pointer>(&range, limit).await?;
        Ok(pointers.into_iter().filter_map(|pointer| pointer.entity).collect())
    }
}

fn name_taken(entity: &Entity) -> Error {
    Error::EntityExists(format!("{} {}", entity.kind().word(), entity.name))
}
