//! The engine on a simulated disk, and the model's operations as calls on it.

use std::sync::Arc;

use weirgate_engine::{
    ChosenPart, Completion, Condition, Deletion, Engine, Error, KeyChoice, ListQuery, Listed, Options, Plan,
    Result,
};
use weirgate_model::audit::Actor;
use weirgate_model::usage::{Charge, Counters, Outcome};
use weirgate_model::{
    AccessKeyId, Attributes, Bucket, BucketAddress, KeyHolder, KeyKind, ManualClock, Object, ObjectKey,
    Quota, Secret, Settings, Upload, UploadId, User, UserId,
};

use crate::disk::SimulatedDisk;
use crate::model::{Action, Admin, Operation};
use crate::plugin;

pub const DATA_DIR: &str = "/srv/data";
const EVERYTHING: ListQuery = ListQuery { prefix: "", delimiter: "", after: "", limit: 10_000 };

pub struct Gateway {
    pub engine: Arc<Engine>,
    pub clock: Arc<ManualClock>,
}

/// Background work, which changes nothing that a client can see.
#[derive(Debug, Clone, Copy)]
pub enum Chore {
    Tasks,
    Sweep,
    Garbage,
    FreeSpace,
    Volumes,
    Rebuild,
}

impl Chore {
    pub const ALL: [Self; 6] =
        [Self::Tasks, Self::Sweep, Self::Garbage, Self::FreeSpace, Self::Volumes, Self::Rebuild];
}

impl Gateway {
    pub async fn start(disk: &SimulatedDisk, clock: Arc<ManualClock>) -> Result<Self> {
        let options = Options { file_system: disk.mount(), clock: clock.clone(), ..Options::new(DATA_DIR) };
        let engine = Engine::open(options).await?;
        engine.format().raise().await?;
        Ok(Self { engine, clock })
    }

    pub async fn run_chore(&self, chore: Chore) -> Result<()> {
        match chore {
            Chore::Tasks => self.engine.tasks().run_tasks().await,
            Chore::Sweep => self.engine.storage().sweep().await,
            Chore::Garbage => self.engine.storage().collect_garbage().await,
            Chore::FreeSpace => self.engine.storage().check_disks().await,
            Chore::Volumes => self.engine.config().split_volume().await,
            Chore::Rebuild => self.engine.storage().rebuild_metadata().await,
        }
    }

    pub async fn run_chores(&self) -> Result<()> {
        for chore in Chore::ALL {
            self.run_chore(chore).await?;
        }
        Ok(())
    }

    /// Counts one request, and makes all that is counted durable.
    pub async fn bill(&self) -> Result<()> {
        let payer = weirgate_model::InnerId::new(&UserId::new("payer")?, 0);
        let operation = weirgate_model::Operation::GetObject;
        let charge = Charge { payer, bucket: None, operation, outcome: Outcome::Success };
        self.engine.usage().record_usage(charge, Counters { requests: 1, ..Counters::default() });
        self.engine.usage().flush_usage().await
    }

    pub async fn run(&self, operation: &Operation) -> Result<()> {
        match operation {
            Operation::Admin(change) => self.administer(change).await,
            Operation::CreateBucket { bucket, owner } => {
                let bucket = self
                    .engine
                    .buckets()
                    .draft_bucket(BucketAddress::parse(bucket)?, UserId::new(owner)?)
                    .await?;
                self.engine.buckets().create_bucket(&bucket).await
            }
            Operation::Object { bucket, key, action } => {
                self.act(&*self.bucket(bucket).await?, &ObjectKey::new(key)?, action).await
            }
        }
    }

    async fn administer(&self, change: &Admin) -> Result<()> {
        let engine = &self.engine;
        let mut txn = self.engine.begin();
        match change {
            Admin::SaveUser(name, wanted) => {
                let id = AccessKeyId::new(&wanted.key)?;
                let secret = Secret::new(wanted.key.clone());
                let keys =
                    vec![engine.accounts().make_key(Some(id), Some(secret), KeyKind::S3, KeyHolder::User)?];
                let id = UserId::new(name)?;
                let quota = Quota { enabled: true, max_bytes: wanted.quota, max_objects: None };
                match txn.user(&id).await? {
                    Some(old) => txn.save_user(User { keys, quota, ..User::clone(&old) }).await?,
                    None => drop(txn.create_user(User { keys, quota, ..User::new(id, engine.now()) }).await?),
                }
            }
            Admin::PurgeUser(name) => txn.purge_user(&UserId::new(name)?).await?,
            Admin::SetVersioning(bucket, versioning) => {
                let bucket = Bucket::clone(&*self.bucket(bucket).await?);
                txn.save_bucket(Bucket { versioning: *versioning, ..bucket }).await?;
            }
            Admin::GiveBucket { bucket, owner } => {
                txn.relink_bucket(&*self.bucket(bucket).await?, &UserId::new(owner)?, None).await?;
            }
            Admin::PurgeBucket(bucket) => txn.remove_bucket(&*self.bucket(bucket).await?, true).await?,
            Admin::SetManyVolumes(true) => {
                txn.save_settings(&Settings { volume_bytes: 1000, max_volumes: 3, ..Settings::default() });
            }
            Admin::SetManyVolumes(false) => txn.save_settings(&Settings::default()),
            Admin::InstallPlugin(code) => plugin::swap(&mut txn, Some(code)).await?,
            Admin::RollBackPlugin => plugin::swap(&mut txn, None).await?,
        }
        txn.audit(Actor::default(), Some("a change".into())).await?;
        txn.commit().await
    }

