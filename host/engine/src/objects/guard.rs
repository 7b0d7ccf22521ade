//! Asks the guards before an upload becomes a version.

use std::ops::Range;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_model::bounds::plugin::GUARDED_BYTES;
use weirgate_model::outbox::{ChangeContext, Means};
use weirgate_model::swift::{Manifest, Segment, split_path};
use weirgate_model::trigger::{Fields, OnFailure, Subject};
use weirgate_model::{Bucket, Content, Invalid, KeySource, Object, Part, bounds};

use super::{ObjectReader, Objects};
use crate::{DataKey, Error, GuardedUpload, Result, Verdict};

/// Each guard's plugin, and what becomes of an upload if it fails.
pub(super) type Guards = Vec<(String, OnFailure)>;

/// Where the start of an upload is.
pub(super) enum Start<'a> {
    /// `None` if no guard was on when the data began to come.
    Received(Option<Vec<u8>>),
    /// With the customer's key, if the request has one.
    Parts(&'a [Part], Option<DataKey>),
    /// A version that exists, and whose headers or metadata change.
    Stored,
}

/// For an upload that no guard can see.
fn unseen(what: &str, advice: &str) -> Error {
    Error::Refused(format!("uploads to this bucket are checked, and {what} cannot be; {advice}"))
}

impl<'a> Objects<'a> {
    /// `None` where no guard is on.
    pub(super) async fn guards_of(self, bucket: &Bucket) -> Result<Option<Guards>> {
        let Some(all) = self.engine.triggers().subscriptions().await? else { return Ok(None) };
        let on =
            all.0.iter().filter(|(_, each)| each.is_guard && each.scope.covers(&Subject::of_bucket(bucket)));
        let guards: Guards = on.map(|(plugin, each)| (plugin.clone(), each.scope.on_failure)).collect();
        Ok((!guards.is_empty()).then_some(guards))
    }

