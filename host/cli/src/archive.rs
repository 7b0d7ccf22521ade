//! Where `weirgate backup` and `weirgate restore` keep a backup: a folder, or a prefix of an S3 store.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use clap::Args;
use weirgate_engine::{S3Endpoint, S3Store};
use weirgate_model::Secret;

use crate::options::word;

const ENDPOINT: &str = "WEIRGATE_BACKUP_ENDPOINT";

#[derive(Args)]
#[command(next_help_heading = "A backup in an S3 store")]
pub struct StoreOptions {
    /// The store's URL
    #[arg(long, env = ENDPOINT, value_name = "URL")]
    backup_endpoint: Option<S3Endpoint>,
    /// A key that may list the bucket, and read, write and delete below the prefix
    #[arg(long, env = "WEIRGATE_BACKUP_ACCESS_KEY", value_name = "KEY", value_parser = word)]
    backup_access_key: Option<String>,
    /// Its secret. Prefer the variable: other users of the machine can see flags
    #[arg(long, env = "WEIRGATE_BACKUP_SECRET_KEY", hide_env_values = true, value_name = "SECRET", value_parser = word)]
    backup_secret_key: Option<String>,
    /// The region that requests to the store are signed for
    #[arg(long, env = "WEIRGATE_BACKUP_REGION", default_value = "us-east-1", value_name = "NAME", value_parser = word)]
    backup_region: String,
}

pub enum Place {
    Folder(PathBuf),
    Store(Box<S3Store>),
}

impl StoreOptions {
    /// What looks like a URL is never taken for a folder.
    pub fn place(&self, given: &OsString) -> Result<Place> {
        let text = given.to_string_lossy();
        let scheme =
            text.trim().split_once(":/").map(|(scheme, _)| scheme).filter(|scheme| !scheme.contains('/'));
        if scheme.is_none() && !text.trim().to_lowercase().starts_with("s3:") {
            let is_from_flag = self.backup_endpoint.is_some() && std::env::var_os(ENDPOINT).is_none();
            ensure!(!is_from_flag, "--backup-endpoint goes with s3://BUCKET/PREFIX, and {text} is a folder");
            return Ok(Place::Folder(given.into()));
        }
        let location = text.parse().map_err(|_| {
            anyhow!(
                "Give a folder, or s3://BUCKET/PREFIX in letters, digits, - . _ and single slashes. The store's \
                 own URL goes in --backup-endpoint"
            )
        })?;
        let (Some(endpoint), Some(access_key), Some(secret_key)) =
            (self.backup_endpoint.clone(), self.backup_access_key.clone(), self.backup_secret_key.clone())
        else {
            bail!(
                "{location} needs --backup-endpoint, --backup-access-key and --backup-secret-key, or their \
                 WEIRGATE_BACKUP_ variables. The gateway's own endpoint and keys are never used for it"
            );
        };
        let region = self.backup_region.clone();
        let secret_key = Secret::new(secret_key);
        Ok(Place::Store(Box::new(S3Store {
            location,
            endpoint,
            region,
            access_key,
            secret_key,
            grace: Duration::ZERO,
            probe: None,
        })))
    }
}
