//! The head of a request: what it addresses, and typed access to its headers and parameters.

use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;

use http::header::{AUTHORIZATION, HOST};
use http::{HeaderMap, Method, Uri};
use weirgate_auth::{FormFields, Query, query};
use weirgate_engine::Engine;
use weirgate_model::{Bucket, BucketAddress, ObjectKey, VersionId};

use crate::{Code, Result};

/// How this gateway is known from outside.
#[derive(Debug, Clone)]
pub struct Site {
    pub region: String,
    /// `BUCKET.DOMAIN` names a bucket. In lower case.
    pub domains: Vec<String>,
    /// `BUCKET.DOMAIN` is that bucket's website. In lower case.
    pub website_domains: Vec<String>,
}

impl Site {
    /// The bucket or the website that the host name stands for.
    pub fn bucket_in(&self, headers: &HeaderMap) -> Option<String> {
        bucket_in_host(headers, &self.website_domains).or_else(|| bucket_in_host(headers, &self.domains))
    }
}

/// The client, as the connection or a trusted proxy shows it.
#[derive(Debug, Clone, Copy)]
pub struct Peer {
    pub address: IpAddr,
    /// Set if it uses HTTPS.
    pub tls: Option<TlsVersion>,
    /// Nobody can listen in: it uses HTTPS, or is on this machine.
    pub is_confidential: bool,
}

#[derive(Debug, Clone, Copy)]
pub enum TlsVersion {
    V1_2,
    V1_3,
}

impl Peer {
    pub fn scheme(self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }
}

pub struct Request {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub query: Query,
    pub peer: Peer,
    /// What the client sees in `x-amz-request-id`.
    pub id: Arc<str>,
    /// As it was written: `name` or `tenant:name`.
    pub bucket: Option<String>,
    pub key: Option<ObjectKey>,
    pub bucket_in_host: bool,
    /// It came to a website domain.
    pub is_website: bool,
    /// The fields of a browser upload.
    pub form: Option<FormFields>,
}

impl Request {
    /// The head alone, with its path not yet read as a bucket and a key.
    pub fn unaddressed(parts: http::request::Parts, peer: Peer, id: Arc<str>) -> Result<Self> {
        let http::request::Parts { method, uri, headers, .. } = parts;
        if let Some(name) =
            [HOST, AUTHORIZATION].iter().find(|name| headers.get_all(*name).iter().count() > 1)
        {
            return Err(Code::InvalidRequest.because(format!("the request has more than one {name} header")));
        }
        let query = Query::parse(uri.query().unwrap_or_default()).map_err(bad_uri)?;
        Ok(Self {
            method,
            uri,
            headers,
            query,
            peer,
            id,
            bucket: None,
            key: None,
            bucket_in_host: false,
            is_website: false,
            form: None,
        })
    }

    /// Also finds the bucket and the key, in the host name or the path.
    pub fn parse(parts: http::request::Parts, peer: Peer, id: Arc<str>, site: &Site) -> Result<Self> {
        let head = Self::unaddressed(parts, peer, id)?;
        let path = query::decode(head.uri.path()).map_err(bad_uri)?;
        let path =
            path.strip_prefix('/').ok_or_else(|| Code::InvalidURI.because("the path must start with /"))?;
        let website = bucket_in_host(&head.headers, &site.website_domains);
        let is_website = website.is_some();
        let in_host = website.or_else(|| bucket_in_host(&head.headers, &site.domains));
        let (bucket, key) = match &in_host {
            Some(bucket) => (bucket.as_str(), path),
            None => path.split_once('/').unwrap_or((path, "")),
        };
        if bucket.is_empty() && !key.is_empty() {
            return Err(Code::InvalidBucketName.because("the bucket's name is empty"));
        }
        let key = (!key.is_empty()).then(|| parse_key(key)).transpose()?;
        let bucket = (!bucket.is_empty()).then(|| bucket.to_owned());
        Ok(Self { bucket, key, bucket_in_host: in_host.is_some(), is_website, ..head })
    }

