//! `weirgate backup`: copies a running gateway through its API, into a folder or an S3 store.

use std::ffi::OsString;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use clap::Args;
use futures_util::future::LocalBoxFuture;
use http::{HeaderMap, HeaderValue, Method};
use indicatif::HumanBytes;
use serde_json::json;
use tokio::time::timeout;
use weirgate_admin::health;
use weirgate_engine::{Error, KeyPair, MasterKey, S3Store};
use weirgate_maintenance::backup::{
    self, Archive, BlobRequest, Choices, FolderArchive, HOLD_SECONDS, S3Archive, Session, Source, Update,
};
use weirgate_model::{AccessKeyId, Secret};
use weirgate_runtime::MANAGEMENT_PATH;

use super::archive::{Place, StoreOptions};
use super::client::{Client, Connection};
use super::progress::{Meter, amount};
use super::table::say;

const RENEW_EVERY: Duration = Duration::from_secs(HOLD_SECONDS / 4);

#[derive(Args)]
pub struct BackupOptions {
    /// An empty or new place, or one with an earlier backup, which then only gets what it lacks
    #[arg(value_name = "DIR | s3://BUCKET/PREFIX")]
    place: OsString,
    /// Also read the data that the backup has, and copy again what is damaged there
    #[arg(long)]
    verify: bool,
    /// Complete the backup without what is damaged at the gateway. It never replaces a whole backup
    #[arg(long)]
    skip_damaged: bool,
    /// Leave the data directory's master.key out of the backup
    #[arg(long)]
    without_master_key: bool,
    /// Put it in. One of the two flags is needed if the data directory has the key
    #[arg(long, conflicts_with = "without_master_key")]
    with_master_key: bool,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    store: StoreOptions,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(options: BackupOptions) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        let place = options.store.place(&options.place)?;
        let client = options.connection.client()?;
        // The gateway never sends the key: it is read here, if this machine has the data directory.
        let master_key = MasterKey::stored_in(&options.connection.data_dir());
        let BackupOptions { verify, skip_damaged, without_master_key, with_master_key, .. } = options;
        ensure!(
            master_key.is_some() || !with_master_key,
            "--with-master-key needs a master.key in --data-dir that this command may read"
        );
        ensure!(
            master_key.is_none() || with_master_key || without_master_key,
            "Choose --with-master-key, which gives every secret to whoever can read the backup, or \
         --without-master-key, and keep a copy of master.key elsewhere"
        );
        let stop = crate::signal::stop_signal()?;

        let mut query = Vec::new();
        let mut archive: Box<dyn Archive> = match &place {
            Place::Folder(path) => Box::new(FolderArchive::open_or_make(path).await?),
            Place::Store(store) => {
                refuse_own_gateway(&client, store).await?;
                query.push(format!("archive={}", store.location));
                Box::new(S3Archive::open_or_make(store).await?)
            }
        };
        let choices = Choices { verify, skip_damaged, master_key, without_master_key };
        query.extend(archive.manifest().await?.map(|earlier| format!("proof={}", earlier.proof)));
        let begin = format!("{MANAGEMENT_PATH}/backups?{}", query.join("&"));
        let session: Session = client.json(Method::POST, &begin, Vec::new()).await?;
        let remote = Remote { path: format!("{MANAGEMENT_PATH}/backups/{}", session.id), client };
        let meter = Meter::start();
        let tell = |event| meter.note(event);
        let outcome = tokio::select! {
            update = backup::update(&mut *archive, session, &remote, &choices, &tell) => update.map_err(anyhow::Error::from),
            () = remote.keep_renewing() => Err(anyhow!("The gateway has stopped answering")),
            () = stop => Err(anyhow!("Interrupted")),
        };
        drop(meter);
        // If this does not arrive, the backup lapses by itself.
        let completed = outcome.as_ref().ok().filter(|update| update.completed);
        let end = completed.map(|update| format!("?completed={}", update.time)).unwrap_or_default();
        timeout(RENEW_EVERY, remote.ask(Method::DELETE, &end, Vec::new())).await.ok();
        archive.close().await;

        let update = outcome.context("The backup was not finished. The last complete one stays in force")?;
        if options.json {
            say(json!(update));
        } else if update.completed {
            report(&update);
        }
        ensure!(
            update.completed,
            "{} records or blobs are damaged at the gateway, so the last complete backup stays in force. \
         `weirgate check` names the objects, and --skip-damaged backs up the rest into a new place",
            update.damaged
        );
        Ok(())
    })
}

/// A backup inside the gateway would be lost with it. Its address may be any alias, so the store is asked who it is.
async fn refuse_own_gateway(gateway: &Client, store: &S3Store) -> Result<()> {
    let keys =
        KeyPair { access_key: AccessKeyId::new("unsigned")?, secret_key: Secret::new("unsigned".to_owned()) };
    let asked = Client::new(&store.endpoint.to_string(), keys)?;
    let own = instance(gateway)
        .await?
        .context("The gateway does not say who it is. Use its release of weirgate")?;
    ensure!(
        instance(&asked).await?.is_none_or(|other| other != own),
        "{} is the gateway that is being backed up. Choose a store that would outlive it",
        store.endpoint
    );
    Ok(())
}

async fn instance(server: &Client) -> Result<Option<HeaderValue>> {
    let asked =
        timeout(RENEW_EVERY, server.send(Method::HEAD, health::PATH, HeaderMap::new(), Vec::new())).await;
    let reply = asked.with_context(|| format!("{} does not answer", server.endpoint()))??;
    Ok(reply.headers().get(health::INSTANCE).cloned())
}

fn report(Update { time, records, bytes, copied_bytes, damaged, has_master_key, .. }: &Update) {
    let all = amount(*records, *bytes);
    let new = HumanBytes(*copied_bytes);
    say(format!("Backed up {all} as of {time}. {new} had to be copied."));
    if *damaged > 0 {
        say(format!("{damaged} damaged records or blobs were left out."));
    }
    say(if *has_master_key {
        "The master key is in the backup, so whoever can read it has every secret."
    } else {
        "The master key is NOT in the backup. Keep it safe: without it, nothing can be restored."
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

    async fn blobs(&self, order: &BlobRequest) -> Result<Bytes, Error> {
        self.ask(Method::POST, "blobs", json!(order).to_string().into_bytes()).await
    }
}
