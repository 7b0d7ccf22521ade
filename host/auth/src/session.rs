//! Temporary credentials. A token carries its whole session, sealed, so checking one writes nothing.
//! Its user, key and role are read on each request, so a suspension or a changed role applies at once.

use std::sync::Arc;

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use weirgate_engine::{Engine, random};
use weirgate_model::iam::{ParentCredential, Role, RoleGrant, Session, UserRef};
use weirgate_model::{AccessKeyId, KeyKind, Sealed, Secret, Timestamp, User, UserId, bounds};

use crate::{Caller, Error, Identity, Result};

/// The header, parameter or form field that carries a token.
pub(crate) const TOKEN: &str = "x-amz-security-token";

/// Who signs with temporary credentials.
#[derive(Debug)]
pub struct Temporary {
    pub actor: Actor,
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
    Role(Box<AssumedRole>),
}

#[derive(Debug)]
pub struct AssumedRole {
    pub role: Arc<Role>,
    pub owner: Arc<User>,
    pub grant: RoleGrant,
}

impl AssumedRole {
    pub fn arn(&self) -> String {
        format!(
            "arn:aws:sts::{}:assumed-role/{}/{}",
            self.role.tenant(),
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
    pub fn issue(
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
        let parent = parent(caller);
        let session = Session { access_key, secret, issued, expires, parent, role, mfa };
        let token = Secret::new(BASE64_URL_SAFE_NO_PAD.encode(engine.accounts().seal_session(&session).0));
        Ok(Self { access_key: session.access_key, secret_key, token, expires })
    }
}

fn parent(caller: &Caller) -> Option<ParentCredential> {
    match caller {
        Caller::Anonymous => None,
        Caller::Temporary(session) => session.parent.clone(),
        Caller::User(Identity { user, access_key, holder, .. }) => Some(ParentCredential {
            user: UserRef::to(user),
            holder: holder.clone(),
            key: user.key(KeyKind::S3, access_key).map(|key| (key.id.clone(), key.created)),
        }),
    }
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
    let identity = match &parent {
        Some(parent) => Some(identity_of(engine, parent, access_key).await?),
        None => None,
    };
    let mut suspended = identity.as_ref().is_some_and(|identity| identity.user.suspended);
    let actor = match role {
        Some(grant) => {
            let role = assume(engine, grant).await?;
            suspended |= role.owner.suspended;
            Actor::Role(role)
        }
        None => Actor::User(identity.ok_or(Error::InvalidToken("names nobody"))?),
    };
    Ok((Caller::Temporary(Arc::new(Temporary { actor, issued, mfa, parent, suspended })), secret))
}

/// The role and its owner as they are now.
pub(crate) async fn assume(engine: &Engine, grant: RoleGrant) -> Result<Box<AssumedRole>> {
    let role = engine.accounts().role(&grant.tenant, &grant.role_name).await?;
    let role = role.filter(|role| role.id == grant.role_id);
    let role = role.ok_or(Error::InvalidToken("is of a role that has been deleted"))?;
    let owner = user(engine, &role.owner).await?;
    Ok(Box::new(AssumedRole { role, owner, grant }))
}

async fn identity_of(
    engine: &Engine,
    parent: &ParentCredential,
    access_key: AccessKeyId,
) -> Result<Identity> {
    let user = user(engine, &parent.user).await?;
    let stands = |(id, created): &(AccessKeyId, Timestamp)| {
        user.key(KeyKind::S3, id).is_some_and(|key| key.created == *created)
    };
    if !parent.key.as_ref().is_none_or(stands) {
        return Err(Error::InvalidToken("was asked for with a key that has been revoked"));
    }
    Ok(Identity { user, access_key, holder: parent.holder.clone() })
}

pub(crate) async fn user(engine: &Engine, wanted: &UserRef) -> Result<Arc<User>> {
    let user = engine.accounts().user(&wanted.id).await?.filter(|user| UserRef::to(user) == *wanted);
    user.ok_or(Error::InvalidToken("depends on a user who has been deleted"))
}