    async fn act(&self, bucket: &Bucket, key: &ObjectKey, action: &Action) -> Result<()> {
        let engine = &self.engine;
        match action {
            Action::Put { data, encrypted } => {
                let sealed = if *encrypted {
                    Some(engine.crypto().new_data_key(&KeyChoice::Gateway).await?)
                } else {
                    None
                };
                let (data_key, encryption) = sealed.unzip();
                let mut intake = engine
                    .objects()
                    .begin_object(bucket, key, Plan { key: data_key, ..Plan::default() })
                    .await?;
                intake.write(&data.0).await?;
                let attributes = Attributes { encryption, ..Attributes::default() };
                let always = Condition::default();
                engine
                    .objects()
                    .put_object(bucket, key, intake.end(), attributes, &always, Default::default())
                    .await?;
            }
            Action::Delete => self.delete(bucket, Deletion::of(key.clone(), None)).await?,
            Action::DeleteVersion(place) => {
                let mut versions = self.versions(bucket).await?.into_iter().filter(|(of, _)| **of == **key);
                let version = versions.nth(*place).ok_or(Error::NoSuchVersion)?.1.version();
                self.delete(bucket, Deletion::of(key.clone(), Some(version))).await?;
            }
            Action::BeginUpload => {
                let upload = Upload {
                    id: UploadId(engine.new_id().await?),
                    initiated: engine.now(),
                    initiator: bucket.owner_inner_id(),
                    attributes: Attributes::default(),
                    algorithm: None,
                    composite: false,
                    terms: Default::default(),
                };
                engine.objects().create_upload(bucket, key, &upload).await?;
            }
            Action::PutPart(number, data) => {
                let id = self.upload(bucket, key).await?.id;
                let mut intake = engine.objects().begin_part(bucket, id, *number, Plan::default()).await?;
                intake.write(&data.0).await?;
                engine.objects().put_part(bucket, key, id, *number, intake.end(), Default::default()).await?;
            }
            Action::Complete(numbers) => {
                let upload = self.upload(bucket, key).await?;
                let parts = engine.objects().uploaded_parts(&upload, 0, 100).await?.into_iter();
                let parts = parts.filter(|part| numbers.contains(&part.number)).map(|part| ChosenPart {
                    number: part.number,
                    etag: hex::encode(part.etag.md5),
                    checksum: None,
                });
                let completion = Completion { parts: parts.collect(), ..Completion::default() };
                engine
                    .objects()
                    .complete_upload(bucket, key, upload.id, &completion, Default::default())
                    .await?;
            }
            Action::Abort => {
                engine.objects().abort_upload(bucket, key, self.upload(bucket, key).await?.id).await?
            }
        }
        Ok(())
    }

    async fn delete(&self, bucket: &Bucket, deletion: Deletion) -> Result<()> {
        let outcomes = self
            .engine
            .objects()
            .delete_objects(bucket, &bucket.owner_inner_id(), &[deletion], Default::default())
            .await?;
        outcomes.into_iter().try_for_each(|outcome| outcome.map(drop))
    }

    async fn bucket(&self, name: &str) -> Result<Arc<Bucket>> {
        self.engine.buckets().bucket(&BucketAddress::parse(name)?).await?.ok_or(Error::NoSuchBucket)
    }

    async fn upload(&self, bucket: &Bucket, key: &str) -> Result<Upload> {
        Ok(self.uploads(bucket).await?.into_iter().find(|(of, _)| of == key).ok_or(Error::NoSuchUpload)?.1)
    }

    pub async fn versions(&self, bucket: &Bucket) -> Result<Vec<(String, Object)>> {
        let mut versions = Vec::new();
        let listing = self.engine.objects().list_versions(bucket, EVERYTHING, None, |listed| {
            if let Listed::Entry(key, entry) = listed {
                versions.push((key.to_owned(), entry.object));
            }
        });
        listing.await?;
        Ok(versions)
    }

    pub async fn uploads(&self, bucket: &Bucket) -> Result<Vec<(String, Upload)>> {
        let mut uploads = Vec::new();
        let listing = self.engine.objects().list_uploads(bucket, EVERYTHING, None, |listed| {
            if let Listed::Entry(key, upload) = listed {
                uploads.push((key.to_owned(), upload));
            }
        });
        listing.await?;
        Ok(uploads)
    }
}
