//! Large objects: manifests whose data is that of other objects, their segments.
//!
//! Segments lie in buckets of the manifest's owner, so one user pays for a whole download.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::{Deref, Range};
use std::sync::Arc;

use md5::{Digest, Md5};
use weirgate_model::swift::{self, Manifest, Segment, Sum};
use weirgate_model::{Bucket, Content, Encryption, KeySource, Object, Timestamp, bounds};

use super::{ListQuery, Listed, ObjectReader};
use crate::{DataKey, Engine, Error, Result};

/// What reading a large object takes in a bucket that holds its segments.
#[derive(Clone, Copy)]
pub enum Sought<'a> {
    Listing { prefix: &'a str },
    Segment { key: &'a str, object: &'a Object },
}

/// The protocol's answer to whether the reader may have it.
pub type MayRead<'a> = dyn Fn(&Bucket, Sought) -> bool + Sync + 'a;

/// An object with the size and the ETag that its readers see: its own, unless it is a manifest.
pub struct Whole<'a> {
    object: Cow<'a, Object>,
    /// `None` for an object that stands for itself.
    spans: Option<Vec<Span>>,
    /// Segments that had expired by then do not count.
    time: Timestamp,
}

impl<'a> Whole<'a> {
    /// The object's own data, even if it is a manifest.
    pub fn as_stored(object: &'a Object) -> Self {
        Self { object: Cow::Borrowed(object), spans: None, time: object.modified }
    }

    pub fn is_large(&self) -> bool {
        self.spans.is_some()
    }

    pub fn has_segments(&self) -> bool {
        self.spans.as_ref().is_some_and(|spans| !spans.is_empty())
    }
}

impl Deref for Whole<'_> {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.object
    }
}

/// A range of one object, with no more of its record than reading takes.
#[derive(Clone)]
pub(super) struct Span {
    content: Content,
    stored_size: u64,
    encryption: Option<Encryption>,
    /// The data is a static manifest, and `range` is of what that stands for.
    is_manifest: bool,
    range: Range<u64>,
}

impl Span {
    fn of(object: &Object) -> Self {
        Self {
            content: object.content,
            stored_size: object.size,
            encryption: object.attributes.encryption.clone(),
            is_manifest: object.sum().is_some(),
            range: 0..object.sum().map_or(object.size, |sum| sum.size),
        }
    }

    pub(super) async fn open(self, engine: Arc<Engine>) -> Result<ObjectReader> {
        let key = engine.data_key(self.encryption.as_ref(), None).await?;
        engine.read_content(self.content, self.stored_size, self.range, key).await
    }

    async fn segments(self, engine: &Arc<Engine>) -> Result<Vec<Segment>> {
        let mut reader = Self { range: 0..self.stored_size, ..self }.open(engine.clone()).await?;
        let mut json = Vec::new();
        while let Some(piece) = reader.next().await? {
            json.extend_from_slice(&piece);
        }
        serde_json::from_slice(&json).map_err(|_| Error::damaged("a manifest is not a list of segments"))
    }
}

/// Cuts a range out of parts that follow each other.
struct Cutter {
    wanted: Range<u64>,
    offset: u64,
}

impl Cutter {
    /// What is wanted of the next part, if anything.
    fn cut(&mut self, part: Range<u64>) -> Option<Range<u64>> {
        let within = |position: u64| (part.start + position.saturating_sub(self.offset)).min(part.end);
        let cut = within(self.wanted.start)..within(self.wanted.end);
        self.offset += part.end - part.start;
        (!cut.is_empty()).then_some(cut)
    }
}

