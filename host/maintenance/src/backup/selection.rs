//! The command's side of restoring one user or one bucket into a running gateway.

use std::path::Path;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde::de::DeserializeOwned;
use weirgate_engine::raw::{StoredVersion, keys};
use weirgate_engine::{Error, Result};
use weirgate_model::{
    Bucket, BucketAddress, Content, Invalid, ObjectHead, PartList, Record, Superseded, User, UserId,
};
use weirgate_store::{Key, KeyRange, Space};

use super::READ_AHEAD;
use super::archive::{Archive, CopyReader, RECORDS};
use super::blob_refs::{BlobRef, of_version};
use super::merge::{BLOB_END, DATA, DISCARD, Merged, VERSION};
use super::message::Message;
use super::owners::BucketRequest;
use super::record_file::{RecordIndex, RecordReader};
use crate::Event;
use crate::damage::describe;

/// A message is sent once it has this many bytes, or has this many versions.
const MESSAGE_BYTES: usize = 8 << 20;
const MESSAGE_VERSIONS: usize = 250;

/// How a command reaches [`super::Restores::step`] of its restore.
pub trait Target {
    fn step(&self, name: &str, body: Bytes) -> impl Future<Output = Result<Bytes>>;
}

#[derive(Debug, Clone)]
pub enum Selection {
    /// A user, by id or email address, with all their buckets.
    User(String),
    Bucket {
        address: BucketAddress,
        new_address: Option<BucketAddress>,
        new_owner: Option<UserId>,
    },
}

#[derive(Debug, Default, Serialize)]
pub struct RestoredPart {
    /// The user's id, if they were missing and have been made again.
    pub new_user: Option<String>,
    pub new_buckets: Vec<String>,
    pub versions: u64,
    pub bytes: u64,
    /// Versions that the gateway has, or has written another in place of.
    pub kept: u64,
    /// Versions whose data the backup lacks, or has only a damaged copy of.
    pub lost: u64,
}

struct Run<'a, T> {
    archive: &'a dyn Archive,
    target: &'a T,
    index: RecordIndex,
    report: &'a dyn Fn(Event),
    message: Message,
    outcome: RestoredPart,
}

pub async fn restore_part(
    archive: &dyn Archive,
    selection: &Selection,
    target: &impl Target,
    report: &dyn Fn(Event),
) -> Result<RestoredPart> {
    let manifest = archive.completed().await?;
    archive.fetch_snapshot(manifest.snapshot).await?;
    let records = archive.snapshot_folder(manifest.snapshot).join(RECORDS);
    let index = RecordIndex::of(&records)?;
    let mut run =
        Run { archive, target, index, report, message: Message::default(), outcome: RestoredPart::default() };
    let absent =
        |what: String| Error::from(Invalid(format!("the backup of {} has no {what}", manifest.time)));
    let requests = match selection {
        Selection::User(name) => {
            let is_named = |user: &User| {
                user.id.as_str() == name
                    || user.email.as_ref().is_some_and(|email| email.folded() == name.to_lowercase())
            };
            let user = run.find(&records, Space::User, is_named)?.pop();
            let user = user.ok_or_else(|| absent(format!("user {name:?}")))?;
            if run.ask("user", user.encode().into()).await? {
                run.outcome.new_user = Some(user.id.to_string());
            }
            let buckets = run.find(&records, Space::Bucket, |bucket: &Bucket| bucket.owner == user.id)?;
            let owner_created = Some(user.created);
            let request =
                |bucket| BucketRequest { bucket, owner_created, new_address: None, new_owner: None };
            buckets.into_iter().map(request).collect()
        }
        Selection::Bucket { address, new_address, new_owner } => {
            let bucket = run.index.get::<Bucket>(&keys::bucket(address))?;
            let bucket = bucket.ok_or_else(|| absent(format!("bucket {:?}", address.to_string())))?;
            let owner_created = run.index.get::<User>(&keys::user(&bucket.owner))?.map(|owner| owner.created);
            let new_address = new_address.clone();
            let new_owner = new_owner.clone();
            vec![BucketRequest { bucket, owner_created, new_address, new_owner }]
        }
    };
    for request in requests {
        run.restore_bucket(&records, request).await?;
    }
    Ok(run.outcome)
}

