//! Asks Keystone who holds a token or an EC2 access key.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE};
use hmac::{Hmac, KeyInit, Mac};
use http::{Method, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use weirgate_engine::Result;
use weirgate_model::{Sealed, Secret, Timestamp, bounds};

use crate::Account;
use crate::cache::TtlCache;
use crate::service::Answer;

/// Any text would do: Keystone only checks its signature.
const CHALLENGE: &str = "weirgate";

pub struct Keystone {
    account: Account,
    accepted_roles: Vec<String>,
    tokens: TtlCache<Member>,
    credentials: TtlCache<Ec2Credential>,
}

/// Someone who acts for a project.
#[derive(Debug)]
pub struct Member {
    pub project_id: String,
    pub project_name: String,
    pub has_accepted_role: bool,
    pub expires: Timestamp,
}

pub struct Ec2Credential {
    pub member: Member,
    pub secret: Sealed,
}

#[derive(Deserialize)]
struct Envelope {
    token: Token,
}

#[derive(Deserialize)]
struct Token {
    expires_at: String,
    project: Option<Named>,
    #[serde(default)]
    roles: Vec<Named>,
}

#[derive(Deserialize)]
struct Named {
    id: String,
    name: String,
}

impl Keystone {
    /// An answer is cached for `ttl`.
    pub fn new(account: Account, accepted_roles: Vec<String>, ttl: Duration) -> Self {
        Self { account, accepted_roles, tokens: TtlCache::new(ttl), credentials: TtlCache::new(ttl) }
    }

    /// `None` for a token that is unknown, revoked, expired or not scoped to a project.
    pub async fn token_holder(&self, token: &str, now: Timestamp) -> Result<Option<Arc<Member>>> {
        let is_plain = token.bytes().all(|byte| byte.is_ascii_graphic());
        if !is_plain || !(1..=bounds::KEYSTONE_TOKEN_BYTES).contains(&token.len()) {
            return Ok(None);
        }
        let service = &self.account.keystone;
        let ask = async {
            let subject = [("x-subject-token", token)];
            match self.account.get(service, "/v3/auth/tokens?nocatalog", &subject).await? {
                answer if answer.status() == StatusCode::NOT_FOUND => Ok(None),
                answer => self.member("validating a token", &answer),
            }
        };
        let member = service.in_time(self.tokens.get_or_fetch(token, ask)).await?;
        Ok(member.filter(|member| now < member.expires))
    }

    /// `None` for a key that is unknown, or whose user or project is disabled.
    ///
    /// With the secret, the gateway checks signatures itself: those of chunks too, which Keystone cannot.
    pub async fn ec2_credential(
        &self,
        access_key: &str,
        seal: impl FnOnce(&Secret) -> Sealed,
    ) -> Result<Option<Arc<Ec2Credential>>> {
        let ask = async {
            let Some(secret) = self.ec2_secret(access_key).await? else { return Ok(None) };
            let member = self.ec2_holder(access_key, &secret).await?;
            Ok(member.map(|member| Ec2Credential { member, secret: seal(&secret) }))
        };
        self.account.keystone.in_time(self.credentials.get_or_fetch(access_key, ask)).await
    }

    async fn ec2_secret(&self, access_key: &str) -> Result<Option<Secret>> {
        let service = &self.account.keystone;
        let path = format!("/v3/credentials/{}", hex::encode(Sha256::digest(access_key)));
        let answer = self.account.get(service, &path, &[]).await?;
        if answer.status() == StatusCode::NOT_FOUND {
            return Ok(None);
        }
        let reply: Value = service.read("reading EC2 credentials", &answer)?;
        let blob = reply["credential"]["blob"].as_str().and_then(|blob| blob.parse::<Value>().ok());
        Ok(blob.and_then(|blob| blob["secret"].as_str().map(Secret::new)))
    }

    /// Signs as the holder would, so that Keystone judges their state, trusts and roles.
    async fn ec2_holder(&self, access_key: &str, secret: &Secret) -> Result<Option<Member>> {
        let mac = Hmac::<sha1::Sha1>::new_from_slice(secret.expose().as_bytes());
        let signature = mac.expect("HMAC takes a key of any length").chain_update(CHALLENGE).finalize();
        let body = json!({ "credentials": {
            "access": access_key,
            "token": BASE64_URL_SAFE.encode(CHALLENGE),
            "signature": BASE64_STANDARD.encode(signature.into_bytes()),
        }});
        let service = &self.account.keystone;
        let token = self.account.token(None).await?;
        let request = service.request(Method::POST, "/v3/s3tokens?nocatalog").header("x-auth-token", token);
        match service.send(request, Some(&body)).await? {
            // The gateway's own token has just been accepted, so this is about the holder.
            answer if matches!(answer.status(), StatusCode::UNAUTHORIZED | StatusCode::NOT_FOUND) => Ok(None),
            answer => self.member("validating EC2 credentials", &answer),
        }
    }

    fn member(&self, what: &str, answer: &Answer) -> Result<Option<Member>> {
        let service = &self.account.keystone;
        let Envelope { token } = service.read(what, answer)?;
        let expires = Timestamp::parse(&token.expires_at).ok_or_else(|| service.malformed(what))?;
        let is_accepted =
            |role: &Named| self.accepted_roles.iter().any(|name| name.eq_ignore_ascii_case(&role.name));
        Ok(token.project.map(|project| Member {
            project_id: project.id,
            project_name: project.name,
            has_accepted_role: token.roles.iter().any(is_accepted),
            expires,
        }))
    }
}
