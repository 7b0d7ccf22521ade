//! Making a working installation from a data directory whose metadata is damaged.
//!
//! What is readable is copied into a new file. What can be derived from that, or found in the volumes, is
//! made again. Only then does the new file take the old one's place.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;
use weirgate_engine::raw::{self, keys};
use weirgate_engine::{Engine, Error, Options, OwnedBucket, Result, Txn};
use weirgate_model::{
    Attributes, BlobId, Bucket, BucketAddress, Content, Object, ObjectHead, Superseded, UserId, Versioning,
};
use weirgate_store::{
    Commit, DataDir, Database, Key, KeyRange, KeyReader, SalvageChoices, Space, empty_mount_point,
};

use crate::check::Checker;
use crate::{Checks, Event, Finding};

/// Ids that lost records may have used are passed over by this many.
const LEAP: u64 = 1 << 32;

#[derive(Debug, Serialize)]
pub struct Salvaged {
    pub records: u64,
    /// Of those, the ones that may be out of date.
    pub outdated: u64,
    /// What could not be read, in words.
    pub lost: Vec<String>,
    /// What was made again, and differs from what it was.
    pub remade: Vec<String>,
    /// What is wrong with the records that are left.
    pub findings: Vec<Finding>,
    pub damaged_file: PathBuf,
}

/// With `takes_old_copies`, a lost record of an object is taken from the file's free pages if it is there.
pub async fn salvage(options: Options, takes_old_copies: bool, report: &dyn Fn(Event)) -> Result<Salvaged> {
    raw::refuse_backup_folder(&options.data_dir)?;
    let lasting =
        ["sealing-key", "gateway", "root", "next-id", "installation", "blob-store", "volume-markers"];
    let of_objects = [Space::OwnedBucket, Space::Object, Space::Superseded, Space::PartList];
    let choices = SalvageChoices {
        lasting: lasting.map(keys::system).into(),
        outdated: of_objects
            .into_iter()
            .filter(|_| takes_old_copies)
            .map(|of| Key::new(of).range())
            .collect(),
    };
    let (directory, metadata, extracted) =
        DataDir::salvage(options.file_system.clone(), &options.data_dir, &choices)?;
    let database = Database::embedded(metadata);
    let metadata = database.metadata.clone();
    report(Event::Records(extracted.records));
    // The records that show a volume to be missing may be lost, and a start would then take it for a new one.
    if options.blobs.is_none()
        && !extracted.gaps.is_empty()
        && let Some(folder) = empty_mount_point(&directory)?
    {
        metadata.close().await;
        return Err(Error::unusable(format!(
            "{} is not mounted, so nothing was changed. If that volume is lost for good, make a folder named \
             packs in it. If the data is in an S3 store, give --blobs",
            folder.display()
        )));
    }
    let mut remade = Vec::new();
    if extracted.gaps.iter().any(|gap| gap.contains(&keys::sealing_keys()))
        && metadata.get(&keys::sealing_keys()).await?.is_none()
    {
        remade.push(
            "the key that seals secrets: no earlier access key or encrypted object opens, and a backup can \
             only be restored whole"
                .into(),
        );
    }
    if !extracted.gaps.is_empty() || extracted.lost_commits > 0 {
        let mut commit = Commit::default();
        let next = metadata.record::<u64>(&keys::system("next-id")).await?.map_or(LEAP, |(_, next)| next);
        commit.put(keys::system("next-id"), &(next + LEAP));
        metadata.commit(commit).await?;
    }

    let engine = raw::open_on(directory, database, options).await?;
    let rebuild = Rebuild { engine: engine.clone(), checks: Checks::new(engine.clone()) };
    let rebuilt = async {
        if let Some(volume) = engine.raw().blobs().volume_states().iter().find(|volume| volume.is_lost) {
            return Err(Error::unusable(format!(
                "volume {} is not mounted, or is missing: there is no {}. Nothing was changed",
                volume.number,
                volume.marker.display()
            )));
        }
        rebuild.remake_buckets(&mut remade).await?;
        rebuild.adopt_orphans(&mut remade).await?;
        rebuild.remake_heads(&mut remade).await?;
        let mut findings = rebuild.remake_blob_index().await?;
        findings.extend(rebuild.checks.repair_records().await?);
        Ok::<_, Error>((findings, rebuild.describe_gaps(&extracted.gaps).await?))
    };
    let rebuilt = rebuilt.await;
    engine.close().await?;
    let (findings, mut lost) = rebuilt?;
    if extracted.lost_commits > 0 {
        lost.push(format!(
            "the last {} changes, so what they deleted or revoked is back",
            extracted.lost_commits
        ));
    }
    let damaged_file = engine.raw().directory().adopt_salvaged()?;
    Ok(Salvaged {
        records: extracted.records,
        outdated: extracted.outdated,
        lost,
        remade,
        findings,
        damaged_file,
    })
}

