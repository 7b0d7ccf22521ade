//! Stores that keep objects as files take some keys for paths: they put `/a` or `b//a` under another name, where
//! it overwrites another object. Such a key is sent only to a destination that shows that it keeps it.

use http::{Method, StatusCode};
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::Replicator;
use super::copy::Initiated;
use super::remote::{Failure, S3Request, read_xml};

/// MinIO's own name for a key that ends in a slash.
const FOLDER_SUFFIX: &str = "__XLDIR__";

#[derive(Deserialize)]
struct Listing {
    #[serde(default, rename = "Contents")]
    contents: Vec<Listed>,
}

#[derive(Deserialize)]
struct Listed {
    #[serde(rename = "Key")]
    key: String,
}

pub(super) fn is_at_risk(key: &str) -> bool {
    let mut steps = key.strip_suffix('/').unwrap_or(key).split('/');
    steps.any(|step| matches!(step, "" | "." | "..")) || key.ends_with(FOLDER_SUFFIX)
}

/// `listed` is URL-encoded, and stores differ in how they write a space.
pub(super) fn is_listed_as(listed: &str, key: &str) -> bool {
    [listed, &listed.replace('+', " ")].iter().any(|text| percent_decode_str(text).eq(key.bytes()))
}

impl Replicator {
    /// Starts the upload `start`, which changes nothing, to see which name the destination gives it.
    pub(super) async fn check_name(&self, key: &str, start: S3Request) -> Result<(), Failure> {
        let reply = self.remote.send(start).await?;
        let Initiated { id, key: named } = read_xml(&reply)?;
        self.abort(key, &id).await?;
        let is_minio = reply.headers().get(http::header::SERVER).is_some_and(|server| server == "MinIO");
        // XML does not carry every character, but a lost slash or dot shows.
        let marks = |name: &str| name.matches(['/', '.']).count();
        if named.is_some_and(|named| marks(&named) != marks(key))
            || (is_minio && key.ends_with(FOLDER_SUFFIX))
        {
            return Err(Failure::Renamed);
        }
        Ok(())
    }

    /// Fails if the destination has taken the object, and does not list it.
    pub(super) async fn check_stored(&self, key: &str) -> Result<(), Failure> {
        if self.lists(key).await? == Some(false) { Err(Failure::Renamed) } else { Ok(()) }
    }

    /// `false` if a request for this key could only hit another object.
    pub(super) async fn may_hold(&self, key: &str) -> Result<bool, Failure> {
        if !is_at_risk(key) {
            return Ok(true);
        }
        // Being listed is not enough: MinIO lists `a` as `/a` when asked for that prefix.
        if self.lists(key).await? == Some(false) {
            return Ok(false);
        }
        match self.check_name(key, S3Request::new(Method::POST, key).parameter("uploads", "")).await {
            Ok(()) => Ok(true),
            Err(Failure::Renamed | Failure::Answered { status: StatusCode::BAD_REQUEST, .. }) => Ok(false),
            Err(failure) => Err(failure),
        }
    }

    /// `None` if the destination will not say.
    async fn lists(&self, key: &str) -> Result<Option<bool>, Failure> {
        let call = S3Request::new(Method::GET, "").parameter("prefix", key).parameter("max-keys", "1");
        match self.remote.send(call.parameter("encoding-type", "url")).await {
            Ok(reply) => {
                let Listing { contents } = read_xml(&reply)?;
                Ok(Some(contents.iter().any(|listed| is_listed_as(&listed.key, key))))
            }
            Err(failure) if failure.is_client_error() => Ok(None),
            Err(failure) => Err(failure),
        }
    }
}
