//! An IAM user as a caller, and the policies that users and roles have.

use std::sync::Arc;

use weirgate_engine::{Engine, Result, Signer};
use weirgate_model::iam::{Attached, Entity, InlinePolicies};
use weirgate_model::{AccessKeyId, User};

use crate::{Caller, Identity};

/// Stands in for a boundary that was deleted while its holder was being read.
const NOTHING: &str = r#"{"Statement": {"Effect": "Deny", "Action": "*", "Resource": "*"}}"#;

#[derive(Debug)]
pub struct IamUser {
    pub user: Arc<Entity>,
    pub owner: Arc<User>,
    pub access_key: AccessKeyId,
    pub(crate) policies: Policies,
}

/// The documents that are in force for a user or a role.
#[derive(Debug, Default)]
pub(crate) struct Policies {
    pub documents: Vec<Arc<str>>,
    pub boundary: Option<Arc<str>>,
}

impl Policies {
    pub async fn load(engine: &Engine, inline: &InlinePolicies, attached: &Attached) -> Result<Self> {
        let mut policies = Self { documents: Vec::with_capacity(8), boundary: None };
        policies.add(engine, inline, attached).await?;
        if let Some(id) = &attached.boundary {
            policies.boundary = Some(in_force(engine, id).await?.unwrap_or_else(|| NOTHING.into()));
        }
        Ok(policies)
    }

    async fn add(&mut self, engine: &Engine, inline: &InlinePolicies, attached: &Attached) -> Result<()> {
        self.documents.extend(inline.documents().cloned());
        for id in &attached.policies {
            self.documents.extend(in_force(engine, id).await?);
        }
        Ok(())
    }
}

async fn in_force(engine: &Engine, id: &str) -> Result<Option<Arc<str>>> {
    Ok(engine.accounts().entity(id).await?.and_then(|policy| policy.versions()?.in_force().cloned()))
}

impl IamUser {
    pub(crate) async fn load(
        engine: &Engine,
        user: Arc<Entity>,
        owner: Arc<User>,
        access_key: AccessKeyId,
    ) -> Result<Arc<Self>> {
        let mut policies = Policies::load(engine, &user.policies, &user.attached).await?;
        for id in user.groups() {
            if let Some(group) = engine.accounts().entity(id).await? {
                policies.add(engine, &group.policies, &group.attached).await?;
            }
        }
        Ok(Arc::new(Self { user, owner, access_key, policies }))
    }
}

impl Caller {
    /// Whoever `signer` stands for, signing with `access_key`.
    pub(crate) async fn of(engine: &Engine, signer: Signer, access_key: AccessKeyId) -> Result<Self> {
        let Signer { customer, iam_user, key } = signer;
        Ok(match iam_user {
            Some(user) => Self::IamUser(Box::pin(IamUser::load(engine, user, customer, access_key)).await?),
            None => Self::User(Identity { user: customer, access_key, holder: key.holder }),
        })
    }
}
