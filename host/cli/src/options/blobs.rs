//! The flags that name an S3 store for object data.

use std::time::Duration;

use weirgate_engine::{S3Endpoint, S3Location, S3Store};
use weirgate_model::{Secret, bounds};

use super::word;

#[derive(clap::Args)]
#[command(next_help_heading = "Object data in an S3 store")]
pub struct BlobOptions {
    /// Keep object data below this prefix of an S3 store, and not in the data directory
    #[arg(long, env = "WEIRGATE_BLOBS", value_name = "s3://BUCKET/PREFIX")]
    blobs: Option<S3Location>,

    /// That store's URL
    #[arg(long, env = "WEIRGATE_BLOBS_ENDPOINT", value_name = "URL")]
    blobs_endpoint: Option<S3Endpoint>,

    /// A key that may list the bucket, and read, write and delete below the prefix
    #[arg(long, env = "WEIRGATE_BLOBS_ACCESS_KEY", value_name = "KEY", value_parser = word)]
    blobs_access_key: Option<String>,

    /// Its secret. Prefer the variable: other users of the machine can see flags
    #[arg(long, env = "WEIRGATE_BLOBS_SECRET_KEY", hide_env_values = true, value_name = "SECRET")]
    #[arg(value_parser = word)]
    blobs_secret_key: Option<String>,

    /// The region that requests to the store are signed for
    #[arg(long, env = "WEIRGATE_BLOBS_REGION", default_value = "us-east-1", value_name = "NAME")]
    #[arg(value_parser = word)]
    blobs_region: String,

    /// How long deleted data stays in the store, so that downloads of it can finish
    #[arg(long, env = "WEIRGATE_BLOBS_GRACE", default_value_t = 7200, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=bounds::cluster::GRACE_SECONDS))]
    blobs_grace: u64,
}

impl BlobOptions {
    pub fn store(&self) -> Option<S3Store> {
        Some(S3Store {
            location: self.blobs.clone()?,
            endpoint: self.blobs_endpoint.clone()?,
            region: self.blobs_region.clone(),
            access_key: self.blobs_access_key.clone()?,
            secret_key: Secret::new(self.blobs_secret_key.clone()?),
            grace: Duration::from_secs(self.blobs_grace),
            probe: None,
        })
    }
}
