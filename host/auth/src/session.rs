//! Temporary credentials. A token carries its whole session, sealed, so checking one writes nothing.
//! Its user, key and role are read on each request, so a suspension or a changed role applies at once.

use std::sync::Arc;

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use weirgate_engine::{Engine, random};
use weirgate_model::iam::{ParentCredential, Role, RoleGrant, Session, UserRef};
use weirgate_model::{AccessKeyId, KeyHolder, KeyKind, Sealed, Secret, Timestamp, User, UserId, bounds};

use crate::iam_user::Policies;
use crate::{Caller, Error, IamUser, Identity, Result};

/// The header, parameter or form field that carries a token.
pub(crate) const TOKEN: &str = "x-amz-security-token";

/// Who signs with temporary credentials.
#[derive(Debug)]
pub struct Temporary {
    pub actor: Actor,
    pub access_key: AccessKeyId,
    pub issued: Timestamp,
    /// When a one-time code was shown.
    pub mfa: Option<Timestamp>,
    pub(crate) parent: Option<ParentCredential>,
    /// The user who began the session, or the role's owner, is suspended.
    pub(crate) suspended: bool,
}

impl Temporary {
    /// The user whose key began the session.
    pub fn parent(&self) -> Option<&UserId> {
        self.parent.as_ref().map(|parent| &parent.user.id)
    }
}

#[derive(Debug)]
pub enum Actor {
    User(Identity),
    IamUser(Arc<IamUser>),
    Role(Box<AssumedRole>),
}

#[derive(Debug)]
pub struct AssumedRole {
    pub role: Arc<Role>,
    pub owner: Arc<User>,
    pub grant: RoleGrant,
    pub(crate) policies: Policies,
}

impl AssumedRole {
    pub fn arn(&self) -> String {
        format!(
            "arn:aws:sts::{}:assumed-role/{}/{}",
            self.role.namespace(),
            self.role.name,
            self.grant.session_name
        )
    }

    pub fn id(&self) -> String {
        format!("{}:{}", self.role.id, self.grant.session_name)
    }

    /// The session's own values hide the role's.
    pub fn tag(&self, name: &str) -> Vec<String> {
        let own = self.grant.tags.values(name);
        if own.is_empty() { self.role.tags.values(name) } else { own }
    }
}

pub struct Credentials {
    pub access_key: AccessKeyId,
    pub secret_key: Secret,
    pub token: Secret,
    pub expires: Timestamp,
}

impl Credentials {
    /// Begins a session for `caller`, as `role` or else as themselves. Whether they may is not asked here.
    pub async fn issue(
        engine: &Engine,
        caller: &Caller,
        role: Option<RoleGrant>,
        mfa: Option<Timestamp>,
        seconds: u64,
    ) -> Result<Self> {
        let access_key =
            AccessKeyId::new(&format!("ASIA{}", random::text(random::UPPER_CASE_AND_DIGITS, 16)))
                .map_err(weirgate_engine::Error::from)?;
        let secret_key = Secret::new(random::text(random::LETTERS_AND_DIGITS, 40));
        let issued = engine.now();
        let expires = issued.plus_seconds(seconds);
        let secret = engine.secrets().seal(&secret_key);
        let parent = parent(engine, caller).await?;
        let session = Session { access_key, secret, issued, expires, parent, role, mfa };
        let token = Secret::new(BASE64_URL_SAFE_NO_PAD.encode(engine.accounts().seal_session(&session).0));
        Ok(Self { access_key: session.access_key, secret_key, token, expires })
    }
}

async fn parent(engine: &Engine, caller: &Caller) -> Result<Option<ParentCredential>> {
    let Some((customer, access_key)) = caller.account().zip(caller.lasting_key()) else {
        return Ok(caller.temporary().and_then(|session| session.parent.clone()));
    };
    let key = engine.accounts().signer(access_key).await?.map(|signer| (signer.key.id, signer.key.created));
    // Only Keystone's keys are not kept here, and they are customers' own. Any other has just been revoked.
    let is_keystones =
        |who: &Identity| who.user.key(KeyKind::S3, access_key).is_none() && !who.user.id.is_account();
    if key.is_none() && !caller.identity().is_some_and(is_keystones) {
        return Err(Error::UnknownKey);
    }
    let holder = caller.identity().map_or(KeyHolder::User, |who| who.holder.clone());
    Ok(Some(ParentCredential { user: UserRef::to(customer), holder, key }))
}

/// The caller that a token stands for, and the secret that they have yet to prove.
pub(crate) async fn resume(engine: &Engine, access_key: &str, token: &str) -> Result<(Caller, Sealed)> {
    let session = Some(token)
        .filter(|token| token.len() <= bounds::SESSION_TOKEN_BYTES)
        .and_then(|token| engine.accounts().open_session(&Sealed(BASE64_URL_SAFE_NO_PAD.decode(token).ok()?)))
        .filter(|session| session.access_key.as_str() == access_key)
        .ok_or(Error::InvalidToken("was altered, or was not issued here with this access key"))?;
    let Session { access_key, secret, issued, expires, parent, role, mfa } = session;
    if engine.now() >= expires {
        return Err(Error::ExpiredToken);
    }
    let began = match &parent {
        Some(parent) => Some(caller_of(engine, parent, access_key.clone()).await?),
        None => None,
    };
    let mut suspended = match began.as_ref().and_then(Caller::account) {
        Some(customer) => engine.accounts().is_suspended(customer).await?,
        None => false,
    };
    let actor = match role {
        Some(grant) => {
            let role = AssumedRole::load(engine, grant).await?;
            suspended |= engine.accounts().is_suspended(&role.owner).await?;
            Actor::Role(role)
        }
        None => match began {
            Some(Caller::User(identity)) => Actor::User(identity),
            Some(Caller::IamUser(user)) => Actor::IamUser(user),
            _ => return Err(Error::InvalidToken("names nobody")),
        },
    };
    Ok((Caller::Temporary(Arc::new(Temporary { actor, access_key, issued, mfa, parent, suspended })), secret))
}

impl AssumedRole {
    /// The role, its policies and its owner as they are now.
    pub async fn load(engine: &Engine, grant: RoleGrant) -> Result<Box<Self>> {
        let role = engine.accounts().role(&grant.namespace, &grant.role_name).await?;
        let role = role.filter(|role| role.id == grant.role_id);
        let role = role.ok_or(Error::InvalidToken("is of a role that has been deleted"))?;
        let owner = user(engine, &role.owner).await?;
        let policies = Policies::load(engine, &role.policies, &role.attached).await?;
        Ok(Box::new(Self { role, owner, grant, policies }))
    }
}

/// Who began a session, as they are now.
async fn caller_of(engine: &Engine, parent: &ParentCredential, access_key: AccessKeyId) -> Result<Caller> {
    let user = user(engine, &parent.user).await?;
    let Some((id, created)) = &parent.key else {
        return Ok(Caller::User(Identity { user, access_key, holder: parent.holder.clone() }));
    };
    let signer = engine.accounts().signer(id).await?;
    let signer = signer.filter(|signer| signer.key.created == *created && parent.user.is(&signer.customer));
    let signer = signer.ok_or(Error::InvalidToken("was asked for with a key that no longer works"))?;
    Ok(Caller::of(engine, signer, access_key).await?)
}

pub(crate) async fn user(engine: &Engine, wanted: &UserRef) -> Result<Arc<User>> {
    let user = engine.accounts().user(&wanted.id).await?.filter(|user| wanted.is(user));
    user.ok_or(Error::InvalidToken("depends on a user who has been deleted"))
}
