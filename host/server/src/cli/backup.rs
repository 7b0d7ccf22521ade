//! `weirgate backup`: copies a running gateway into a folder on this machine, through its API.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use clap::Args;
use http::{HeaderMap, Method};
use indicatif::HumanBytes;
use serde_json::json;
use tokio::time::timeout;
use weirgate_engine::backup::{Archive, Choices, HOLD_SECONDS, Loan, Order, Source, Update};
use weirgate_engine::{Error, MasterKey};
use weirgate_runtime::MANAGEMENT_PATH;

use super::client::{Client, Connection};
use super::progress::{Meter, amount};
use super::table::say;

const RENEW_EVERY: Duration = Duration::from_secs(HOLD_SECONDS / 4);

#[derive(Args)]
pub struct BackupOptions {
    /// An empty or new folder, or one with an earlier backup, which then only gets what it lacks
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Also read the data that the folder has, and copy again what is damaged there
    #[arg(long)]
    verify: bool,
    /// Complete the backup without what is damaged at the gateway. It never replaces a whole backup
    #[arg(long)]
    skip_damaged: bool,
    /// Leave the data directory's master.key out of the backup
    #[arg(long)]
    without_master_key: bool,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(options: BackupOptions) -> Result<()> {
    let client = options.connection.client()?;
    // The key never crosses the network: it is read here, if this machine has the data directory.
    let master_key = MasterKey::stored_in(&options.connection.data_dir());
    let BackupOptions { verify, skip_damaged, without_master_key, .. } = options;
    let choices = Choices { verify, skip_damaged, master_key, without_master_key };
    let stop = crate::serve::stop_signal()?;

    let archive = Archive::open(&options.folder).await?;
    let proof = archive.manifest()?.map(|earlier| format!("?proof={}", earlier.proof)).unwrap_or_default();
    let loan: Loan =
        client.json(Method::POST, &format!("{MANAGEMENT_PATH}/backups{proof}"), Vec::new()).await?;
    let (remote, meter) =
        (Remote { path: format!("{MANAGEMENT_PATH}/backups/{}", loan.id), client }, Meter::start());
    let tell = |event| meter.note(event);
    let outcome = tokio::select! {
        update = archive.update(loan, &remote, &choices, &tell) => update.map_err(anyhow::Error::from),
        () = remote.keep_renewing() => Err(anyhow!("The gateway has stopped answering")),
        () = stop => Err(anyhow!("Interrupted")),
    };
    drop(meter);
    // If this does not arrive, the backup lapses by itself.
    timeout(RENEW_EVERY, remote.ask(Method::DELETE, "", Vec::new())).await.ok();
    archive.close().await;

    let update = outcome.context("The backup was not finished. The folder keeps its last complete one")?;
    match options.json {
        true => say(json!(update)),
        false if update.completed => report(&update),
        false => {}
    }
    ensure!(
        update.completed,
        "{} records or blobs are damaged at the gateway, so the folder keeps its last complete backup. \
         `weirgate check` names the objects, and --skip-damaged backs up the rest into a new folder",
        update.damaged
    );
    Ok(())
}

fn report(Update { time, records, bytes, copied_bytes, damaged, has_master_key, .. }: &Update) {
    let (all, new) = (amount(*records, *bytes), HumanBytes(*copied_bytes));
    say(format!("Backed up {all} as of {time}. {new} had to be copied."));
    if *damaged > 0 {
        say(format!("{damaged} damaged records or blobs were left out."));
    }
    say(match has_master_key {
        true => "The master key is in the backup, so whoever can read the folder has every secret.",
        false => "The master key is NOT in the backup. Keep it safe: without it, nothing can be restored.",
    });
}

struct Remote {
    client: Client,
    path: String,
}

impl Remote {
    /// Ends once no renewal has been answered for as long as a backup lasts without one.
    async fn keep_renewing(&self) {
        let mut missed = Duration::ZERO;
        while missed.as_secs() < HOLD_SECONDS {
            tokio::time::sleep(RENEW_EVERY).await;
            missed = match timeout(RENEW_EVERY, self.ask(Method::PUT, "", Vec::new())).await {
                Ok(Ok(_)) => Duration::ZERO,
                _ => missed + RENEW_EVERY,
            };
        }
    }

    async fn ask(&self, method: Method, what: &str, body: Vec<u8>) -> Result<Bytes, Error> {
        let answer = self.client.call(method, &format!("{}/{what}", self.path), HeaderMap::new(), body).await;
        answer.map_err(|cause| Error::Unavailable(format!("{cause:#}")))
    }
}

impl Source for Remote {
    async fn records(&self, from: &str) -> Result<Bytes, Error> {
        self.ask(Method::GET, &format!("records?from={from}"), Vec::new()).await
    }

    async fn blobs(&self, order: &Order) -> Result<Bytes, Error> {
        self.ask(Method::POST, "blobs", json!(order).to_string().into_bytes()).await
    }
}