/// Makes again what can be derived from the salvaged records.
struct Rebuild {
    engine: Arc<Engine>,
    checks: Checks,
}

impl Rebuild {
    /// A bucket comes back from its owner's list, private and with no configuration. Lifecycle passes are
    /// scheduled again, since nothing else would.
    async fn remake_buckets(&self, remade: &mut Vec<String>) -> Result<()> {
        let mut txn = self.engine.begin();
        let mut rest = Key::new(Space::OwnedBucket).range();
        while let Some(page) = txn.raw().next_page::<OwnedBucket>(&mut rest).await? {
            for (key, entry) in page {
                if txn.bucket(&entry.address).await?.is_some() {
                    continue;
                }
                let owner = UserId::new(&KeyReader::new(key.as_bytes()).text()?)?;
                let bucket =
                    with_versioning(&mut txn, Bucket::new(entry.id, entry.address, owner, entry.created))
                        .await?;
                remade.push(format!(
                    "bucket {:?}: it is private, and has no configuration",
                    bucket.address.to_string()
                ));
                txn.raw().put(keys::bucket(&bucket.address), &bucket);
            }
            txn.try_commit().await?;
        }
        let mut scheduled = BTreeSet::new();
        let mut rest = Key::new(Space::Lifecycle).range();
        while let Some(page) = txn.raw().next_page::<()>(&mut rest).await? {
            for (key, ()) in page {
                let mut fields = KeyReader::new(key.as_bytes());
                scheduled.insert(fields.number().and_then(|_| fields.number())?);
            }
        }
        let mut rest = Key::new(Space::Bucket).range();
        while let Some(page) = txn.raw().next_page::<Bucket>(&mut rest).await? {
            for (_, bucket) in page.iter().filter(|(_, bucket)| !scheduled.contains(&bucket.id.0)) {
                if !bucket.lifecycle.is_empty() {
                    txn.raw().schedule_lifecycle(bucket);
                }
            }
            txn.try_commit().await?;
        }
        Ok(())
    }

    /// Objects whose bucket has left no record get a bucket with a new name, which belongs to no user.
    async fn adopt_orphans(&self, remade: &mut Vec<String>) -> Result<()> {
        let mut txn = self.engine.begin();
        let checker = Checker::begin(&self.engine).await?;
        let mut known = BTreeSet::new();
        checker
            .snapshot
            .each(Key::new(Space::Bucket).range(), |bucket: Bucket| _ = known.insert(bucket.id))
            .await?;
        for space in [Space::Object, Space::Superseded] {
            let mut rest = Key::new(space).range();
            while let Some((key, ())) = txn.raw().scan(&rest, 1).await?.pop() {
                let (id, _) = keys::object_of(key.as_bytes())?;
                rest.start = Key::new(space).number(id.0).past_prefix();
                if !known.insert(id) || checker.is_being_purged(id).await? {
                    continue;
                }
                let owner = self.engine.accounts().new_user_id()?;
                let address = BucketAddress::new("", &format!("salvaged-{owner}"))?;
                remade.push(format!(
                    "bucket \"{address}\", for the objects of one whose name and owner are lost"
                ));
                let bucket =
                    with_versioning(&mut txn, Bucket::new(id, address, owner, self.engine.now())).await?;
                txn.raw().put(keys::bucket(&bucket.address), &bucket);
            }
        }
        txn.commit().await
    }

    /// Older versions are reached through the newest. A delete marker stands in for a lost one, so that no
    /// older version passes for it.
    async fn remake_heads(&self, remade: &mut Vec<String>) -> Result<()> {
        let mut txn = self.engine.begin();
        let mut rest = Key::new(Space::Superseded).range();
        while let Some(page) = txn.raw().next_page::<Superseded>(&mut rest).await? {
            for (key, _) in page {
                let (bucket, name) = keys::object_of(key.as_bytes())?;
                if txn.raw().peek::<()>(&keys::head(bucket, &name)).await?.is_some() {
                    continue;
                }
                let marker = self.engine.objects().draft_object(Content::DeleteMarker, Attributes::default());
                let sequence = self.engine.new_id().await?;
                let modified = Object::STAND_IN_TIME;
                let current = Object { sequence, modified, null_version: false, ..marker };
                txn.raw().put(keys::head(bucket, &name), &ObjectHead { current, older: 0, older_null: None });
                let bucket = Checker::begin(&self.engine).await?.bucket_name(bucket).await?;
                remade.push(format!(
                    "bucket {bucket:?}, key {name:?}: a delete marker stands for its newest version"
                ));
            }
            txn.try_commit().await?;
        }
        Ok(())
    }