impl Engine {
    pub async fn whole<'a>(
        &self,
        bucket: &Bucket,
        object: &'a Object,
        may_read: &MayRead<'_>,
    ) -> Result<Whole<'a>> {
        self.whole_at(bucket, object, self.now(), may_read).await
    }

    /// The same with the segments that have expired since `time`, as long as they are stored.
    pub async fn whole_at<'a>(
        &self,
        bucket: &Bucket,
        object: &'a Object,
        time: Timestamp,
        may_read: &MayRead<'_>,
    ) -> Result<Whole<'a>> {
        let (sum, spans) = match &object.attributes.manifest {
            None => return Ok(Whole::as_stored(object)),
            Some(Manifest::Static(sum)) => (*sum, vec![Span::of(object)]),
            Some(Manifest::Dynamic { container, prefix }) => {
                Box::pin(self.gather(bucket, container, prefix, time, may_read)).await?
            }
        };
        let object = Object { size: sum.size, etag: sum.etag(), checksum: None, ..object.clone() };
        Ok(Whole { object: Cow::Owned(object), spans: Some(spans), time })
    }

    /// As [`Engine::read`]. Every segment in `range` is found and checked first, but is opened only
    /// in its turn: deleting one before that fails the reader.
    pub async fn read_whole(
        self: &Arc<Self>,
        bucket: &Bucket,
        whole: &Whole<'_>,
        range: Range<u64>,
        key: Option<DataKey>,
        may_read: &MayRead<'_>,
    ) -> Result<ObjectReader> {
        match &whole.spans {
            None => self.read(whole, range, key).await,
            Some(spans) => {
                Ok(self.read_spans(Box::pin(self.resolve(bucket, spans, range, whole.time, may_read)).await?))
            }
        }
    }

    /// Whether the object is stored encrypted, or any segment that its data comes from.
    pub async fn has_encrypted_data(
        self: &Arc<Self>,
        bucket: &Bucket,
        whole: &Whole<'_>,
        may_read: &MayRead<'_>,
    ) -> Result<bool> {
        match &whole.spans {
            Some(spans) if whole.attributes.encryption.is_none() => {
                let plain =
                    Box::pin(self.resolve(bucket, spans, 0..whole.size, whole.time, may_read)).await?;
                Ok(spans.iter().chain(&plain).any(|span| span.encryption.is_some()))
            }
            _ => Ok(whole.attributes.encryption.is_some()),
        }
    }

    /// Fails unless every segment in `range` of a static manifest is there, and may be read.
    pub async fn check_segments(
        self: &Arc<Self>,
        home: &Bucket,
        manifest: &Object,
        range: Range<u64>,
        may_read: &MayRead<'_>,
    ) -> Result<()> {
        Box::pin(self.resolve(home, &[Span::of(manifest)], range, self.now(), may_read)).await.map(drop)
    }

    /// Fails unless every segment of a static manifest is stored, expired or not.
    pub async fn check_stored_segments(self: &Arc<Self>, home: &Bucket, manifest: &Object) -> Result<()> {
        let whole = self.whole_at(home, manifest, Timestamp::EPOCH, &|_, _| true).await?;
        self.read_whole(home, &whole, 0..whole.size, None, &|_, _| true).await.map(drop)
    }

    /// The entries of a static manifest; none for any other object.
    pub async fn segments_of(self: &Arc<Self>, object: &Object) -> Result<Vec<Segment>> {
        if object.sum().is_none() {
            return Ok(Vec::new());
        }
        Span::of(object).segments(self).await
    }

    /// The bucket that a manifest in `home` means by `container`.
    pub async fn segment_bucket(&self, home: &Bucket, container: &str) -> Result<Option<Arc<Bucket>>> {
        let address = swift::container_address(container, home.address.tenant())?;
        Ok(self.bucket(&address).await?.filter(|bucket| bucket.owner == home.owner))
    }

    async fn gather(
        &self,
        home: &Bucket,
        container: &str,
        prefix: &str,
        time: Timestamp,
        may_read: &MayRead<'_>,
    ) -> Result<(Sum, Vec<Span>)> {
        let bucket = self.segment_bucket(home, container).await?.ok_or(Error::NoSuchObject)?;
        if !may_read(&bucket, Sought::Listing { prefix }) {
            return Err(Error::SegmentsDenied);
        }
        let (mut spans, mut size, mut md5, mut allowed) = (Vec::new(), 0, Md5::new(), true);
        let add = |listed: Listed<Object>| {
            let Listed::Entry(key, object) = listed else { return };
            allowed &= may_read(&bucket, Sought::Segment { key, object: &object });
            let (bytes, hash) = object.as_segment();
            size += bytes;
            md5.update(hash);
            spans.push(Span::of(&object));
        };
        let query = ListQuery { prefix, limit: bounds::LARGE_OBJECT_SEGMENTS, ..ListQuery::default() };
        let page = self.list_current_at(&bucket, query, time, add).await?;
        match (allowed, page.next) {
            (false, _) => Err(Error::SegmentsDenied),
            (true, Some(_)) => Err(too_many_segments()),
            (true, None) => Ok((Sum { size, md5: md5.finalize().into(), segments: spans.len() }, spans)),
        }
    }

    /// The spans of plain data that make up `range`, in order.
    async fn resolve(
        self: &Arc<Self>,
        home: &Bucket,
        spans: &[Span],
        range: Range<u64>,
        time: Timestamp,
        may_read: &MayRead<'_>,
    ) -> Result<VecDeque<Span>> {
        let mut cutter = Cutter { wanted: range, offset: 0 };
        let cut = |span: &Span| Some(Span { range: cutter.cut(span.range.clone())?, ..span.clone() });
        let mut pending: VecDeque<_> = spans.iter().filter_map(cut).collect();
        let (mut plain, mut budget) = (VecDeque::new(), bounds::LARGE_OBJECT_SEGMENTS);
        while let Some(span) = pending.pop_front() {
            if span.encryption.as_ref().is_some_and(|by| by.source == KeySource::Customer) {
                return Err(Error::BrokenManifest("a segment is encrypted with a customer's key".into()));
            }
            if !span.is_manifest {
                plain.push_back(span);
                continue;
            }
            let (mut cutter, mut inner) = (Cutter { wanted: span.range.clone(), offset: 0 }, Vec::new());
            let segments = span.segments(self).await?;
            budget = budget.checked_sub(segments.len()).ok_or_else(too_many_segments)?;
            for segment in segments {
                if let Some(range) = cutter.cut(segment.part()) {
                    inner.push(Span { range, ..self.find_segment(home, &segment, time, may_read).await? });
                    tokio::task::consume_budget().await;
                }
            }
            inner.into_iter().rev().for_each(|span| pending.push_front(span));
        }
        Ok(plain)
    }

    async fn find_segment(
        &self,
        home: &Bucket,
        segment: &Segment,
        time: Timestamp,
        may_read: &MayRead<'_>,
    ) -> Result<Span> {
        let broken = |how| Error::BrokenManifest(format!("its segment {} {how}", segment.name));
        let (container, key) = swift::split_path(&segment.name);
        let bucket = self.segment_bucket(home, container).await?.ok_or_else(|| broken("is missing"))?;
        let stands = |object: &Object| !object.is_delete_marker() && !object.has_expired(time);
        let object =
            self.stored_current(&bucket, key).await?.filter(stands).ok_or_else(|| broken("is missing"))?;
        if !may_read(&bucket, Sought::Segment { key, object: &object }) {
            return Err(Error::SegmentsDenied);
        }
        let (bytes, hash) = object.as_segment();
        if (bytes, &hash) != (segment.bytes, &segment.hash) {
            return Err(broken("has changed"));
        }
        Ok(Span::of(&object))
    }
}

fn too_many_segments() -> Error {
    Error::BrokenManifest(format!("it has more than {} segments", bounds::LARGE_OBJECT_SEGMENTS))
}
