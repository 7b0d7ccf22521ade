//! What a gateway holds, read back in the model's terms; and what must be true of its counters and files.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use weirgate_engine::raw::{Key, Space};
use weirgate_engine::{Error, ProblemKind, Result};
use weirgate_model::bounds::UNKNOWN_DATA_DAYS;
use weirgate_model::usage::Ledger;
use weirgate_model::{Attributes, Content, Object, Settings, Tally, UserId};

use crate::disk::{SimulatedDisk, name};
use crate::gateway::{Chore, DATA_DIR, Gateway};
use crate::model::{Bucket, Data, Model, User, Version};
use crate::plugin;

const ALL: usize = 10_000;

#[derive(Default)]
pub struct Survey {
    pub model: Model,
    /// The ids of the blobs and of the part lists that the objects and parts name.
    blobs: BTreeSet<u64>,
    part_lists: BTreeSet<u64>,
}

impl Gateway {
    /// Reads everything, every byte of data included.
    pub async fn survey(&self) -> Result<Survey> {
        let engine = &self.engine;
        let mut txn = self.engine.begin();
        let mut survey = Survey::default();
        for user in txn.users(None, ALL).await? {
            let key = engine.secrets().reveal(&user.keys[0].secret)?.expose().to_owned();
            let user = engine.accounts().user_by_access_key(&key).await?.ok_or(Error::NoSuchUser)?;
            survey.model.users.insert(user.id.to_string(), User { quota: user.quota.max_bytes, key });
        }
        for stored in txn.buckets(None, ALL, |bucket| bucket).await? {
            // As requests have it, through the cache.
            let stored = engine.buckets().bucket(&stored.address).await?.ok_or(Error::NoSuchBucket)?;
            let mut bucket = Bucket {
                owner: stored.owner.to_string(),
                versioning: stored.versioning,
                objects: BTreeMap::new(),
                uploads: BTreeMap::new(),
            };
            for (key, listed) in self.versions(&stored).await? {
                let object = engine
                    .objects()
                    .object(&stored, &key, Some(listed.version()))
                    .await?
                    .ok_or(Error::NoSuchVersion)?;
                let data = self.read(&object, &mut survey).await?;
                bucket.objects.entry(key).or_default().push(Version { null: object.null_version, data });
            }
            for (key, upload) in self.uploads(&stored).await? {
                let mut parts = BTreeMap::new();
                for part in engine.objects().uploaded_parts(&upload, 0, ALL).await? {
                    let draft = engine
                        .objects()
                        .draft_object(part.blob.map_or(Content::Empty, Content::Blob), Attributes::default());
                    parts.insert(
                        part.number,
                        self.read(&Object { size: part.size, ..draft }, &mut survey).await?.unwrap(),
                    );
                }
                bucket.uploads.insert(key, parts);
            }
            survey.model.buckets.insert(stored.address.name().to_owned(), bucket);
        }
        survey.model.plugin = plugin::versions(&mut txn).await?;
        survey.model.many_volumes = *engine.config().settings().await? != Settings::default();
        survey.model.audit_entries = txn.audit_entries(None, ALL).await?.len();
        Ok(survey)
    }

    pub async fn read(&self, object: &Object, survey: &mut Survey) -> Result<Option<Data>> {
        match object.content {
            Content::DeleteMarker => return Ok(None),
            Content::Empty => {}
            Content::Blob(id) => survey.blobs.extend([id.0]),
            Content::Parts(id) => {
                survey.part_lists.insert(id.0);
                survey.blobs.extend(
                    self.engine
                        .objects()
                        .parts_of(object)
                        .await?
                        .iter()
                        .filter_map(|part| Some(part.blob?.0)),
                );
            }
        }
        let key = self.engine.crypto().data_key(object.attributes.encryption.as_ref(), None).await?;
        let mut reader = self.engine.objects().read(object, 0..object.size, key).await?;
        let mut bytes = Vec::with_capacity(object.size as usize);
        while let Some(piece) = reader.next().await? {
            bytes.extend_from_slice(&piece);
        }
        Ok(Some(Data(bytes.into())))
    }

