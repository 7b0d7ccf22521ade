//! `weirgate salvage`: rebuilds a stopped gateway's damaged metadata from all that is readable.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use futures_util::future::LocalBoxFuture;
use serde_json::json;
use weirgate_maintenance::{Salvaged, salvage};

use super::progress::Meter;
use super::table::{printable, say};
use crate::options::{BlobOptions, DEFAULT_DATA_DIR, master_key};

#[derive(Args)]
#[command(after_help = "If the data directory holds no master key, give it in WEIRGATE_MASTER_KEY.")]
pub struct SalvageOptions {
    /// The data directory. Its gateway must be stopped
    #[arg(long, env = "WEIRGATE_DATA_DIR", default_value = DEFAULT_DATA_DIR, value_name = "DIR")]
    data_dir: PathBuf,
    /// Take lost objects from old copies of their records too. Deleted and replaced objects may come back
    #[arg(long)]
    old_copies: bool,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    blobs: BlobOptions,
}

/// Fails if anything is lost, though the directory works.
pub fn run(options: SalvageOptions) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        let installation = weirgate_engine::Options {
            master_key: master_key()?,
            blobs: options.blobs.store(),
            ..weirgate_engine::Options::new(&options.data_dir)
        };
        let meter = Meter::start();
        let salvaged = salvage(installation, options.old_copies, &|event| meter.note(event)).await?;
        drop(meter);
        if options.json {
            say(json!(salvaged));
        } else {
            report(&salvaged);
        }
        ensure!(
            salvaged.lost.is_empty() && salvaged.findings.is_empty(),
            "Not all could be read. The gateway can start on the rest; take what is lost from a backup"
        );
        Ok(())
    })
}

fn report(Salvaged { records, outdated, lost, remade, findings, damaged_file }: &Salvaged) {
    lost.iter().for_each(|what| say(format!("lost: {}", printable(what))));
    remade.iter().for_each(|what| say(format!("made again: {}", printable(what))));
    findings.iter().for_each(|finding| say(format!("damaged: {}", printable(&finding.to_string()))));
    if *outdated > 0 {
        say(format!("{outdated} records are old copies, and may be out of date."));
    }
    say(format!("Salvaged {records} records. The damaged file is kept as {}.", damaged_file.display()));
}