    /// Fails unless every guard lets `object` in. Adds their tags to it.
    pub(super) fn ask_guards(
        self,
        mut guards: Guards,
        bucket: &'a Bucket,
        key: &'a str,
        object: &'a mut Object,
        start: Start<'a>,
        cause: &'a ChangeContext,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            guards.retain(|(plugin, _)| cause.plugins.last() != Some(plugin));
            // The gateway's own logs are nobody's upload.
            if guards.is_empty() || (cause.job.is_some() && cause.plugins.is_empty()) {
                return Ok(());
            }
            let means = match (&start, cause.means) {
                _ if !cause.plugins.is_empty() => "plugin",
                (Start::Stored, _) => "update",
                (Start::Parts(..), _) => "multipart",
                (_, Means::Form) => "form",
                (_, Means::Copy) => "copy",
                _ => "put",
            };
            let head = self.head_of(bucket, object, start).await?;
            let upload = Arc::new(describe(bucket, key, object, head, means, cause));
            for (plugin, on_failure) in guards {
                let verdict = match self.engine.judges.get() {
                    Some(judges) => judges.guard(&plugin, &upload).await,
                    None => Verdict::Fail("does not run here".into()),
                };
                match verdict {
                    Verdict::Allow(added) if added.is_empty() => {}
                    Verdict::Allow(mut added) => {
                        let room = bounds::OBJECT_TAGS - added.len();
                        object.attributes.tags.append(&mut added);
                        Invalid::unless(object.attributes.tags.len() <= bounds::OBJECT_TAGS, || {
                            format!("the guard {plugin} adds tags, which leaves room for {room} others")
                        })?;
                    }
                    Verdict::Refuse(why) => {
                        return Err(Error::Refused(format!("the guard {plugin} refuses this upload: {why}")));
                    }
                    Verdict::Off => {
                        return Err(Error::Unavailable(format!(
                            "the upload is refused, since the guard {plugin} is off in safe mode"
                        )));
                    }
                    Verdict::Fail(_) if on_failure == OnFailure::Allow => {}
                    Verdict::Fail(how) => {
                        return Err(Error::Unavailable(format!(
                            "the upload is refused, since the guard {plugin} {how}"
                        )));
                    }
                }
            }
            Ok(())
        })
    }

    async fn head_of(self, bucket: &Bucket, object: &Object, start: Start<'_>) -> Result<Vec<u8>> {
        let encryption = object.attributes.encryption.as_ref();
        let is_customers_key = encryption.is_some_and(|by| by.source == KeySource::Customer);
        match (&object.attributes.manifest, start) {
            (Some(Manifest::Dynamic { .. }), _) => {
                Err(unseen("a dynamic large object, whose segments come and go,", "use a static one"))
            }
            (_, Start::Received(None)) => {
                Err(Error::Unavailable("a guard was turned on during this upload; send it again".into()))
            }
            (Some(Manifest::Static(sum)), Start::Received(Some(list))) => {
                let head = self.head_of_segments(bucket, &list).await?;
                if (head.len() as u64) < sum.size.min(GUARDED_BYTES as u64) {
                    return Err(unseen(
                        "a large object that starts with so many small segments",
                        "use larger ones",
                    ));
                }
                Ok(head)
            }
            (None, Start::Received(Some(head))) => Ok(head),
            (_, Start::Parts(_, None)) if is_customers_key => {
                Err(unseen("an upload under your own key", "send the key with the completion too"))
            }
            (_, Start::Parts(parts, given)) if is_customers_key => self.head_of_parts(parts, given).await,
            (_, Start::Parts(parts, _)) => {
                self.head_of_parts(parts, self.engine.crypto().data_key(encryption, None).await?).await
            }
            (_, Start::Stored) if is_customers_key => {
                Err(unseen("a change to an object under your own key", "copy it onto itself"))
            }
            (_, Start::Stored) => {
                let mut head = Vec::new();
                let size = object.sum().map_or(object.size, |sum| sum.size);
                self.append_range(&mut head, bucket, object, 0..size).await?;
                Ok(head)
            }
        }
    }

    /// Adds as much of `range` as `head` has room for.
    async fn append_range(
        self,
        head: &mut Vec<u8>,
        bucket: &Bucket,
        object: &Object,
        mut range: Range<u64>,
    ) -> Result<()> {
        range.end = range.end.min(range.start + (GUARDED_BYTES - head.len()) as u64);
        let key = self.engine.crypto().data_key(object.attributes.encryption.as_ref(), None).await?;
        let whole = self.whole(bucket, object, &|_, _| true).await?;
        append(head, self.read_whole(bucket, &whole, range, key, &|_, _| true).await?).await
    }

    /// Every part but the last is larger than a head.
    async fn head_of_parts(self, parts: &[Part], mut key: Option<DataKey>) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        if let Some(Part { blob: Some(blob), size, encrypted_as, .. }) = parts.first() {
            key.iter_mut().for_each(|key| key.encrypted_as = *encrypted_as);
            let range = 0..(*size).min(GUARDED_BYTES as u64);
            append(&mut head, self.read_content(Content::Blob(*blob), *size, range, key).await?).await?;
        }
        Ok(head)
    }

    /// `list` is the start of a static manifest, which may end within an entry.
    async fn head_of_segments(self, home: &Bucket, mut list: &[u8]) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        while let Some(rest) = list.get(1..).filter(|_| head.len() < GUARDED_BYTES) {
            let mut entries = serde_json::Deserializer::from_slice(rest).into_iter::<Segment>();
            let Some(Ok(segment)) = entries.next() else { break };
            list = rest[entries.byte_offset()..].trim_ascii_start();

            let (container, key) = split_path(&segment.name);
            let bucket =
                self.engine.buckets().segment_bucket(home, container).await?.ok_or(Error::Conflict)?;
            let object = self.object(&bucket, key, None).await?;
            let object = object.filter(|object| object.as_segment() == (segment.bytes, segment.hash.clone()));
            self.append_range(&mut head, &bucket, &object.ok_or(Error::Conflict)?, segment.part()).await?;
        }
        Ok(head)
    }
}

async fn append(head: &mut Vec<u8>, mut reader: ObjectReader) -> Result<()> {
    while let Some(bytes) = reader.next().await? {
        head.extend_from_slice(&bytes);
    }
    Ok(())
}

fn describe(
    bucket: &Bucket,
    key: &str,
    object: &Object,
    head: Vec<u8>,
    means: &'static str,
    cause: &ChangeContext,
) -> GuardedUpload {
    let sender = cause.notes.as_ref().and_then(|notes| notes.sender.get());
    let mut headers: Fields = sender.map(|sender| sender.headers.clone()).unwrap_or_default();
    // A form, a copy and a completion have other headers than the object that they make.
    headers.retain(|name, _| !name.starts_with("content-") && !name.starts_with("x-amz-meta-"));
    let text = |value: &[u8]| String::from_utf8_lossy(value).into_owned();
    headers.extend(object.attributes.headers.iter().map(|(name, value)| (name.clone(), text(value))));
    let metadata = object.attributes.metadata.iter();
    headers.extend(metadata.map(|(name, value)| (format!("x-amz-meta-{name}"), text(value))));
    GuardedUpload {
        subject: Subject::of_bucket(bucket),
        key: key.into(),
        size: object.sum().map_or(object.size, |sum| sum.size),
        head,
        headers,
        means,
        caller: cause.user.clone(),
        arn: sender.and_then(|sender| sender.arn.clone()),
        address: cause.address,
        request_id: cause.request_id.as_deref().unwrap_or_default().into(),
    }
}
