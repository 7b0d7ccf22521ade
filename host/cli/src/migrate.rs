//! `weirgate migrate`: works on the stores themselves, while no gateway does.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use futures_util::future::LocalBoxFuture;
use indicatif::{HumanBytes, HumanCount};
use weirgate_engine::Options;
use weirgate_maintenance::{Copied, Migrated, migrate};

use super::progress::Meter;
use super::table::say;
use crate::options::{BlobOptions, DEFAULT_DATA_DIR, MetadataOptions};

#[derive(Args)]
#[command(
    after_help = "If it is interrupted, the gateway still starts as before, and the same command goes on."
)]
pub struct MigrateOptions {
    /// The gateway's data directory
    #[arg(long, env = "WEIRGATE_DATA_DIR", default_value = DEFAULT_DATA_DIR, value_name = "DIR")]
    data_dir: PathBuf,
    #[command(flatten)]
    metadata: MetadataOptions,
    #[command(flatten)]
    blobs: BlobOptions,
}

pub fn run(given: MigrateOptions) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        let options = Options {
            metadata: given.metadata.url()?,
            blobs: given.blobs.store(),
            ..Options::new(&given.data_dir)
        };
        let meter = Meter::start();
        let outcome = migrate(&options, &|event| meter.note(event)).await;
        drop(meter);
        let Migrated { blobs, records } = outcome.context("The migration is not complete")?;
        let mut unused = Vec::new();
        if let Some(Copied { blobs, bytes, earlier_bytes }) = blobs {
            let blobs = HumanCount(blobs);
            let bytes = HumanBytes(bytes);
            let earlier = match earlier_bytes {
                0 => String::new(),
                bytes => format!(", {} of them by an earlier run", HumanBytes(bytes)),
            };
            say(format!("Copied and verified {blobs} blobs with {bytes}{earlier}."));
            unused.push("volumes");
        }
        if let Some(records) = records {
            say(format!("Copied and verified {} records.", HumanCount(records)));
            unused.push("metadata.redb");
        }
        if unused.is_empty() {
            say("All has been migrated already.");
            return Ok(());
        }
        say("Start the gateway with the same flags. Any further gateway needs the same master key.");
        say(format!(
            "Once it serves, you can delete {} in {}.",
            unused.join(" and "),
            given.data_dir.display()
        ));
        Ok(())
    })
}
