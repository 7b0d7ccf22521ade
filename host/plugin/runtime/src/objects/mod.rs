//! The interface `objects`.

mod access;
mod attributes;
mod streams;

use wasmtime::component::Resource;
use weirgate_engine::{Deletion, Error, ListQuery, Listed, Plan};
use weirgate_model::bounds::plugin::{PAGE, WRITTEN_OBJECTS};
use weirgate_model::{Object, ObjectKey, Operation, VersionId};

use crate::capability::Permission;
use crate::host::Host;
use crate::imports::milliseconds;
use crate::imports::weirgate::plugin::objects::{self, Entry, Info, ObjectPage};
use crate::imports::weirgate::plugin::types::Field;
use crate::rights::Role;
use crate::{Failure, Result};
use access::Target;
pub(crate) use streams::Streams;
pub use streams::{Reader, Writer};

fn parse_version(text: Option<String>) -> Result<Option<VersionId>> {
    let parse = |text: String| {
        VersionId::parse(&text).ok_or_else(|| Failure::invalid(format!("{text:.64?} is not a version.")))
    };
    text.map(parse).transpose()
}

impl Host {
    /// The version, if the caller may do `operation` to it. Only those who may list learn that it is missing.
    async fn find_object(&mut self, target: &Target, operation: Operation) -> Result<Object> {
        let found = self.txn.object(&target.bucket, &target.key, target.version).await?;
        match &found {
            Some(object) => self.access().permit(operation, target, Some(object))?,
            None => self.access().permit_listing(target, &target.key)?,
        }
        found.ok_or_else(|| {
            Failure::new("no-such-object", format!("The bucket has no object {:.1024}.", target.key))
        })
    }

    /// A trigger may write for every upload, and so many audit entries would bury the admin changes.
    fn note_unless_routine(&mut self, change: String) {
        if self.rights().role == Role::Handler {
            self.txn.note(change);
        }
    }

    fn count_written(&mut self) -> Result<()> {
        self.streams.written += 1;
        if self.streams.written > WRITTEN_OBJECTS {
            return Err(Failure::new(
                "too-many",
                format!("One call changes at most {WRITTEN_OBJECTS} objects."),
            ));
        }
        Ok(())
    }
}

impl objects::Host for Host {
    async fn head(&mut self, bucket: String, key: String, version: Option<String>) -> Result<Info> {
        let target = self.target(Permission::ReadObjects, &bucket, key, parse_version(version)?).await?;
        let object = self.find_object(&target, Operation::HeadObject).await?;
        let (engine, access) = (self.shared.engine.clone(), self.access());
        let may_read =
            |bucket: &_, wanted: weirgate_engine::ReadTarget| access.may_read(&target, bucket, wanted);
        let whole = engine.objects().whole(&target.bucket, &object, &may_read).await?;
        Ok(access.describe(&target, &whole))
    }

    async fn list_objects(
        &mut self,
        bucket: String,
        prefix: String,
        delimiter: Option<String>,
        after: Option<String>,
        limit: u32,
    ) -> Result<ObjectPage> {
        let target = self.target(Permission::ReadObjects, &bucket, prefix, None).await?;
        self.access().permit_listing(&target, &target.key)?;
        let query = ListQuery {
            prefix: &target.key,
            delimiter: delimiter.as_deref().unwrap_or_default(),
            after: after.as_deref().unwrap_or_default(),
            limit: limit.clamp(1, PAGE) as usize,
        };
        let (mut objects, mut prefixes) = (Vec::new(), Vec::new());
        let engine = self.shared.engine.clone();
        let page = engine.objects().list_objects(&target.bucket, query, |listed| match listed {
            Listed::Prefix(prefix) => prefixes.push(prefix.into()),
            Listed::Entry(key, found) => objects.push(Entry {
                key: key.into(),
                size: found.size,
                etag: found.etag.to_string(),
                modified: milliseconds(found.modified),
            }),
        });
        let next = page.await?.next;
        Ok(ObjectPage { objects, prefixes, next })
    }

