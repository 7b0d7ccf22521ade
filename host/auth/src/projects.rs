//! Callers that Keystone authenticates. All members of a project act as one user, whose id is the project's.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_engine::Engine;
use weirgate_integrations::{Keystone, Member};
use weirgate_model::{AccessKeyId, KeyHolder, Sealed, User, UserId};

use crate::{Error, Identity, Result};

pub struct Projects {
    pub keystone: Keystone,
    /// Whether a project's user is `ID$ID`, in a tenant of its own.
    pub have_tenants: bool,
}

impl Projects {
    /// The holder of an EC2 access key, and its secret.
    pub(crate) async fn find_key(
        &self,
        engine: &Arc<Engine>,
        access_key: &str,
    ) -> Result<(Identity, Sealed)> {
        let id = AccessKeyId::new(access_key).map_err(|_| Error::UnknownKey)?;
        let found = self.keystone.ec2_credential(access_key, |secret| engine.secrets().seal(secret)).await?;
        let found = found.filter(|found| engine.now() < found.member.expires).ok_or(Error::UnknownKey)?;
        let user = self.user(engine, &found.member).await?;
        Ok((Identity { user, access_key: id, holder: KeyHolder::User }, found.secret.clone()))
    }

    /// The holder of a version 3 token, suspended or not.
    pub fn find_token<'f>(
        &'f self,
        engine: &'f Arc<Engine>,
        token: &'f str,
    ) -> BoxFuture<'f, Result<Arc<User>>> {
        Box::pin(async move {
            let invalid = || Error::Denied("the token is not valid, or is not scoped to a project".into());
            let member = self.keystone.token_holder(token, engine.now()).await?.ok_or_else(invalid)?;
            self.user(engine, &member).await
        })
    }

    async fn user(&self, engine: &Arc<Engine>, member: &Member) -> Result<Arc<User>> {
        if !member.has_accepted_role {
            return Err(Error::Denied(
                "the Keystone user has no role in the project that gives access".into(),
            ));
        }
        let project = &member.project_id;
        let id =
            UserId::new(&if self.have_tenants { format!("{project}${project}") } else { project.clone() });
        let id = id.map_err(|why| Error::Denied(format!("the project's id cannot be a user's: {why}")))?;
        let user = match engine.accounts().user_or_new(&id, &member.project_name).await {
            Err(why @ weirgate_engine::Error::UserIdHasBuckets) => {
                return Err(Error::Denied(why.to_string()));
            }
            user => user?,
        };
        if user.system {
            return Err(Error::Denied("Keystone cannot vouch for a system user".into()));
        }
        // A reseller who knows a project's id could make its user first, and keep a key.
        if user.customer_of.is_some() {
            return Err(Error::Denied("Keystone cannot vouch for a reseller's customer".into()));
        }
        Ok(user)
    }
}