    pub async fn billed_requests(&self) -> Result<u64> {
        let rows = self.engine.begin().ledger_rows(Ledger::Ceph, None, None, ALL).await?;
        Ok(rows.iter().flat_map(|row| &row.lines).map(|line| line.counters.requests).sum())
    }

    /// Lets the background work finish. Then the counters must add up, and nothing may be left over.
    /// Only for a gateway that has just started, as what a failed commit wrote stays until then.
    pub async fn assert_tidy(&self, survey: &Survey, disk: &SimulatedDisk) -> Result<()> {
        for chore in [Chore::Tasks, Chore::Sweep, Chore::Garbage] {
            self.run_chore(chore).await?;
        }
        let health = self.engine.health().check().await;
        assert!(!health.has(ProblemKind::MetadataRolledBack) && health.damaged == 0, "{health:?}");
        // What a crash left is kept for two weeks.
        self.clock.advance(Duration::from_secs(UNKNOWN_DATA_DAYS * 86_400));
        for chore in [Chore::Sweep, Chore::Garbage] {
            self.run_chore(chore).await?;
        }
        assert_eq!(self.engine.health().check().await.unknown_bytes, 0);
        self.assert_counters(&survey.model).await?;
        assert_eq!(self.numbers(Key::new(Space::Blob)).await?, survey.blobs, "the index of blobs");
        assert_eq!(self.numbers(Key::new(Space::PartList)).await?, survey.part_lists, "the part lists");
        let mut txn = self.engine.begin();
        let pieces = survey.model.plugin.iter().map(|code| code.0.len().div_ceil(1 << 20)).sum();
        for (space, count) in [(Space::PluginCode, pieces), (Space::AccessKey, survey.model.users.len())] {
            assert_eq!(
                txn.raw().scan::<()>(&Key::new(space).range(), ALL).await?.len(),
                count,
                "records in {space:?}"
            );
        }

        let pack_tallies = Key::new(Space::Tally).text("pack");
        let mut packs = BTreeSet::new();
        for path in disk.files() {
            let folder = path.parent().unwrap();
            let name = name(&path);
            let number = || u64::from_str_radix(&name, 16).unwrap();
            let needed = if name.starts_with("weirgate-volume-") {
                true
            } else if folder.as_os_str() == DATA_DIR {
                ["format", "last-commit", "master.key", "metadata.redb", "reserve"].contains(&name.as_str())
            } else if folder.ends_with("packs") {
                packs.insert(number());
                txn.raw()
                    .peek::<Tally>(&pack_tallies.clone().number(number()))
                    .await?
                    .is_some_and(|tally| tally.objects > 0)
            } else {
                survey.blobs.contains(&number())
            };
            assert!(needed, "{} is leaked", path.display());
        }
        assert_eq!(self.numbers(pack_tallies).await?, packs, "the packs that have tallies");
        Ok(())
    }

    /// Against the model's own sums, which owe nothing to the engine.
    async fn assert_counters(&self, model: &Model) -> Result<()> {
        let txn = self.engine.begin();
        let usage = |tally: Tally| (tally.bytes, tally.objects);
        for bucket in txn.buckets(None, ALL, |bucket| bucket).await? {
            let name = bucket.address.name();
            assert_eq!(
                usage(txn.bucket_tally(bucket.id).await?),
                model.buckets[name].usage(),
                "the tally of {name}"
            );
        }
        for name in model.users.keys() {
            let id = UserId::new(name)?;
            let owned = model.buckets.values().filter(|bucket| bucket.owner == *name);
            let sum =
                owned.clone().map(Bucket::usage).fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
            assert_eq!(usage(txn.user_tally(&id).await?), sum, "the tally of {name}");
            assert_eq!(txn.bucket_count(&id).await?, owned.count() as u64, "the buckets of {name}");
        }
        Ok(())
    }

    /// The numbers that end the keys which start with `prefix`.
    async fn numbers(&self, prefix: Key) -> Result<BTreeSet<u64>> {
        let records = self.engine.begin().raw().scan::<()>(&prefix.range(), ALL).await?;
        Ok(records
            .iter()
            .map(|(key, ())| u64::from_be_bytes(*key.as_bytes().last_chunk().unwrap()))
            .collect())
    }
}
