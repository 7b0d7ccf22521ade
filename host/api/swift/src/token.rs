//! Version 1 of Swift's authentication: a subuser trades its secret for a token.
//!
//! A token is `PREFIX` and, in base 64, a signature, the microsecond of its end and its key's id.
//! Nothing is stored for it, so every use looks at the user, the subuser and the key as they are now.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use ring::hmac;
use subtle::ConstantTimeEq;
use weirgate_api::reply::{ReplyExt, empty};
use weirgate_api::{Code, Reply, Result};
use weirgate_auth::{Caller, Identity, Projects};
use weirgate_model::{AccessKeyId, Key, KeyHolder, KeyKind, User, UserId};

use crate::request::{ROOT, VERSION};
use crate::{Request, reply};

const PREFIX: &str = "AUTH_wg";
const SIGNATURE_BYTES: usize = 32;

pub struct Tokens {
    pub engine: Arc<weirgate_engine::Engine>,
    /// In seconds.
    pub token_life: u64,
    pub projects: Option<Arc<Projects>>,
}

impl Tokens {
    pub(crate) async fn sign_in(&self, request: &Request) -> Result<Reply> {
        let either = |name, older| request.given(name).or(request.given(older));
        let (name, secret) = either("x-auth-user", "x-storage-user")
            .zip(either("x-auth-key", "x-storage-pass"))
            .ok_or_else(|| Code::AccessDenied.because("send X-Auth-User: USER:SUBUSER and X-Auth-Key"))?;
        let wrong = || Code::AccessDenied.because("no subuser has this name and this Swift key");
        let user = self.user_named(name).await?.ok_or_else(wrong)?;
        let key = self.key_with_secret(&user, name, secret)?.ok_or_else(wrong)?;
        active(&self.engine, &user, key.holder.clone(), &key.id).await?;

        let end = self.engine.now().plus_seconds(self.token_life);
        let claim = [&end.micros().to_be_bytes(), key.id.as_bytes()].concat();
        let signature = hmac::sign(&self.signer(key)?, &claim);
        let token = PREFIX.to_owned() + &BASE64_URL_SAFE_NO_PAD.encode([signature.as_ref(), &claim].concat());
        let host = request.given("host").ok_or_else(|| Code::InvalidRequest.because("send a Host header"))?;
        let mut reply = empty(StatusCode::NO_CONTENT);
        reply
            .set("x-storage-url", format!("{}://{host}{ROOT}{VERSION}", request.peer.scheme()))
            .set("x-storage-token", &token)
            .set("x-auth-token", &token)
            .set("x-auth-token-expires", self.token_life.to_string())
            .set(CACHE_CONTROL, "no-store")
            .set(CONTENT_TYPE, reply::TEXT);
        Ok(reply)
    }

    /// The caller whom an `X-Auth-Token` stands for. `AccessDenied` reaches the client as 401.
    pub(crate) async fn verify(&self, token: &str) -> Result<Caller> {
        let invalid = || Code::AccessDenied.because("the token is not valid; get a new one from /auth");
        let Some(encoded) = token.strip_prefix(PREFIX) else {
            let user = self.projects.as_ref().ok_or_else(invalid)?.find_token(&self.engine, token).await?;
            return active(&self.engine, &user, KeyHolder::User, &AccessKeyId::new("keystone-token")?).await;
        };
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(encoded).map_err(|_| invalid())?;
        let (signature, claim) = bytes.split_at_checked(SIGNATURE_BYTES).ok_or_else(invalid)?;
        let (end, id) = claim.split_first_chunk().ok_or_else(invalid)?;
        let id = str::from_utf8(id).map_err(|_| invalid())?;
        let user = self.user_named(id).await?.ok_or_else(invalid)?;
        let key = user.key(KeyKind::Swift, id).ok_or_else(invalid)?;
        hmac::verify(&self.signer(key)?, claim, signature).map_err(|_| invalid())?;
        if u64::from_be_bytes(*end) <= self.engine.now().micros() {
            return Err(Code::AccessDenied.because("the token has expired; get a new one from /auth"));
        }
        active(&self.engine, &user, key.holder.clone(), &key.id).await
    }

    /// The user in `user` or `user:subuser`.
    async fn user_named(&self, name: &str) -> Result<Option<Arc<User>>> {
        match UserId::new(name.split_once(':').map_or(name, |(user, _)| user)) {
            Ok(id) => Ok(self.engine.accounts().user(&id).await?),
            Err(_) => Ok(None),
        }
    }

    /// Where `name` has no subuser, the secret says which one is meant.
    fn key_with_secret<'u>(&self, user: &'u User, name: &str, secret: &str) -> Result<Option<&'u Key>> {
        let is_meant = |key: &&Key| key.kind == KeyKind::Swift && (!name.contains(':') || *key.id == *name);
        for key in user.keys.iter().filter(is_meant) {
            if self.engine.secrets().reveal(&key.secret)?.expose().as_bytes().ct_eq(secret.as_bytes()).into()
            {
                return Ok(Some(key));
            }
        }
        Ok(None)
    }

    /// The sealed form never leaves the store, so a subuser cannot sign tokens of its own; and a new
    /// secret ends the old one's tokens.
    fn signer(&self, key: &Key) -> Result<hmac::Key> {
        let secret = self.engine.secrets().reveal(&key.secret)?;
        Ok(hmac::Key::new(hmac::HMAC_SHA256, &[&key.secret.0, secret.expose().as_bytes()].concat()))
    }
}

/// Acts as `user`, unless they are suspended. `proven_by` names the proof where an access key would.
pub(crate) async fn active(
    engine: &weirgate_engine::Engine,
    user: &Arc<User>,
    holder: KeyHolder,
    proven_by: &AccessKeyId,
) -> Result<Caller> {
    if engine.accounts().is_suspended(user).await? {
        return Err(weirgate_auth::Error::Suspended.into());
    }
    if user.key(KeyKind::Swift, proven_by).is_some() {
        engine.accounts().note_use(proven_by, "swift");
    }
    Ok(Caller::User(Identity { user: user.clone(), access_key: proven_by.clone(), holder }))
}