impl<T: Target> Run<'_, T> {
    async fn ask<A: DeserializeOwned>(&self, step: &str, body: Bytes) -> Result<A> {
        let answer = self.target.step(step, body).await?;
        serde_json::from_slice(&answer)
            .map_err(|_| Error::unusable("use the gateway's release of weirgate".into()))
    }

    fn find<R: Record>(
        &self,
        records: &Path,
        space: Space,
        is_wanted: impl Fn(&R) -> bool,
    ) -> Result<Vec<R>> {
        let range = Key::new(space).range();
        let mut found = Vec::new();
        let mut file = RecordReader::open_at(records, self.index.position_of(&range.start))?;
        while let Some(page) = file.next_in(&range)? {
            for (_, value) in page {
                found.extend(Some(R::decode(&value)?).filter(&is_wanted));
            }
        }
        Ok(found)
    }

    async fn restore_bucket(&mut self, records: &Path, request: BucketRequest) -> Result<()> {
        let id = request.bucket.id;
        let address = request.new_address.as_ref().unwrap_or(&request.bucket.address).to_string();
        if self.ask("bucket", request.encode().into()).await? {
            self.outcome.new_buckets.push(address);
        }
        // The newest versions go first, so that no older one is ever current.
        for space in [Space::Object, Space::Superseded] {
            let range: KeyRange = Key::new(space).number(id.0).range();
            let mut file = RecordReader::open_at(records, self.index.position_of(&range.start))?;
            while let Some(page) = file.next_in(&range)? {
                (self.report)(Event::Records(page.len() as u64));
                for some in page.chunks(MESSAGE_VERSIONS) {
                    let versions =
                        some.iter().map(|(key, value)| self.version(key, value)).collect::<Result<_>>()?;
                    self.restore_versions(versions).await?;
                }
            }
        }
        Ok(())
    }

    fn version(&self, key: &Key, value: &[u8]) -> Result<StoredVersion> {
        let (object, since) = match key.space() {
            Some(Space::Object) => (ObjectHead::decode(value)?.current, None),
            _ => Superseded::decode(value).map(|old| (old.object, Some(old.since)))?,
        };
        let parts = match object.content {
            Content::Parts(upload) => {
                self.index.get::<PartList>(&keys::part_list(upload))?.map(|list| list.0)
            }
            _ => None,
        };
        Ok(StoredVersion {
            key: keys::object_of(key.as_bytes())?.1.into(),
            object,
            since,
            parts: parts.unwrap_or_default(),
        })
    }

    async fn restore_versions(&mut self, mut versions: Vec<StoredVersion>) -> Result<()> {
        let mut offered = Message::default();
        for StoredVersion { key, object, since, .. } in &versions {
            let bare =
                StoredVersion { key: key.clone(), object: object.clone(), since: *since, parts: Vec::new() };
            offered.push(VERSION, &bare.encode());
        }
        let wanted: Vec<bool> = self.ask("wanted", offered.seal()).await?;
        let mut wanted = wanted.into_iter();
        let before = versions.len();
        versions.retain(|_| wanted.next() == Some(true));
        self.outcome.kept += (before - versions.len()) as u64;

        let archive = self.archive;
        let blob_refs: Vec<BlobRef> = versions.iter().flat_map(of_version).collect();
        let mut copies = stream::iter(&blob_refs).map(|blob_ref| archive.read(blob_ref)).buffered(READ_AHEAD);
        for version in &versions {
            let mut fault = version.lacks_parts().then(|| "the list of its parts is missing".to_owned());
            for blob_ref in of_version(version) {
                let copy = copies.next().await.unwrap_or(Ok(None));
                if fault.is_none() {
                    fault = self.send_blob(&blob_ref, copy).await?;
                }
            }
            match fault {
                None => self.message.push(VERSION, &version.encode()),
                Some(why) => {
                    self.message.push(DISCARD, b"");
                    self.outcome.lost += 1;
                    (self.report)(Event::Damage(format!("key {:?} is lost: {why}", version.key)));
                }
            }
            self.send_if_full().await?;
        }
        self.send().await
    }

    /// Answers with what is wrong with the backup's copy, if anything is.
    async fn send_blob(
        &mut self,
        blob_ref: &BlobRef,
        copy: weirgate_store::Result<Option<Box<dyn CopyReader>>>,
    ) -> Result<Option<String>> {
        let lost = |error: weirgate_store::Error| {
            if error.is_damage() { Ok(Some(describe(blob_ref.blob, &error))) } else { Err(error.into()) }
        };
        let mut reader = match copy {
            Ok(Some(reader)) => reader,
            Ok(None) => return Ok(Some("its data is not in the backup".into())),
            Err(error) => return lost(error),
        };
        loop {
            match reader.next().await {
                Ok(Some(piece)) => {
                    self.message.push(DATA, &piece);
                    (self.report)(Event::Bytes(piece.len() as u64));
                    self.send_if_full().await?;
                }
                Ok(None) => break,
                Err(error) => return lost(error),
            }
        }
        self.message.push(BLOB_END, b"");
        Ok(None)
    }

    async fn send_if_full(&mut self) -> Result<()> {
        if self.message.bytes() >= MESSAGE_BYTES { self.send().await } else { Ok(()) }
    }

    async fn send(&mut self) -> Result<()> {
        if self.message.bytes() > 0 {
            let message = std::mem::take(&mut self.message).seal();
            let Merged { versions, bytes, kept } = self.ask("versions", message).await?;
            self.outcome.versions += versions;
            self.outcome.bytes += bytes;
            self.outcome.kept += kept;
        }
        Ok(())
    }
}
