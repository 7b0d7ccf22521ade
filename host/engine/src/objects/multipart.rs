//! Multipart uploads. Parts take up quota as they come, and completing copies no data.

use std::collections::BTreeMap;

use futures_util::future::BoxFuture;
use md5::{Digest, Md5};
use weirgate_model::outbox::ChangeContext;
use weirgate_model::{
    Bucket, Change, Checksum, Content, ETag, Invalid, Object, ObjectChecksum, ObjectKey, Overhead, Part,
    PartList, Tally, Upload, UploadId, bounds,
};

use super::guard::Start;
use super::{Condition, Objects, Plan, Received, UploadWriter};
use crate::{DataKey, Error, Result, Txn, keys};

#[derive(Clone, Default)]
pub struct Completion {
    pub parts: Vec<ChosenPart>,
    /// What the client expects the object's checksum to be.
    pub checksum: Option<Checksum>,
    /// And its size.
    pub size: Option<u64>,
    pub condition: Condition,
    /// The key of an upload that is encrypted with the customer's, if the request has it. A guard needs it.
    pub key: Option<DataKey>,
}

#[derive(Debug, Clone)]
pub struct ChosenPart {
    pub number: u16,
    pub etag: String,
    pub checksum: Option<Checksum>,
}

impl Objects<'_> {
    pub async fn create_upload(self, bucket: &Bucket, key: &ObjectKey, upload: &Upload) -> Result<()> {
        let txn = self.engine.begin();
        txn.transact(|txn| {
            Box::pin(async move {
                let bucket = txn.bucket_as_authorized(bucket).await?;
                self.engine.accounts().check_new_lock(&bucket, upload.attributes.lock).await?;
                txn.put(keys::upload(bucket.id, key, upload.id), upload);
                txn.add_overhead(&bucket, upload.overhead(key));
                txn.bind_overhead(&bucket).await?;
                Ok(())
            })
        })
        .await
    }

    pub async fn upload(self, bucket: &Bucket, key: &str, id: UploadId) -> Result<Upload> {
        let found = self.engine.metadata.record(&keys::upload(bucket.id, key, id)).await?;
        found.map(|(_, upload)| upload).ok_or(Error::NoSuchUpload)
    }

    /// A page of the parts that have come so far.
    pub async fn uploaded_parts(self, upload: &Upload, after: u16, limit: usize) -> Result<Vec<Part>> {
        self.engine
            .begin()
            .values(&keys::parts(upload.id).range().after(Some(keys::part(upload.id, after))), limit)
            .await
    }

    /// Checks the quota, and readies for a part's data.
    pub async fn begin_part(
        self,
        bucket: &Bucket,
        id: UploadId,
        number: u16,
        plan: Plan,
    ) -> Result<UploadWriter> {
        let replaced = async {
            Ok(self.engine.metadata.record::<Part>(&keys::part(id, number)).await?.map(|(_, part)| part.size))
        };
        self.upload_writer(bucket, plan, false, replaced).await
    }

    pub fn put_part<'f>(
        self,
        bucket: &'f Bucket,
        key: &'f ObjectKey,
        id: UploadId,
        number: u16,
        data: Received,
        change_context: ChangeContext,
    ) -> BoxFuture<'f, Result<Part>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let size = data.size;
            let etag = data.etag;
            let checksum = data.checksum.clone();
            let (blob, _reservation) = data.stage().await?;
            let part = Part {
                number,
                blob: blob.as_ref().map(|blob| blob.id()),
                size,
                etag,
                checksum,
                modified: self.engine.now(),
                encrypted_as: None,
            };
            let part = &part;
            let mut txn = self.engine.begin().caused_by(change_context);
            txn.attach(blob);
            txn.transact(|txn| {
                Box::pin(async move {
                    let bucket = txn.bucket_as_authorized(bucket).await?;
                    txn.get::<Upload>(&keys::upload(bucket.id, key, id)).await?.ok_or(Error::NoSuchUpload)?;
                    let mut change = Change::data(size);
                    if let Some(old) = txn.get::<Part>(&keys::part(id, number)).await? {
                        change += -Change::data(old.size);
                        txn.discard_part(&old);
                    } else {
                        txn.add_overhead(&bucket, Overhead::OF_PART);
                        txn.bind_overhead(&bucket).await?;
                    }
                    txn.put(keys::part(id, number), part);
                    txn.commit.count(keys::upload_tally(id), change);
                    txn.charge(&bucket, change).await?;
                    Ok(part.clone())
                })
            })
            .await
        })
    }

    /// Completing again, as a client does whose first answer was lost, gives the same object.
    pub fn complete_upload<'f>(
        self,
        bucket: &'f Bucket,
        key: &'f ObjectKey,
        id: UploadId,
        completion: &'f Completion,
        change_context: ChangeContext,
    ) -> BoxFuture<'f, Result<Object>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let txn = self.engine.begin().caused_by(change_context);
            txn.transact(|txn| {
                Box::pin(async move {
                    let bucket = txn.bucket_as_authorized(bucket).await?;
                    let Some((upload, mut parts)) = txn.end_upload(&bucket, key, id).await? else {
                        let current = self.object(&bucket, key, None).await?;
                        let object = current.filter(|object| object.content == Content::Parts(id));
                        let object = object.ok_or(Error::NoSuchUpload)?;
                        // Another request has completed it, under another id than this one's early reply named.
                        let announced = completion.condition.announced.as_ref();
                        let told = announced.and_then(|version| version.told_or_choose(object.sequence));
                        return told
                            .is_none_or(|told| told == object.sequence)
                            .then_some(object)
                            .ok_or(Error::Conflict);
                    };
                    let chosen = choose(&mut parts, &completion.parts)?;
                    parts.values().for_each(|unused| txn.discard_part(unused));
                    let mut object = self.assemble(upload, &chosen, completion.checksum.as_ref())?;
                    Invalid::unless(completion.size.is_none_or(|size| size == object.size), || {
                        format!(
                            "the parts add up to {} bytes, and the request states another size",
                            object.size
                        )
                    })?;
                    if let Some(guards) = self.guards_of(&bucket).await? {
                        let start = Start::Parts(&chosen, completion.key.clone());
                        self.ask_guards(guards, &bucket, key, &mut object, start, &txn.change_context)
                            .await?;
                    }
                    txn.put(keys::part_list(id), &PartList(chosen));
                    txn.history(&bucket, key).await?.add_version(object, &completion.condition).await
                })
            })
            .await
        })
    }

    pub fn abort_upload<'f>(self, bucket: &'f Bucket, key: &'f str, id: UploadId) -> BoxFuture<'f, Result<()>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let txn = self.engine.begin();
            txn.transact(|txn| {
                Box::pin(async move {
                    let bucket = txn.bucket_as_authorized(bucket).await?;
                    txn.abort_upload(&bucket, key, id).await?.ok_or(Error::NoSuchUpload)?;
                    Ok(())
                })
            })
            .await
        })
    }

    fn assemble(self, upload: Upload, parts: &[Part], expected: Option<&Checksum>) -> Result<Object> {
        let size = parts.iter().map(|part| part.size).sum();
        if size > bounds::OBJECT_BYTES {
            return Err(Error::TooLarge(bounds::OBJECT_BYTES));
        }
        let md5 = parts.iter().fold(Md5::new(), |md5, part| md5.chain_update(part.etag.md5));
        let etag = ETag { md5: md5.finalize().into(), parts: parts.len() as u16 };
        let checksum = upload.algorithm.or(expected.map(|sum| sum.algorithm)).and_then(|algorithm| {
            let composite = if upload.algorithm.is_some() { upload.composite } else { !algorithm.combines() };
            let sums = parts.iter().map(|part| {
                Some((part.checksum.as_ref().filter(|sum| sum.algorithm == algorithm)?, part.size))
            });
            Some(ObjectChecksum::of_parts(algorithm, composite, &sums.collect::<Option<Vec<_>>>()?))
        });
        if expected.is_some() && expected != checksum.as_ref().map(|sum| &sum.checksum) {
            return Err(Error::ChecksumMismatch);
        }
        Ok(Object { size, etag, checksum, ..self.draft_object(Content::Parts(upload.id), upload.attributes) })
    }
}

