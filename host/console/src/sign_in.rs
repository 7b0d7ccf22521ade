//! From a key pair to a session, and from a session to its user.
//!
//! The token travels in `Authorization`, and not in a cookie: a browser would also send a cookie
//! to the host's other ports, where customers' pages and plugins are served.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderMap, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use weirgate_auth::{Identity, sha256_hex};
use weirgate_model::{Key, KeyHolder, User, bounds};
use weirgate_runtime::Failure;

use crate::sessions::Session;
use crate::{Console, Refusal};

#[derive(Deserialize)]
struct KeyPair {
    access_key: String,
    secret_key: String,
}

impl Console {
    pub(super) async fn sign_in(
        &self,
        headers: &HeaderMap,
        body: &[u8],
        client: IpAddr,
    ) -> Result<Value, Refusal> {
        // No form can send this type.
        let is_json =
            headers.get(CONTENT_TYPE).is_some_and(|value| value.as_bytes().starts_with(b"application/json"));
        // The parser's own error might quote the secret.
        let pair = serde_json::from_slice::<KeyPair>(body).ok().filter(|_| is_json);
        let pair =
            pair.ok_or_else(|| Failure::invalid("Send access_key and secret_key as application/json."))?;

        // Taken first, so that guesses made side by side count too.
        let guesser = network_of(client);
        let slowed = |wait| Refusal::slow_down("Too many sign-ins from this address have failed.", wait);
        self.guesses.take(&guesser).map_err(slowed)?;
        let Some((user, key)) = self.proven(&pair).await? else {
            // Without the access key, where people paste the secret by mistake.
            tracing::warn!(%client, "a sign-in to the console failed");
            return Err(Refusal::new(
                StatusCode::FORBIDDEN,
                "WrongKeys",
                "The access key or the secret key is wrong.",
            ));
        };
        if self.engine.accounts().is_suspended(&user).await? {
            return Err(Failure::denied("This user is suspended.").into());
        }
        if matches!(key.holder, KeyHolder::Subuser(_)) {
            return Err(Failure::denied("A subuser's key cannot sign in. Use one of the user's own.").into());
        }
        self.guesses.give_back(&guesser);
        if user.system {
            tracing::info!(%client, user = user.id.as_str(), "a system user signed in to the console");
        }
        let session = Session {
            user: user.id.clone(),
            access_key: key.id,
            key_issued: key.created,
            began: self.engine.now(),
        };
        Ok(json!({ "token": self.sessions.begin(session), "user": describe(&user) }))
    }

    pub(super) fn sign_out(&self, headers: &HeaderMap) -> Value {
        self.sessions.end(token(headers));
        json!({})
    }

    /// The user is read afresh, so a revoked key, a suspension or a demotion holds at once.
    pub(super) async fn identify(&self, headers: &HeaderMap) -> Result<Identity, Refusal> {
        if let Some(session) = self.sessions.find(token(headers), self.engine.now())
            && let Some((user, key)) = self.find_key(&session.access_key).await?
            && (&user.id, key.created) == (&session.user, session.key_issued)
            && !self.engine.accounts().is_suspended(&user).await?
            && !matches!(key.holder, KeyHolder::Subuser(_))
        {
            return Ok(Identity { user, access_key: key.id, holder: key.holder });
        }
        Err(Refusal::new(StatusCode::UNAUTHORIZED, "NotSignedIn", "Your session has ended. Sign in again."))
    }

    async fn proven(&self, pair: &KeyPair) -> Result<Option<(Arc<User>, Key)>, Refusal> {
        let Some((user, key)) = self.find_key(pair.access_key.trim()).await? else { return Ok(None) };
        // Hashes are compared, so that the time taken tells nothing about the secret.
        let real = sha256_hex(self.engine.secrets().reveal(&key.secret)?.expose().as_bytes());
        let matches = [&*pair.secret_key, pair.secret_key.trim()]
            .iter()
            .any(|given| sha256_hex(given.as_bytes()) == real);
        Ok(matches.then_some((user, key)))
    }

    pub(super) async fn find_key(&self, access_key: &str) -> Result<Option<(Arc<User>, Key)>, Refusal> {
        if access_key.len() > bounds::ACCESS_KEY_BYTES {
            return Ok(None);
        }
        let signer = self.engine.accounts().signer(access_key).await?;
        Ok(signer.filter(|signer| signer.iam_user.is_none()).map(|signer| (signer.customer, signer.key)))
    }
}

pub fn describe(user: &User) -> Value {
    json!({ "id": user.id, "name": user.display_name, "system": user.system, "reseller": user.is_reseller })
}

fn token(headers: &HeaderMap) -> &str {
    headers
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "))
        .unwrap_or_default()
}

/// Whoever has one IPv6 address has its whole /64.
fn network_of(client: IpAddr) -> IpAddr {
    match client {
        IpAddr::V4(_) => client,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}
