//! From the head of a request to its caller.

use std::ops::RangeInclusive;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::header::AUTHORIZATION;
use http::{HeaderMap, Method, Uri};
use weirgate_engine::Engine;
use weirgate_model::{Sealed, Timestamp, bounds};

use crate::v4::{self, ALGORITHM, CONTENT_SHA256, Claim, SigningKey, UNSIGNED_PAYLOAD};
use crate::{Caller, ChunkChain, Error, FormFields, Query, Result, date, form_policy, session, v2};

/// How the gateway's own headers start. Like `x-amz-*`, they are instructions, and have to be signed.
pub const OWN_HEADERS: &str = "x-weirgate-";

pub struct SignedRequest<'a> {
    pub method: &'a Method,
    pub uri: &'a Uri,
    pub headers: &'a HeaderMap,
    pub query: &'a Query,
    /// The bucket that the host name gave.
    pub host_bucket: Option<&'a str>,
    /// Set if the request goes to a plugin: the subresources that version 2 then signs.
    pub plugin_subresources: Option<&'a [String]>,
    /// The body's hash, if [`needs_body_hash`] says so and the body is small enough to read first.
    pub body_sha256: Option<&'a str>,
}

impl SignedRequest<'_> {
    fn header(&self, name: &str) -> Option<&str> {
        crate::find_header(self.headers, name).map(|value| value.to_str().unwrap_or_default().trim())
    }

    fn token(&self) -> Option<&str> {
        self.header(session::TOKEN).or_else(|| token_in(self.query))
    }

    /// `x-amz-date` wins over `Date`.
    fn time(&self) -> Result<Timestamp> {
        let time = self.header("x-amz-date").or_else(|| self.header("date")).and_then(date::parse);
        time.ok_or_else(|| Error::Denied("a signed request needs a valid Date or x-amz-date header".into()))
    }
}

fn token_in(query: &Query) -> Option<&str> {
    query.iter().find(|(name, _)| name.eq_ignore_ascii_case(session::TOKEN)).map(|(_, token)| token)
}

/// Whether the request signs its body's hash without stating it, as generic SigV4 clients do.
pub fn needs_body_hash(headers: &HeaderMap) -> bool {
    headers.get(AUTHORIZATION).is_some_and(|value| value.as_bytes().starts_with(ALGORITHM.as_bytes()))
        && !headers.contains_key(CONTENT_SHA256)
}

pub struct Authenticated {
    pub caller: Caller,
    /// Set if the body comes in signed chunks.
    pub chunks: Option<ChunkChain>,
}

pub struct Authenticator {
    engine: Arc<Engine>,
    allow_v2: bool,
    /// Whether version 2 may sign an admin call that others on the network can see.
    pub allows_exposed_v2_admin: bool,
    /// Set if Keystone is asked about the keys that are not the gateway's own.
    pub projects: Option<Arc<crate::Projects>>,
    /// By the sealed secret and the scope, so that a changed secret can never find the old key.
    signing_keys: quick_cache::sync::Cache<(Sealed, String), SigningKey>,
}

impl Authenticator {
    pub fn new(engine: Arc<Engine>, allow_v2: bool) -> Self {
        Self {
            engine,
            allow_v2,
            allows_exposed_v2_admin: false,
            projects: None,
            signing_keys: quick_cache::sync::Cache::new(bounds::CACHED_SIGNING_KEYS),
        }
    }