/// Takes the parts that the client names out of those that were uploaded.
fn choose(uploaded: &mut BTreeMap<u16, Part>, wanted: &[ChosenPart]) -> Result<Vec<Part>> {
    if !wanted.is_sorted_by_key(|part| part.number) {
        return Err(Error::InvalidPartOrder);
    }
    let mut chosen = Vec::with_capacity(wanted.len());
    // A client that sent a part twice may name it twice. The later one counts.
    for named in wanted.chunk_by(|a, b| a.number == b.number).filter_map(<[_]>::last) {
        let agrees = |part: &Part| {
            part.etag.is(&named.etag) && (named.checksum.is_none() || named.checksum == part.checksum)
        };
        chosen.push(uploaded.remove(&named.number).filter(agrees).ok_or(Error::InvalidPart(named.number))?);
    }
    match chosen.iter().rev().skip(1).rfind(|part| part.size < bounds::LEAST_PART_BYTES) {
        Some(small) => Err(Error::PartTooSmall(small.number)),
        None => Ok(chosen),
    }
}

impl Txn {
    /// Aborts a few of a bucket's uploads.
    pub(crate) async fn abort_some_uploads(&mut self, bucket: &Bucket) -> Result<()> {
        for (key, upload) in self.scan::<Upload>(&keys::uploads(bucket.id).range(), 16).await? {
            let (_, name) = keys::object_of(key.as_bytes())?;
            self.abort_upload(bucket, &name, upload.id).await?;
        }
        Ok(())
    }

    pub(super) fn abort_upload<'f>(
        &'f mut self,
        bucket: &'f Bucket,
        key: &'f str,
        id: UploadId,
    ) -> BoxFuture<'f, Result<Option<()>>> {
        Box::pin(async move {
            let ended = self.end_upload(bucket, key, id).await?;
            Ok(ended.map(|(_, parts)| parts.values().for_each(|part| self.discard_part(part))))
        })
    }

    /// Deletes an upload's records and takes its parts out of the tallies; their blobs are left.
    async fn end_upload(
        &mut self,
        bucket: &Bucket,
        key: &str,
        id: UploadId,
    ) -> Result<Option<(Upload, BTreeMap<u16, Part>)>> {
        let tally = self.get::<Tally>(&keys::upload_tally(id)).await?.unwrap_or_default();
        let stored = self.scan::<Part>(&keys::parts(id).range(), bounds::PARTS.into()).await?;
        // Read last, so that an upload which another request has just ended is not seen without its parts.
        let Some(upload) = self.get::<Upload>(&keys::upload(bucket.id, key, id)).await? else {
            return Ok(None);
        };
        self.add_overhead(bucket, -upload.overhead(key) - stored.len() as i64 * Overhead::OF_PART);
        let mut parts = BTreeMap::new();
        for (key, part) in stored {
            self.delete(key);
            parts.insert(part.number, part);
        }
        self.delete(keys::upload(bucket.id, key, id));
        self.delete(keys::upload_tally(id));
        self.charge(bucket, -tally.totals()).await?;
        Ok(Some((upload, parts)))
    }

    fn discard_part(&mut self, part: &Part) {
        self.discard(part.blob.map_or(Content::Empty, Content::Blob));
    }
}
