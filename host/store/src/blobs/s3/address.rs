//! Which S3 store holds the blobs, as an operator names it.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;
use weirgate_model::{Record, Secret, bounds};

/// Nothing here has a default, so no address is reached and no key used that the operator did not give.
#[derive(Debug, Clone)]
pub struct S3Store {
    pub location: S3Location,
    pub endpoint: S3Endpoint,
    pub region: String,
    pub access_key: String,
    pub secret_key: Secret,
    /// How long data outlasts the last thing that named it, for the sake of readers on other gateways.
    pub grace: Duration,
    /// See [`S3Store::probed`].
    pub probe: Option<Box<super::ownership::Probe>>,
}

/// `s3://BUCKET/PREFIX`. The prefix may be empty.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct S3Location {
    pub(super) bucket: String,
    pub(super) prefix: String,
}

impl Record for S3Location {}

impl FromStr for S3Location {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (_, path) = (text.trim().split_once("://"))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("s3"))
            .ok_or("give s3://BUCKET/PREFIX; the store's own URL goes in --blobs-endpoint")?;
        let names: Vec<_> = path.trim_end_matches('/').split('/').collect();
        let plain = |name: &&str| {
            !name.trim_matches('.').is_empty()
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        };
        if path.len() > bounds::cluster::LOCATION_BYTES || !names.iter().all(plain) {
            return Err("give s3://BUCKET/PREFIX, in at most 512 letters, digits, - . _ and single slashes");
        }
        Ok(Self { bucket: names[0].into(), prefix: names[1..].join("/") })
    }
}

impl fmt::Display for S3Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}{}{}", self.bucket, if self.prefix.is_empty() { "" } else { "/" }, self.prefix)
    }
}

/// An `http` or `https` URL, to which the bucket's name is added as a path.
#[derive(Debug, Clone)]
pub struct S3Endpoint(Url);

impl FromStr for S3Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = (Url::parse(text.trim()).ok())
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .filter(|url| url.domain().is_none_or(is_host_name))
            .ok_or("give a URL that starts with https:// or http://")?;
        if url.as_str().trim_end_matches('/') != url.origin().ascii_serialization() {
            return Err("give the scheme, host and port alone; the bucket goes in --blobs");
        }
        Ok(Self(url))
    }
}

fn is_host_name(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

impl fmt::Display for S3Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_str().trim_end_matches('/'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locations_are_read_as_people_type_them() {
        for (text, read) in
            [("s3://b", "s3://b"), ("s3://b/", "s3://b"), (" S3://b/x/y.z/\n", "s3://b/x/y.z")]
        {
            assert_eq!(text.parse::<S3Location>().unwrap().to_string(), read);
        }
        for text in ["", "b/x", "s3://", "s3:///x", "s3://b//x", "s3://b/../x", "s3://k:s@b", "https://b/x"] {
            assert!(text.parse::<S3Location>().is_err(), "{text}");
        }
    }

    #[test]
    fn an_endpoint_is_an_origin_alone() {
        for (text, read) in
            [("HTTPS://Store:443/", "https://store"), ("http://[::1]:9000", "http://[::1]:9000")]
        {
            assert_eq!(text.parse::<S3Endpoint>().unwrap().to_string(), read);
        }
        for text in ["", "store:9000", "ftp://store", "http://store/b", "http://k:s@store", "http://{store}"]
        {
            assert!(text.parse::<S3Endpoint>().is_err(), "{text}");
        }
    }
}
