//! `weirgate restore`: a new installation from a backup, or one user or bucket into a running gateway.

use std::ffi::OsString;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use clap::Args;
use futures_util::future::LocalBoxFuture;
use http::{HeaderMap, Method};
use indicatif::HumanBytes;
use weirgate_engine::Error;
use weirgate_maintenance::backup::{
    Archive, FolderArchive, Restored, RestoredPart, S3Archive, Selection, Target, restore, restore_part,
};
use weirgate_model::{BucketAddress, Invalid, UserId};
use weirgate_runtime::MANAGEMENT_PATH;

use super::archive::{Place, StoreOptions};
use super::client::{Client, Connection};
use super::progress::{Meter, amount};
use super::table::{printable, remark, say};
use crate::options::master_key;

#[derive(Args)]
#[command(
    after_help = "Without --user or --bucket, this makes the new data directory that --data-dir names.\n\
    If the backup holds no master key, give it in WEIRGATE_MASTER_KEY."
)]
pub struct RestoreOptions {
    /// What `weirgate backup` wrote
    #[arg(value_name = "DIR | s3://BUCKET/PREFIX")]
    place: OsString,
    /// Restore only this user and their buckets, into the running gateway. No key of theirs comes back
    #[arg(long, value_name = "ID | EMAIL", conflicts_with = "bucket")]
    user: Option<String>,
    /// Restore only this bucket, into the running gateway. Nothing that it holds now is replaced
    #[arg(long, value_name = "NAME", value_parser = address)]
    bucket: Option<BucketAddress>,
    /// Restore the bucket under another name, as a private one
    #[arg(long = "as", value_name = "NAME", requires = "bucket", value_parser = address)]
    new_name: Option<BucketAddress>,
    /// Restore the bucket for another owner, as a private one
    #[arg(long, value_name = "ID", requires = "bucket", value_parser = |text: &str| UserId::new(text.trim()))]
    owner: Option<UserId>,
    #[command(flatten)]
    store: StoreOptions,
    #[command(flatten)]
    connection: Connection,
}

fn address(text: &str) -> Result<BucketAddress, Invalid> {
    BucketAddress::parse(text.trim())
}

pub fn run(options: RestoreOptions) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        let archive: Box<dyn Archive> = match options.store.place(&options.place)? {
            Place::Folder(path) => Box::new(FolderArchive::open(&path).await?),
            Place::Store(store) => Box::new(S3Archive::open(&store).await?),
        };
        let RestoreOptions { user, bucket, new_name: new_address, owner: new_owner, connection, .. } =
            options;
        let selection = bucket.map(|address| Selection::Bucket { address, new_address, new_owner });
        let outcome = match selection.or(user.map(|name| Selection::User(name.trim().into()))) {
            Some(selection) => into_gateway(&*archive, &selection, connection.client()).await,
            None => into_directory(&*archive, &connection).await,
        };
        archive.close().await;
        outcome
    })
}

async fn into_directory(archive: &dyn Archive, connection: &Connection) -> Result<()> {
    let data_dir = connection.named_data_dir();
    let target =
        weirgate_engine::Options { master_key: master_key()?, ..weirgate_engine::Options::new(data_dir) };
    remark(format_args!(
        "This restores everything as of {}. Customers who were deleted since then come back, with their data, \
         and keys that were revoked work again: delete and revoke those again before you let clients in.",
        printable(&archive.completed().await?.time)
    ));
    let meter = Meter::start();
    let Restored { time, records, bytes, lost_blobs, left_out, has_master_key } =
        restore(archive, &target, &|event| meter.note(event)).await?;
    drop(meter);
    say(format!("Restored {} as of {time} into {}.", amount(records, bytes), data_dir.display()));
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

async fn into_gateway(archive: &dyn Archive, selection: &Selection, client: Result<Client>) -> Result<()> {
    let client = client?;
    let manifest = archive.completed().await?;
    let begin = format!("{MANAGEMENT_PATH}/restores?proof={}", manifest.proof);
    let id: u64 = client.json(Method::POST, &begin, Vec::new()).await?;
    let session = Session { client, path: format!("{MANAGEMENT_PATH}/restores/{id}") };
    let meter = Meter::start();
    let outcome = restore_part(archive, selection, &session, &|event| meter.note(event)).await;
    drop(meter);
    // If this does not arrive, the session lapses by itself.
    session.client.call(Method::DELETE, &session.path, HeaderMap::new(), Vec::new()).await.ok();

    let RestoredPart { new_user, new_buckets, versions, bytes, kept, lost } =
        outcome.context("The restore was not finished; what it has added so far stays")?;
    if let Some(user) = new_user {
        say(format!(
            "User {} is back, with no keys and no admin rights. `weirgate key create` gives them a key.",
            printable(&user)
        ));
    }
    for bucket in new_buckets {
        say(format!(
            "Bucket {bucket} has been made, with no rules for lifecycle, replication or notifications."
        ));
    }
    say(format!(
        "Restored {versions} objects and versions, {}, as of {}.",
        HumanBytes(bytes),
        printable(&manifest.time)
    ));
    if kept > 0 {
        say(format!(
            "{kept} were left as the gateway has them. For the backup's copies of those, use --bucket with --as."
        ));
    }
    ensure!(lost == 0, "{lost} could not be restored, since the backup has no sound copy of their data");
    ensure!(
        manifest.left_out == 0,
        "The backup had left out {} damaged records or blobs, so some may be missing",
        manifest.left_out
    );
    Ok(())
}

struct Session {
    client: Client,
    path: String,
}

impl Target for Session {
    async fn step(&self, name: &str, body: Bytes) -> Result<Bytes, Error> {
        let answer = self
            .client
            .call(Method::POST, &format!("{}/{name}", self.path), HeaderMap::new(), body.into())
            .await;
        answer.map_err(|cause| Error::Unavailable(format!("{cause:#}")))
    }
}
