//! Finding, making and saving IAM records of any kind, for a caller who may.

use std::sync::Arc;

use weirgate_auth::policy;
use weirgate_engine::random;
use weirgate_model::iam::{
    self, AWS, Attached, Detail, Entity, InlinePolicies, Kind, PrincipalTags, Provider, Role, UserRef,
    Versions, aws_policies,
};
use weirgate_model::{Invalid, Record as _, bounds};

use super::access::{Action, Authority};
use super::{Host, checked, no_such, read_tags};
use crate::imports::weirgate::plugin::principals::Draft;
use crate::{Failure, Result};

#[derive(Clone)]
pub(super) enum Record {
    Entity(Entity),
    Role(Role),
    Provider(Provider),
}

impl Record {
    fn resource(&self) -> String {
        match self {
            Self::Entity(entity) => entity.resource(),
            Self::Role(role) => role.resource(),
            Self::Provider(provider) => format!("{}/{}", Kind::Provider.word(), provider.name()),
        }
    }

    pub fn tags(&mut self) -> Result<&mut PrincipalTags> {
        match self {
            Self::Entity(entity) if entity.kind() == Kind::Group => {
                Err(Failure::invalid("A group has no tags."))
            }
            Self::Entity(Entity { tags, .. })
            | Self::Role(Role { tags, .. })
            | Self::Provider(Provider { tags, .. }) => Ok(tags),
        }
    }

    pub fn policies(&mut self) -> Result<(&mut InlinePolicies, &mut Attached)> {
        match self {
            Self::Entity(entity) if entity.versions().is_none() => {
                Ok((&mut entity.policies, &mut entity.attached))
            }
            Self::Role(role) => Ok((&mut role.policies, &mut role.attached)),
            _ => Err(Failure::invalid("Only a user, a group or a role has policies.")),
        }
    }

    pub fn into_entity(self) -> Result<Entity> {
        let Self::Entity(entity) = self else {
            return Err(Failure::invalid("This is for a user, a group or a policy."));
        };
        Ok(entity)
    }

    /// Whether it needs more than a customer's authority over their own.
    fn is_beyond(&self, customer: &UserRef, writes: bool) -> bool {
        match self {
            Self::Entity(_) => false,
            Self::Role(role) => role.owner != *customer || (writes && !role.is_confined),
            Self::Provider(provider) => provider.owner.is_none(),
        }
    }
}

impl Host {
    /// The record of this kind and name, if the caller may perform the action on it.
    pub(super) async fn record(&mut self, kind: Kind, name: &str, action: Action<'_>) -> Result<Record> {
        let customer = UserRef::to(&*self.customer_record()?);
        let mut found = self.look_up(kind, name).await?;
        let last_part = name.rsplit(':').next().unwrap_or_default();
        let unknown = || {
            if name.contains(':') {
                format!("{last_part:.1024}")
            } else {
                format!("{}/{name:.255}", kind.word())
            }
        };
        let resource = found.as_ref().map_or_else(unknown, Record::resource);
        let held = found.as_mut().and_then(|found| found.policies().ok()?.1.boundary.clone());
        let boundary = self.policy_arn(held.as_deref()).await?;
        let action = Action { boundary: action.boundary.or(boundary.as_deref()), ..action };
        let tags = found.as_mut().and_then(|found| found.tags().ok().cloned());
        let authority = self.permit_iam(&action, &resource, tags.as_ref()).await?;
        let found = found.ok_or_else(|| no_such(kind.word(), name))?;
        let refusal = match &found {
            Record::Entity(entity) if entity.account == AWS && entity.id.contains(':') && action.writes() => {
                "Nobody can change a policy that every account has."
            }
            Record::Provider(Provider { owner: None, namespace, .. })
                if namespace.is_empty() && action.writes() && !self.rights().is_unbounded() =>
            {
                "Only a system user may change a provider that serves several accounts."
            }
            _ if authority == Authority::Own && found.is_beyond(&customer, action.writes()) => {
                "This was made by an administrator, and needs their cap."
            }
            _ => return Ok(found),
        };
        Err(Failure::denied(refusal))
    }

    pub(super) async fn entity(&mut self, kind: Kind, name: &str, action: Action<'_>) -> Result<Entity> {
        self.record(kind, name, action).await?.into_entity()
    }

