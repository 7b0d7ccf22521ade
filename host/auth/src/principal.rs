//! Remembering a caller, to act in their name after their request has ended.

use std::sync::Arc;

use weirgate_engine::Engine;
use weirgate_model::AccessKeyId;
use weirgate_model::iam::{Principal, UserRef};

use crate::{Actor, AssumedRole, Caller, Error, IamUser, Identity, Temporary, session};

impl Caller {
    pub fn principal(&self) -> Principal {
        match (self.identity(), self.temporary().zip(self.role())) {
            (Some(who), _) => Principal::User { user: UserRef::to(&who.user), holder: who.holder.clone() },
            (_, Some((session, role))) => {
                Principal::Role { grant: role.grant.clone().into(), issued: session.issued, mfa: session.mfa }
            }
            (None, None) => self
                .iam_user()
                .map_or(Principal::Anonymous, |caller| Principal::IamUser(caller.user.id.clone())),
        }
    }

    /// With the rights that they have now. `None` if they are suspended or deleted.
    pub async fn recall(engine: &Engine, principal: &Principal) -> weirgate_engine::Result<Option<Self>> {
        let access_key = AccessKeyId::new("gateway")?;
        let found = match principal.clone() {
            Principal::Anonymous => Ok(Self::Anonymous),
            Principal::User { user, holder } => session::user(engine, &user)
                .await
                .map(|user| Self::User(Identity { user, access_key, holder })),
            Principal::IamUser(id) => {
                let Some(user) = engine.accounts().entity(&id).await? else { return Ok(None) };
                let Some(owner) = engine.accounts().owner_of(&user).await? else { return Ok(None) };
                Ok(Self::IamUser(IamUser::load(engine, user, owner, access_key).await?))
            }
            Principal::Role { grant, issued, mfa } => AssumedRole::load(engine, *grant).await.map(|role| {
                let actor = Actor::Role(role);
                Self::Temporary(Arc::new(Temporary {
                    actor,
                    access_key,
                    issued,
                    mfa,
                    parent: None,
                    suspended: false,
                }))
            }),
        };
        match found {
            Err(Error::Engine(error)) => Err(error),
            Err(_) => Ok(None),
            Ok(caller) => match caller.account() {
                Some(user) if engine.accounts().is_suspended(user).await? => Ok(None),
                _ => Ok(Some(caller)),
            },
        }
    }
}
