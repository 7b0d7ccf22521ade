//! What a Swift request names: an account, a container or an object, and the source of a copy.

use std::ops::Deref;
use std::sync::Arc;

use http::Uri;
use http::header::IF_NONE_MATCH;
use http::request::Parts;
use weirgate_api::{Code, Peer, Result};
use weirgate_auth::{Caller, query};
use weirgate_engine::Engine;
use weirgate_model::{Bucket, BucketAddress, ObjectKey, UserId, swift};

pub const ROOT: &str = "/swift";
pub const VERSION: &str = "/v1";
pub const ACCOUNT_PREFIX: &str = "AUTH_";
pub const TOKEN_HEADERS: [&str; 2] = ["x-auth-token", "x-storage-token"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Endpoint {
    Auth,
    Info,
    Storage,
}

/// An account, a container or an object, as a client wrote it.
#[derive(Debug, Default)]
pub struct Named {
    /// Without its prefix. `None` is the caller's.
    pub account: Option<String>,
    pub container: Option<String>,
    pub key: Option<ObjectKey>,
}

pub struct Request {
    head: weirgate_api::Request,
    pub(crate) endpoint: Endpoint,
    /// Decoded, from the version on.
    pub(crate) path: String,
    /// For a COPY, its destination.
    pub(crate) target: Named,
    pub(crate) copy_source: Option<Named>,
    /// A write had `If-None-Match: *`. The header is removed, since a copy's others are about its source.
    pub(crate) only_if_absent: bool,
    /// Set once a temporary URL has been verified.
    pub(crate) temp_url: Option<TempUrlScope>,
}

/// How far a temporary URL's rights go beyond its object.
pub struct TempUrlScope {
    pub bucket: Arc<Bucket>,
    /// Signed with an account's key, so a large object's segments may be in other containers.
    pub whole_account: bool,
}

pub fn is_signed(uri: &Uri) -> bool {
    uri.query().is_some_and(|query| query.split('&').any(|pair| pair.starts_with("temp_url_sig=")))
}

impl Request {
    pub fn parse(parts: Parts, peer: Peer, id: Arc<str>) -> Result<Self> {
        let mut head = weirgate_api::Request::unaddressed(parts, peer, id)?;
        let writes = matches!(head.method.as_str(), "PUT" | "COPY");
        let only_if_absent = writes && head.header("if-none-match") == Some("*");
        if only_if_absent {
            head.headers.remove(IF_NONE_MATCH);
        }
        let path = query::decode(head.uri.path())?;
        let path = path.strip_prefix(ROOT).unwrap_or(&path).to_owned();
        let storage = path.strip_prefix(VERSION).filter(|rest| rest.is_empty() || rest.starts_with('/'));
        let (endpoint, named) = match (path.trim_end_matches('/'), storage) {
            (_, Some(rest)) => (Endpoint::Storage, Named::in_path(rest)?),
            ("/auth" | "/auth/1.0" | "/auth/v1" | "/auth/v1.0", _) => (Endpoint::Auth, Named::default()),
            ("/info", _) => (Endpoint::Info, Named::default()),
            _ => return Err(Code::NoSuchKey.because("Swift is at /swift/v1, and its tokens come from /auth")),
        };
        let other_end = |header| Named::in_header(&head, header, named.account.as_deref());
        let copies = head.header("x-copy-from").is_some_and(|source| !source.is_empty());
        let (target, copy_source) = match head.method.as_str() {
            "COPY" if named.key.is_some() => (other_end("destination")?, Some(named)),
            "PUT" if named.key.is_some() && copies => {
                let source = other_end("x-copy-from")?;
                (named, Some(source))
            }
            _ => (named, None),
        };
        head.key = target.key.clone();
        Ok(Self { head, endpoint, path, target, copy_source, only_if_absent, temp_url: None })
    }

    pub(crate) fn token(&self) -> Option<&str> {
        TOKEN_HEADERS.iter().find_map(|name| self.given(name))
    }

    pub(crate) fn is_temp_url(&self) -> bool {
        is_signed(&self.uri)
    }

    /// A header, unless it is empty.
    pub(crate) fn given(&self, name: &str) -> Option<&str> {
        self.header(name).filter(|value| !value.is_empty())
    }

    /// A parameter, unless it is empty.
    pub(crate) fn parameter(&self, name: &str) -> Option<&str> {
        self.query.get(name).filter(|value| !value.is_empty())
    }

    /// What the request does with a manifest itself, and not with the data that it stands for.
    pub(crate) fn manifest_action(&self) -> Option<&str> {
        self.parameter("multipart-manifest")
    }
}

impl Deref for Request {
    type Target = weirgate_api::Request;

    fn deref(&self) -> &weirgate_api::Request {
        &self.head
    }
}

impl Named {
    pub fn new(account: Option<&str>, path: &str) -> Result<Self> {
        let (container, key) = swift::split_path(path);
        Ok(Self {
            account: account.map(|name| name.strip_prefix(ACCOUNT_PREFIX).unwrap_or(name).into()),
            container: (!container.is_empty()).then(|| container.into()),
            key: (!key.is_empty()).then(|| ObjectKey::new(key)).transpose()?,
        })
    }

    fn in_path(path: &str) -> Result<Self> {
        let (account, path) = match swift::split_path(path) {
            (account, rest) if account.starts_with(ACCOUNT_PREFIX) => (Some(account), rest),
            _ => (None, path.strip_prefix('/').unwrap_or(path)),
        };
        // An unset variable in a script must not turn an object's name into a container's.
        if path.starts_with('/') {
            return Err(Code::InvalidBucketName.because("the container's name is empty"));
        }
        Self::new(account, path)
    }

    fn in_header(head: &weirgate_api::Request, name: &str, account: Option<&str>) -> Result<Self> {
        let other = head.header(&format!("{name}-account")).map(query::decode).transpose()?;
        let path = query::decode(head.header(name).unwrap_or_default())?;
        let named = Some(Self::new(other.as_deref().or(account), &path)?).filter(|named| named.key.is_some());
        named.ok_or_else(|| Code::PreconditionFailed.because(format!("{name} must be CONTAINER/OBJECT")))
    }

    /// An account goes by its user's id, and for that user also by the id without its tenant.
    pub fn is_in_account_of(&self, caller: &Caller) -> bool {
        caller.user().is_some_and(|user| {
            self.account.as_deref().is_none_or(|name| name == user.id.as_str() || name == user.id.name())
        })
    }

    /// A container's name is unique in its tenant, so the account only says which tenant is meant.
    pub async fn address(&self, engine: &Engine, caller: &Caller) -> Result<BucketAddress> {
        let mut tenant = caller.tenant().to_owned();
        if let Some(name) = self.account.as_deref().filter(|_| !self.is_in_account_of(caller)) {
            let mut id = UserId::new(name)?;
            // A user who has a tenant to themselves, as a Keystone project has, goes by that one name.
            if let Ok(alone) = UserId::new(&format!("{name}${name}"))
                && engine.accounts().user(&id).await?.is_none()
                && engine.accounts().user(&alone).await?.is_some()
            {
                id = alone;
            }
            tenant = id.tenant().into();
        }
        swift::container_address(self.container.as_deref().unwrap_or_default(), &tenant)
            .map_err(|invalid| Code::InvalidBucketName.because(invalid.0))
    }
}
