//! `weirgate restore`: makes a new installation from a backup. It needs no gateway.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use weirgate_engine::backup::{Restored, restore};

use super::progress::{Meter, amount};
use super::table::say;
use crate::serve::options::{DEFAULT_DATA_DIR, master_key};

#[derive(Args)]
#[command(after_help = "If the backup holds no master key, give it in WEIRGATE_MASTER_KEY.")]
pub struct RestoreOptions {
    /// The folder that `weirgate backup` wrote
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The data directory to make; it must be new or empty
    #[arg(long, env = "WEIRGATE_DATA_DIR", default_value = DEFAULT_DATA_DIR, value_name = "DIR")]
    data_dir: PathBuf,
}

pub async fn run(options: RestoreOptions) -> Result<()> {
    let target = weirgate_engine::Options {
        master_key: master_key()?,
        ..weirgate_engine::Options::new(&options.data_dir)
    };
    let meter = Meter::start();
    let Restored { time, records, bytes, lost_blobs, left_out, has_master_key } =
        restore(&options.folder, &target, &|event| meter.note(event)).await?;
    drop(meter);
    say(format!("Restored {} as of {time} into {}.", amount(records, bytes), options.data_dir.display()));
    if !has_master_key {
        say("The master key is not in the data directory: give WEIRGATE_MASTER_KEY to `weirgate serve`.");
    }
    ensure!(
        lost_blobs == 0 && left_out == 0,
        "Not all has come back: {lost_blobs} blobs are lost, and the backup had left out {left_out} damaged \
         records or blobs. The rest is usable. Start the gateway, and `weirgate check` names the objects"
    );
    Ok(())
}