    pub fn authenticate<'f>(&'f self, head: &'f SignedRequest<'f>) -> BoxFuture<'f, Result<Authenticated>> {
        Box::pin(async move {
            let presigned_v4 = ["X-Amz-Algorithm", "X-Amz-Credential", "X-Amz-Signature"]
                .iter()
                .any(|name| head.query.has(name));
            let presigned_v2 = head.query.has("AWSAccessKeyId");
            let (caller, chunks) = match (head.header("authorization"), presigned_v4, presigned_v2) {
                (None, false, false) => return Ok(Authenticated { caller: Caller::Anonymous, chunks: None }),
                (None, true, false) => self.v4_presigned(head).await?,
                (None, false, true) => (self.v2_presigned(head).await?, None),
                (Some(header), false, false) => match header.split_once(' ') {
                    Some((ALGORITHM, fields)) => self.v4_header(head, fields).await?,
                    Some(("AWS", fields)) => (self.v2_header(head, fields).await?, None),
                    _ => {
                        return Err(Error::Unsupported(
                            "the Authorization header must start with AWS4-HMAC-SHA256 or AWS",
                        ));
                    }
                },
                _ => return Err(Error::Unsupported("a request may be signed in one way only")),
            };
            Ok(Authenticated { caller: active(&self.engine, caller).await?, chunks })
        })
    }

    /// For a browser upload, whose `fields` include `bucket`. Also gives the sizes that its file may have.
    pub fn authenticate_form<'f>(
        &'f self,
        fields: &'f FormFields,
    ) -> BoxFuture<'f, Result<(Caller, RangeInclusive<u64>)>> {
        Box::pin(async move {
            let field = |name: &str| fields.get(name).map(String::as_str);
            let incomplete =
                || Error::Unsupported("a signed form needs its policy, its access key and its signature");
            let (caller, signed, policy) =
                match (field("policy"), field("x-amz-credential"), field("awsaccesskeyid")) {
                    (None, None, None) => return Ok((Caller::Anonymous, 0..=u64::MAX)),
                    (Some(policy), Some(credential), _) => {
                        let signature = field("x-amz-signature").ok_or_else(incomplete)?;
                        let claim = Claim::new(Some(credential), Some(""), Some(signature))
                            .map_err(Error::Unsupported)?;
                        let (caller, key) = self.signing_key(&claim, field(session::TOKEN)).await?;
                        (caller, key.signs(&[policy], signature), policy)
                    }
                    (Some(policy), None, Some(access_key)) => {
                        let signature = field("signature").ok_or_else(incomplete)?;
                        self.check_v2_allowed()?;
                        let (caller, sealed) = self.find_key(access_key, field(session::TOKEN)).await?;
                        (
                            caller,
                            v2::signs(&self.engine.secrets().reveal(&sealed)?, policy.as_bytes(), signature),
                            policy,
                        )
                    }
                    _ => return Err(incomplete()),
                };
            if !signed {
                return Err(Error::WrongSignature);
            }
            self.note_use(&caller, "s3");
            let sizes = form_policy::check(fields, policy, self.engine.now())?;
            Ok((active(&self.engine, caller).await?, sizes))
        })
    }

    /// The tenant of the key that a presigned URL names, unproven: its preflight cannot be signed.
    pub async fn claimed_tenant(&self, query: &Query) -> Result<Option<String>> {
        let v4 = Claim::from_query(query).ok().map(|claim| claim.access_key);
        let Some(access_key) = v4.or(query.get("AWSAccessKeyId")) else { return Ok(None) };
        match self.find_key(access_key, token_in(query)).await {
            Err(Error::UnknownKey | Error::Denied(_) | Error::InvalidToken(_) | Error::ExpiredToken) => {
                Ok(None)
            }
            found => Ok(Some(found?.0.tenant().into())),
        }
    }

    async fn v2_header(&self, head: &SignedRequest<'_>, fields: &str) -> Result<Caller> {
        let (access_key, signature) = fields
            .trim()
            .rsplit_once(':')
            .ok_or(Error::Unsupported("the Authorization header must be AWS KEY:SIGNATURE"))?;
        self.check_clock(head.time()?)?;
        let date = head.header("date").unwrap_or_default();
        // With x-amz-date the line for Date is empty, but some SDKs sign Date all the same.
        let dates = if head.headers.contains_key("x-amz-date") { &["", date][..] } else { &[date] };
        self.v2(head, access_key, dates, signature).await
    }

    async fn v2_presigned(&self, head: &SignedRequest<'_>) -> Result<Caller> {
        let [access_key, expires, signature] =
            ["AWSAccessKeyId", "Expires", "Signature"].map(|name| head.query.get(name).unwrap_or_default());
        let until: u64 =
            expires.parse().map_err(|_| Error::Denied("Expires must be seconds since 1970".into()))?;
        if self.engine.now() > Timestamp::from_seconds(until) {
            return Err(expired());
        }
        self.v2(head, access_key, &[expires], signature).await
    }

    async fn v2(
        &self,
        head: &SignedRequest<'_>,
        access_key: &str,
        dates: &[&str],
        signature: &str,
    ) -> Result<Caller> {
        self.check_v2_allowed()?;
        if let Some(name) = head.headers.keys().find(|name| name.as_str().starts_with(OWN_HEADERS)) {
            return Err(Error::Denied(format!("version 2 cannot sign the header {name}; use version 4")));
        }
        let (caller, sealed) = self.find_key(access_key, head.token()).await?;
        let secret = self.engine.secrets().reveal(&sealed)?;
        let signed = dates.iter().any(|date| v2::verify(head, date.as_bytes(), &secret, signature));
        if !signed {
            return Err(Error::WrongSignature);
        }
        self.note_use(&caller, "s3");
        Ok(caller)
    }

    async fn v4_header(
        &self,
        head: &SignedRequest<'_>,
        fields: &str,
    ) -> Result<(Caller, Option<ChunkChain>)> {
        let claim = Claim::from_header(fields)?;
        let time = head.time()?;
        self.check_clock(time)?;
        let stated = head.header("x-amz-date").filter(|stamp| date::compact(stamp).is_some());
        let stamp = stated.map_or_else(|| date::to_compact(time), str::to_owned);
        if !claim.is_dated(&stamp) {
            return Err(Error::MalformedHeader(WRONG_SCOPE_DATE));
        }
        let payload = head.header(CONTENT_SHA256).or(head.body_sha256);
        let payload =
            payload.ok_or(Error::Unsupported("a body of this size needs the x-amz-content-sha256 header"))?;
        self.v4(head, &claim, stamp, &[payload]).await
    }

    async fn v4_presigned(&self, head: &SignedRequest<'_>) -> Result<(Caller, Option<ChunkChain>)> {
        let claim = Claim::from_query(head.query)?;
        let [algorithm, stamp, expires] = ["X-Amz-Algorithm", "X-Amz-Date", "X-Amz-Expires"]
            .map(|name| head.query.get(name).unwrap_or_default());
        let (ALGORITHM, Some(time), Ok(lasts)) = (algorithm, date::compact(stamp), expires.parse::<i64>())
        else {
            return Err(Error::MalformedQuery(
                "X-Amz-Algorithm, X-Amz-Date or X-Amz-Expires is missing or malformed",
            ));
        };
        if !claim.is_dated(stamp) {
            return Err(Error::MalformedQuery(WRONG_SCOPE_DATE));
        }
        if !(1..=bounds::PRESIGNED_SECONDS as i64).contains(&lasts) {
            return Err(Error::Denied("X-Amz-Expires must be between 1 second and 7 days".into()));
        }
        let time = Timestamp::from(time);
        let now = self.engine.now();
        if now > time.plus_seconds(lasts as u64) {
            return Err(expired());
        }
        self.check_clock(time.max(now))?;
        let in_query = head.query.iter().find(|(name, _)| name.eq_ignore_ascii_case(CONTENT_SHA256));
        let stated = head.header(CONTENT_SHA256).or(in_query.map(|(_, hash)| hash));
        self.v4(head, &claim, stamp.into(), &[stated.unwrap_or(UNSIGNED_PAYLOAD), UNSIGNED_PAYLOAD]).await
    }

    async fn v4(
        &self,
        head: &SignedRequest<'_>,
        claim: &Claim<'_>,
        stamp: String,
        payloads: &[&str],
    ) -> Result<(Caller, Option<ChunkChain>)> {
        let must_be_signed = |name: &&str| {
            *name == "host"
                || name.starts_with(OWN_HEADERS)
                || (name.starts_with("x-amz-") && *name != CONTENT_SHA256)
        };
        if let Some(name) = head
            .headers
            .keys()
            .map(|name| name.as_str())
            .filter(must_be_signed)
            .find(|name| !claim.covers(name))
        {
            return Err(Error::Denied(format!("the header {name} is in the request but is not signed")));
        }
        let (caller, key) = self.signing_key(claim, head.token()).await?;
        let signs = |path: &str, query: &str, payload: &str| {
            let hash =
                v4::request_hash(head.method, path, query, head.headers, claim.signed_headers, payload);
            key.signs(&[ALGORITHM, &stamp, claim.scope, &hash], claim.signature)
        };
        let raw_path = head.uri.path();
        let raw_query = head.uri.query().unwrap_or_default();
        let path = v4::canonical_path(raw_path);
        let query = v4::canonical_query(raw_query, "%20");
        // Some clients sign the path, or the whole URL, just as they send it. A plugin may
        // take `+` in the query for a plus.
        let signed = payloads.iter().any(|payload| {
            signs(&path, &query, payload)
                || signs(raw_path, &query, payload)
                || signs(raw_path, raw_query, payload)
                || (head.plugin_subresources.is_some()
                    && signs(&path, &v4::canonical_query(raw_query, "%2B"), payload))
        });
        if !signed {
            return Err(Error::WrongSignature);
        }
        self.note_use(&caller, claim.scope.rsplit('/').nth(1).unwrap_or_default());
        let chained = payloads[0].starts_with("STREAMING-AWS4-HMAC-SHA256");
        Ok((
            caller,
            chained.then(|| ChunkChain {
                key,
                stamp,
                scope: claim.scope.into(),
                previous: claim.signature.into(),
            }),
        ))
    }

    async fn signing_key(&self, claim: &Claim<'_>, token: Option<&str>) -> Result<(Caller, SigningKey)> {
        let (caller, sealed) = self.find_key(claim.access_key, token).await?;
        let entry = (sealed, claim.scope.to_owned());
        if let Some(key) = self.signing_keys.get(&entry) {
            return Ok((caller, key));
        }
        let key = SigningKey::derive(&self.engine.secrets().reveal(&entry.0)?, claim.scope);
        // The scope is the caller's own text, and as yet unproven.
        if claim.scope.len() <= 128 {
            self.signing_keys.insert(entry, key.clone());
        }
        Ok((caller, key))
    }

    async fn find_key(&self, access_key: &str, token: Option<&str>) -> Result<(Caller, Sealed)> {
        // Some clients send an empty token with a lasting key.
        if let Some(token) = token.filter(|token| !token.is_empty()) {
            return Box::pin(session::resume(&self.engine, access_key, token)).await;
        }
        if access_key.len() > bounds::ACCESS_KEY_BYTES {
            return Err(Error::UnknownKey);
        }
        let Some(signer) = self.engine.accounts().signer(access_key).await? else {
            let projects = self.projects.as_ref().ok_or(Error::UnknownKey)?;
            // An inactive key is the gateway's own, and Keystone is never told of those.
            if self.engine.accounts().user_by_access_key(access_key).await?.is_some() {
                return Err(Error::UnknownKey);
            }
            let (identity, secret) = Box::pin(projects.find_key(&self.engine, access_key)).await?;
            return Ok((Caller::User(identity), secret));
        };
        let id = signer.key.id.clone();
        let secret = signer.key.secret.clone();
        Ok((Caller::of(&self.engine, signer, id).await?, secret))
    }

    fn note_use(&self, caller: &Caller, service: &str) {
        caller.lasting_key().inspect(|key| self.engine.accounts().note_use(key, service));
    }

    fn check_clock(&self, time: Timestamp) -> Result<()> {
        let skew = self.engine.now().seconds().abs_diff(time.seconds());
        if skew > bounds::CLOCK_SKEW_SECONDS { Err(Error::Skewed) } else { Ok(()) }
    }

    fn check_v2_allowed(&self) -> Result<()> {
        let refusal =
            || Error::Denied("signature version 2 is switched off on this gateway; use version 4".into());
        self.allow_v2.then_some(()).ok_or_else(refusal)
    }
}

const WRONG_SCOPE_DATE: &str = "the date in the credential's scope differs from the request's date";

fn expired() -> Error {
    Error::Denied("the presigned URL has expired".into())
}

/// Checked last, so that only a key's holder learns of the suspension.
async fn active(engine: &Engine, caller: Caller) -> Result<Caller> {
    let mut suspended = caller.temporary().is_some_and(|session| session.suspended);
    if let Some(user) = caller.account() {
        suspended |= engine.accounts().is_suspended(user).await?;
    }
    if suspended { Err(Error::Suspended) } else { Ok(caller) }
}
