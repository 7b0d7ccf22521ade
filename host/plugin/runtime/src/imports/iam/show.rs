//! IAM records as the interface has them.

use weirgate_engine::Relation;
use weirgate_model::iam::{self as model, Kind, PrincipalTags, Versions};

use super::records::Record;
use super::{Field, Host, no_such};
use crate::imports::milliseconds;
use crate::imports::weirgate::plugin::principals::{self as wit, PolicyState, PolicyVersion};
use crate::{Failure, Result};

pub(super) const HOLDERS: [Kind; 3] = [Kind::User, Kind::Group, Kind::Role];

impl From<wit::Kind> for Kind {
    fn from(kind: wit::Kind) -> Self {
        match kind {
            wit::Kind::User => Self::User,
            wit::Kind::Group => Self::Group,
            wit::Kind::Role => Self::Role,
            wit::Kind::Policy => Self::Policy,
            wit::Kind::Provider => Self::Provider,
        }
    }
}

pub(super) fn tags(tags: &PrincipalTags) -> Vec<Field> {
    tags.pairs().map(|(name, value)| Field { name: name.into(), value: value.into() }).collect()
}

pub(super) fn version(versions: &Versions, number: u32) -> Result<PolicyVersion> {
    let version = versions.kept.get(&number).ok_or_else(|| no_such("version", &format!("v{number}")))?;
    Ok(PolicyVersion {
        number,
        document: version.document.to_string(),
        is_default: number == versions.default,
        created: milliseconds(version.created),
    })
}

impl Host {
    pub(super) async fn show(&mut self, record: &Record) -> Result<wit::Entity> {
        match record {
            Record::Entity(entity) => self.show_entity(entity).await,
            Record::Role(role) => Ok(wit::Entity {
                kind: wit::Kind::Role,
                id: role.id.clone(),
                name: role.name.clone(),
                path: role.path.clone(),
                arn: role.arn(),
                created: milliseconds(role.created),
                description: role.description.clone(),
                boundary: self.policy_arn(role.attached.boundary.as_deref()).await?,
                tags: tags(&role.tags),
                policy: None,
            }),
            Record::Provider(_) => Err(Failure::invalid("A provider is read with get-provider.")),
        }
    }

    pub(super) async fn show_entity(&mut self, entity: &model::Entity) -> Result<wit::Entity> {
        let mut policy = None;
        if let Some(versions) = entity.versions() {
            policy = Some(PolicyState {
                default_version: versions.default,
                updated: versions.kept.values().last().map_or(0, |newest| milliseconds(newest.created)),
                attachments: self.count_holders(&entity.id, Relation::Attached).await?,
                boundary_uses: self.count_holders(&entity.id, Relation::Boundary).await?,
            });
        }
        Ok(wit::Entity {
            kind: match entity.kind() {
                Kind::User => wit::Kind::User,
                Kind::Group => wit::Kind::Group,
                _ => wit::Kind::Policy,
            },
            id: entity.id.clone(),
            name: entity.name.clone(),
            path: entity.path.clone(),
            arn: entity.arn(),
            created: milliseconds(entity.created),
            description: entity.versions().map(|of| of.description.clone()).unwrap_or_default(),
            boundary: self.policy_arn(entity.attached.boundary.as_deref()).await?,
            tags: tags(&entity.tags),
            policy,
        })
    }

    /// The entities with these ids, without their tags, as listings have them.
    pub(super) async fn show_all(&mut self, ids: &[String]) -> Result<Vec<wit::Entity>> {
        let mut shown = Vec::new();
        for id in ids {
            if let Some(entity) = self.shared.engine.accounts().entity(id).await? {
                shown.push(wit::Entity { tags: Vec::new(), ..self.show_entity(&entity).await? });
            }
        }
        Ok(shown)
    }

    /// The customer, as AWS shows an account's root.
    pub(super) fn show_root(&self) -> Result<wit::Entity> {
        let customer = self.customer_record()?;
        Ok(wit::Entity {
            kind: wit::Kind::User,
            id: customer.account(),
            name: customer.id.name().into(),
            path: "/".into(),
            arn: model::root_arn(&customer.account()),
            created: milliseconds(customer.created),
            description: String::new(),
            boundary: None,
            tags: Vec::new(),
            policy: None,
        })
    }

    async fn count_holders(&mut self, policy: &str, relation: Relation) -> Result<u32> {
        let owner = self.customer_record()?;
        let mut count = 0;
        for kind in HOLDERS {
            count += self.txn.holders(&owner.id, policy, relation, kind).await?.len() as u32;
        }
        Ok(count)
    }
}