    /// A record in the caller's account, whatever their rights.
    pub(super) async fn look_up(&mut self, kind: Kind, name: &str) -> Result<Option<Record>> {
        self.touch_record(name.len())?;
        let customer = self.customer_record()?;
        let own = UserRef::to(&customer);
        let is_own = |account: &str| account == own.account() || account == own.id.tenant();
        let entity = |entity: Arc<Entity>| Record::Entity(Arc::unwrap_or_clone(entity));
        Ok(match kind {
            Kind::User | Kind::Group => self.txn.entity_named(&customer, kind, name).await?.map(entity),
            Kind::Role => self.txn.role(&own, name).await?.map(|role| Record::Role(Role::clone(&role))),
            Kind::Policy => {
                let (account, rest) = iam::parse_arn(name, kind.word())?;
                let name = rest.rsplit('/').next().unwrap_or_default();
                let found = match account {
                    AWS => aws_policies().iter().find(|policy| policy.name == name).cloned(),
                    _ => None,
                };
                let found = match found {
                    None if is_own(account) => self.txn.entity_named(&customer, kind, name).await?,
                    found => found,
                };
                found
                    .filter(|policy| policy.resource().eq_ignore_ascii_case(&format!("policy/{rest}")))
                    .map(entity)
            }
            Kind::Provider => {
                let (account, name) = iam::parse_arn(name, kind.word())?;
                let found = self.txn.provider(&own, name.trim_end_matches('/')).await?;
                found.filter(|_| is_own(account)).map(|provider| Record::Provider(Provider::clone(&provider)))
            }
        })
    }

    pub(super) async fn save(&mut self, record: Record) -> Result<()> {
        self.touch_record(match &record {
            Record::Entity(entity) => entity.encode().len(),
            Record::Role(role) => role.encode().len(),
            Record::Provider(provider) => provider.encode().len(),
        })?;
        Ok(match record {
            Record::Entity(entity) => self.txn.save_entity(entity).await,
            Record::Role(role) => self.txn.save_role(&role).await,
            Record::Provider(provider) => self.txn.save_provider(&provider),
        }?)
    }

    pub(super) async fn create_record(&mut self, draft: Draft) -> Result<Record> {
        let kind = Kind::from(draft.kind);
        let Draft { name, path, description, document, boundary, max_session_seconds, tags, .. } = draft;
        let tags = read_tags(&tags)?;
        let policy = self.look_up_policy(boundary.as_deref()).await?;
        let boundary_arn = policy.as_ref().map(Entity::arn).or(boundary.clone());
        let action = Action {
            boundary: boundary_arn.as_deref(),
            new_tags: Some(&tags),
            ..Action::on(kind, "Create*")
        };
        let resource = format!("{}{path:.512}{name:.255}", kind.word());
        let authority = self.permit_iam(&action, &resource, None).await?;
        if !tags.is_empty() {
            let tagging = Action { name: Action::on(kind, "Tag*").name, ..action };
            self.permit_iam(&tagging, &resource, None).await?;
        }
        if let (Some(arn), None) = (&boundary, &policy) {
            return Err(no_such("policy", arn));
        }
        let has_document = matches!(kind, Kind::Role | Kind::Policy);
        let fits = kind != Kind::Provider
            && document.is_some() == has_document
            && (description.is_none() || has_document)
            && (boundary.is_none() || matches!(kind, Kind::User | Kind::Role))
            && (max_session_seconds.is_none() || kind == Kind::Role)
            && (tags.is_empty() || kind != Kind::Group);
        Invalid::unless(fits, || format!("the fields that are given are not those of a {}", kind.word()))?;
        let document = document.unwrap_or_default();
        let description = description.unwrap_or_default();
        let attached = Attached { boundary: policy.map(|policy| policy.id), ..Attached::default() };
        let customer = self.customer_record()?;
        let created = self.shared.engine.now();
        let detail = match kind {
            Kind::User => Detail::User(Default::default()),
            Kind::Group => Detail::Group,
            Kind::Policy => {
                let mut versions = Versions { description, ..Versions::default() };
                versions.add(checked(policy::Kind::Identity, &document)?, created, true);
                Detail::Policy(versions)
            }
            Kind::Role | Kind::Provider => {
                self.touch_record(document.len())?;
                let role = Role {
                    id: format!("AROA{}", random::text(random::UPPER_CASE_AND_DIGITS, 17)),
                    name,
                    path,
                    owner: UserRef::to(&customer),
                    description,
                    created,
                    max_session_seconds: max_session_seconds.unwrap_or(bounds::USUAL_SESSION_SECONDS),
                    trust_policy: checked(policy::Kind::Trust, &document)?,
                    policies: Default::default(),
                    tags,
                    account: None,
                    is_confined: authority == Authority::Own || self.request.caller.user().is_none(),
                    attached,
                    named: None,
                    trust_written: None,
                };
                return Ok(Record::Role(self.txn.create_role(role).await?));
            }
        };
        let draft = self.shared.engine.accounts().draft_entity(&customer, &name, &path, detail);
        let record = Record::Entity(Entity { tags, attached, ..draft });
        self.save(record.clone()).await.map(|()| record)
    }

    /// `None` if no ARN is given, or there is no such policy.
    pub(super) async fn look_up_policy(&mut self, arn: Option<&str>) -> Result<Option<Entity>> {
        let Some(arn) = arn else { return Ok(None) };
        self.look_up(Kind::Policy, arn).await?.map(Record::into_entity).transpose()
    }

    pub(super) async fn policy_arn(&mut self, id: Option<&str>) -> Result<Option<String>> {
        let Some(id) = id else { return Ok(None) };
        Ok(self.shared.engine.accounts().entity(id).await?.map(|policy| policy.arn()))
    }
}