    /// A value that is not UTF-8 reads as one that no rule accepts.
    pub fn header(&self, name: &str) -> Option<&str> {
        weirgate_auth::find_header(&self.headers, name)
            .map(|value| str::from_utf8(value.as_bytes()).unwrap_or("\u{fffd}"))
    }

    /// All the values of a header that may be repeated, joined by commas.
    pub fn list(&self, name: &str) -> Option<String> {
        let values = self.headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        self.headers.contains_key(name).then(|| values.collect::<Vec<_>>().join(","))
    }

    /// A header that is `true` or `false` in any case. One that is absent or empty is false.
    pub fn flag(&self, name: &str) -> Result<bool> {
        let Some(text) = self.header(name).filter(|text| !text.is_empty()) else { return Ok(false) };
        let flag = text.to_ascii_lowercase().parse();
        flag.map_err(|_| Code::InvalidArgument.because(format!("{name} is true or false, not '{text}'")))
    }

    pub fn number_header<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.header(name).map(|text| parse_number(name, text)).transpose()
    }

    pub fn number_parameter<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.query.get(name).filter(|text| !text.is_empty()).map(|text| parse_number(name, text)).transpose()
    }

    /// The address of the bucket that the request names, for a caller in `tenant`.
    pub fn address(&self, tenant: &str) -> Result<BucketAddress> {
        parse_bucket(self.bucket.as_deref().unwrap_or_default(), tenant)
    }

    /// That bucket, if it exists. A name that no bucket can have names none.
    pub async fn find_bucket(&self, engine: &Engine, tenant: &str) -> Result<Option<Arc<Bucket>>> {
        let Ok(address) = self.address(tenant) else { return Ok(None) };
        Ok(engine.buckets().bucket(&address).await?)
    }

    pub fn version(&self) -> Result<Option<VersionId>> {
        self.query.get("versionId").map(parse_version).transpose()
    }
}

fn bad_uri(invalid: weirgate_model::Invalid) -> crate::Error {
    Code::InvalidURI.because(invalid.0)
}

fn parse_number<T: FromStr>(name: &str, text: &str) -> Result<T> {
    text.trim().parse().map_err(|_| {
        Code::InvalidArgument.because(format!("{name} must be a whole number in range, not '{text}'"))
    })
}

pub fn parse_version(text: &str) -> Result<VersionId> {
    VersionId::parse(text)
        .ok_or_else(|| Code::InvalidArgument.because(format!("'{text}' is not a version id")))
}

pub fn parse_key(text: &str) -> Result<ObjectKey> {
    let code = if text.is_empty() { Code::InvalidArgument } else { Code::KeyTooLongError };
    ObjectKey::new(text).map_err(|invalid| code.because(invalid.0))
}

/// Reads `name`, which is in `tenant`, or `tenant:name`.
pub fn parse_bucket(text: &str, tenant: &str) -> Result<BucketAddress> {
    let (tenant, name) = text.split_once(':').unwrap_or((tenant, text));
    BucketAddress::new(tenant, name).map_err(|invalid| Code::InvalidBucketName.because(invalid.0))
}

/// The longest domain that fits wins, and a host that is itself a domain names no bucket.
fn bucket_in_host(headers: &HeaderMap, domains: &[String]) -> Option<String> {
    domains.first()?;
    let host =
        headers.get(HOST)?.to_str().ok()?.split(':').next()?.trim_end_matches('.').to_ascii_lowercase();
    let label = |domain: &String| {
        if host == *domain { Some("") } else { host.strip_suffix(domain)?.strip_suffix('.') }
    };
    domains
        .iter()
        .filter_map(label)
        .min_by_key(|bucket| bucket.len())
        .filter(|bucket| !bucket.is_empty())
        .map(Into::into)
}