    async fn open(
        &mut self,
        bucket: String,
        key: String,
        version: Option<String>,
        start: u64,
    ) -> Result<Resource<Reader>> {
        let target = self.target(Permission::ReadObjects, &bucket, key, parse_version(version)?).await?;
        let object = self.find_object(&target, Operation::GetObject).await?;
        self.streams.make_room(streams::READER_BYTES, &mut self.memory)?;
        let (engine, access) = (self.shared.engine.clone(), self.access());
        let may_read =
            |bucket: &_, wanted: weirgate_engine::ReadTarget| access.may_read(&target, bucket, wanted);
        let whole = engine.objects().whole(&target.bucket, &object, &may_read).await?;
        let key = engine.crypto().data_key(object.attributes.encryption.as_ref(), None).await?;
        let range = start.min(whole.size)..whole.size;
        let data = engine.objects().read_whole(&target.bucket, &whole, range, key, &may_read).await.map_err(
            |error| match error {
                Error::DataGone => Failure::new(
                    "conflict",
                    "The object has just been replaced, or this call has written it.",
                ),
                other => other.into(),
            },
        )?;
        let reader = Reader::new(access.describe(&target, &whole), data);
        self.streams.opened(streams::READER_BYTES);
        Ok(self.handles.push(reader)?)
    }

    async fn create(
        &mut self,
        bucket: String,
        key: String,
        headers: Vec<Field>,
        tags: Vec<Field>,
    ) -> Result<Resource<Writer>> {
        let name = ObjectKey::new(&key)?;
        let target = self.target(Permission::WriteObjects, &bucket, key, None).await?;
        let mut attributes = attributes::read(headers, &tags)?;
        self.access().permit(Operation::PutObject, &target, None)?;
        if !tags.is_empty() {
            self.access().permit(Operation::PutObjectTagging, &target, None)?;
        }
        self.count_written()?;
        let engine = self.shared.engine.clone();
        let buffer = engine.objects().upload_buffer_bytes();
        self.streams.make_room(buffer, &mut self.memory)?;
        let (key, encryption) = engine.crypto().default_data_key(&target.bucket).await?.unzip();
        attributes.encryption = encryption;
        attributes.bucket_transferred = target.bucket.transferred;
        let data =
            engine.objects().begin_object(&target.bucket, &name, Plan { key, ..Plan::default() }).await?;
        self.streams.opened(buffer);
        Ok(self.handles.push(Writer::new(target, attributes, data))?)
    }

    async fn set_tags(
        &mut self,
        bucket: String,
        key: String,
        version: Option<String>,
        tags: Vec<Field>,
    ) -> Result<()> {
        let name = ObjectKey::new(&key)?;
        let target = self.target(Permission::WriteObjects, &bucket, key, parse_version(version)?).await?;
        let tags = attributes::read_tags(&tags)?;
        self.find_object(&target, Operation::PutObjectTagging).await?;
        self.count_written()?;
        let change = |object: &mut Object| {
            object.attributes.tags = tags.clone();
            Ok::<_, Error>(())
        };
        self.txn.update_object(&target.bucket, &name, target.version, change).await?;
        self.note_unless_routine(format!("object {:?} tagged in bucket {bucket}", target.key));
        Ok(())
    }

    async fn delete(&mut self, bucket: String, key: String, version: Option<String>) -> Result<()> {
        let name = ObjectKey::new(&key)?;
        let target = self.target(Permission::DeleteObjects, &bucket, key, parse_version(version)?).await?;
        let found = self.txn.object(&target.bucket, &target.key, target.version).await?;
        self.access().permit(Operation::DeleteObject, &target, found.as_ref())?;
        if target.version.is_some() && target.bucket.needs_mfa() {
            return Err(Failure::denied("Deleting a version in this bucket takes an MFA code."));
        }
        self.count_written()?;
        let owner = target.bucket.owner_inner_id();
        self.txn.refuse_taking_from(&owner).await?;
        self.txn.delete_object(&target.bucket, &owner, &Deletion::of(name, target.version)).await?;
        if found.is_some() {
            self.txn.note(format!("object {:?} deleted from bucket {bucket}", target.key));
        }
        Ok(())
    }
}