    /// Gives the objects whose data is nowhere.
    async fn remake_blob_index(&self) -> Result<Vec<Finding>> {
        let checker = Checker::begin(&self.engine).await?;
        let mut wanted = HashMap::<BlobId, u64>::new();
        let mut starts = Vec::new();
        let mut rest = KeyRange { start: Key::new(Space::Object), end: Key::new(Space::Part) };
        while let Some(page) = checker.snapshot.next_page(&mut rest).await? {
            for (key, value) in page {
                for mut extent in checker.extents(&key, &value?).await? {
                    if matches!(
                        self.engine.raw().blobs().length(extent.blob).await,
                        Err(weirgate_store::Error::BlobGone)
                    ) {
                        wanted.insert(extent.blob, extent.range.end);
                        extent.range.end = extent.range.end.min(1);
                        starts.push(extent);
                    }
                }
            }
        }
        self.engine.raw().blobs().reindex(wanted).await?;
        Ok(self.checks.verify(&starts).await?.into_iter().map(|(_, finding)| finding).collect())
    }

    async fn describe_gaps(&self, gaps: &[KeyRange]) -> Result<Vec<String>> {
        let mut checker = Checker::begin(&self.engine).await?;
        let mut described = Vec::new();
        for gap in gaps {
            described.extend(checker.describe_gap(gap).await?);
        }
        Ok(described)
    }
}

/// Without versioning, the next write would replace a version that was meant to stay.
async fn with_versioning(txn: &mut Txn, mut bucket: Bucket) -> Result<Bucket> {
    let heads = txn.raw().scan::<ObjectHead>(&keys::heads(bucket.id).range(), 1000).await?;
    let older = txn.raw().scan::<()>(&Key::new(Space::Superseded).number(bucket.id.0).range(), 1).await?;
    if !older.is_empty() || heads.iter().any(|(_, head)| !head.current.null_version) {
        bucket.versioning = Versioning::Enabled;
    }
    Ok(bucket)
}

impl Checker<'_> {
    async fn bucket_name(&mut self, id: weirgate_model::BucketId) -> Result<String> {
        Ok(self.address(id).await?.map_or_else(|| format!("#{}", id.0), |address| address.to_string()))
    }

    /// Names the records on either side, for each kind of record in the gap that cannot be made again.
    async fn describe_gap(&mut self, gap: &KeyRange) -> Result<Vec<String>> {
        const DERIVED: &[Space] = &[
            Space::AccessKey,
            Space::Email,
            Space::ResoldUser,
            Space::ResoldBucket,
            Space::Account,
            Space::Queue,
            Space::Blob,
            Space::Lifecycle,
            Space::Expiry,
        ];
        let mut described = Vec::new();
        for &space in Space::ALL.iter().filter(|space| !DERIVED.contains(space)) {
            let all = Key::new(space).range();
            if !all.overlaps(gap) {
                continue;
            }
            let mut line = format!("any {space:?} records");
            for (word, bound) in [("after", &gap.start), ("before", &gap.end)] {
                if bound.is_in(space) {
                    line += &format!(" {word} {}", self.describe_key(bound).await?);
                }
            }
            described.push(line);
        }
        Ok(described)
    }

    async fn describe_key(&mut self, key: &Key) -> Result<String> {
        let mut fields = KeyReader::new(key.as_bytes());
        let is_of_object = matches!(key.space(), Some(Space::Object | Space::Superseded | Space::Upload));
        let Some(bucket) = fields.number().ok().filter(|_| is_of_object) else { return Ok(key.to_string()) };
        // A bound may be any start of a key.
        let name = key.as_bytes()[9..].split(|byte| *byte == 0).next().unwrap_or_default();
        let bucket = self.bucket_name(weirgate_model::BucketId(bucket)).await?;
        Ok(format!("bucket {bucket:?}, key {:?}", String::from_utf8_lossy(name)))
    }
}
