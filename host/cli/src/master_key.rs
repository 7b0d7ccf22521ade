//! `weirgate master-key`: works on the store itself, while no gateway does.

use std::os::unix::fs::{MetadataExt, lchown};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use futures_util::future::LocalBoxFuture;
use weirgate_engine::MasterKey;
use weirgate_maintenance::{Rotation, rotate_master_key};
use weirgate_model::text::variable;

use super::confirm::Consent;
use super::table::say;
use crate::options::{DEFAULT_DATA_DIR, MetadataOptions, master_key};

const NEW_KEY: &str = "WEIRGATE_NEW_MASTER_KEY";

const KEYS: &str = "\
Keys come from the environment only:
  WEIRGATE_MASTER_KEY      the present key, unless it is master.key in the data directory
  WEIRGATE_NEW_MASTER_KEY  the new key, which is then stored nowhere; without it, a new master.key is made";

#[derive(Subcommand)]
pub enum MasterKeyCommand {
    /// Replace the master key of a stopped gateway; no object is rewritten
    #[command(after_help = KEYS)]
    Rotate(RotateOptions),
}

#[derive(Args)]
pub struct RotateOptions {
    /// The gateway's data directory
    #[arg(long, env = "WEIRGATE_DATA_DIR", default_value = DEFAULT_DATA_DIR, value_name = "DIR")]
    data_dir: PathBuf,
    #[command(flatten)]
    metadata: MetadataOptions,
    #[command(flatten)]
    consent: Consent,
}

pub fn run(MasterKeyCommand::Rotate(options): MasterKeyCommand) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        let new = variable(NEW_KEY).map(|key| key.parse::<MasterKey>()).transpose().context(NEW_KEY)?;
        if new.is_some() {
            options
                .consent
                .ask("The new key will be stored nowhere. Without your copy of it, the data is lost.")?;
        }
        let store = weirgate_engine::Options {
            master_key: master_key()?,
            metadata: options.metadata.url()?,
            ..weirgate_engine::Options::new(&options.data_dir)
        };
        let rotation = rotate_master_key(&store, new).await.context("The master key was not replaced")?;
        if rotation == Rotation::Stored && rustix::process::geteuid().is_root() {
            let owner = options.data_dir.metadata()?;
            lchown(options.data_dir.join("master.key"), Some(owner.uid()), Some(owner.gid())).context(
                "The key was replaced, but master.key could not be given to the directory's owner",
            )?;
        }
        say(match rotation {
            Rotation::Stored => {
                "The master key has been replaced. The new one is master.key in the data directory."
            }
            Rotation::Outside => {
                "The master key has been replaced. Give the new one in WEIRGATE_MASTER_KEY from now on."
            }
            Rotation::Needless => "That is the master key already.",
        });
        if rotation != Rotation::Needless {
            say("Earlier backups still need the old key, so make a new one.");
        }
        Ok(())
    })
}
