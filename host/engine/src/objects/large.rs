//! Large objects: manifests whose data is that of other objects, their segments.
//!
//! Segments lie in buckets of the manifest's owner, so one user pays for a whole download.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::{Deref, Range};

use weirgate_model::swift::{Manifest, Segment};
use weirgate_model::{Bucket, Object, Timestamp};

use super::segment_listing::Listing;
use super::segment_walk::{Following, Layout, SegmentWalk, Span};
use super::{ObjectReader, Objects};
use crate::{DataKey, Error, Result};

/// A reader remembers this many segments. It looks up any more a second time, as it comes to them.
const KEPT_SPANS: usize = 1000;

/// What reading a large object takes in a bucket that holds its segments.
#[derive(Clone, Copy)]
pub enum ReadTarget<'a> {
    Listing { prefix: &'a str },
    Segment { key: &'a str, object: &'a Object },
}

/// The protocol's answer to whether the reader may have it.
pub type MayRead<'a> = dyn Fn(&Bucket, ReadTarget) -> bool + Sync + 'a;

/// An object with the size and the ETag that its readers see: its own, unless it is a manifest.
pub struct Whole<'a> {
    object: Cow<'a, Object>,
    /// `None` for an object that stands for itself.
    layout: Option<Layout>,
    /// Segments that had expired by then do not count.
    time: Timestamp,
}

impl<'a> Whole<'a> {
    /// The object's own data, even if it is a manifest.
    pub fn as_stored(object: &'a Object) -> Self {
        Self { object: Cow::Borrowed(object), layout: None, time: object.modified }
    }

    pub fn is_large(&self) -> bool {
        self.layout.is_some()
    }

    pub fn has_segments(&self) -> bool {
        matches!(&self.layout, Some(Layout::Static(_)))
            || matches!(&self.layout, Some(Layout::Dynamic(listing)) if !listing.is_empty())
    }
}

impl Deref for Whole<'_> {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.object
    }
}

impl Objects<'_> {
    pub async fn whole<'a>(
        self,
        bucket: &Bucket,
        object: &'a Object,
        may_read: &MayRead<'_>,
    ) -> Result<Whole<'a>> {
        self.whole_at(bucket, object, self.engine.now(), may_read).await
    }

    /// The same with the segments that have expired since `time`, as long as they are stored.
    pub async fn whole_at<'a>(
        self,
        bucket: &Bucket,
        object: &'a Object,
        time: Timestamp,
        may_read: &MayRead<'_>,
    ) -> Result<Whole<'a>> {
        let (sum, layout) = match &object.attributes.manifest {
            None => return Ok(Whole::as_stored(object)),
            Some(Manifest::Static(sum)) => (*sum, Layout::Static(Span::of(object))),
            Some(Manifest::Dynamic { container, prefix }) => {
                let segments = self.engine.buckets().segment_bucket(bucket, container).await?;
                let segments = segments.ok_or(Error::NoSuchObject)?;
                let (sum, listing) =
                    Box::pin(Listing::take(self.engine, segments, prefix, time, may_read)).await?;
                (sum, Layout::Dynamic(listing.into()))
            }
        };
        let object = Object { size: sum.size, etag: sum.etag(), checksum: None, ..object.clone() };
        Ok(Whole { object: Cow::Owned(object), layout: Some(layout), time })
    }

    /// As [`Objects::read`]. Every segment in `range` is found and checked first, but is opened only
    /// in its turn: deleting one before that fails the reader.
    pub async fn read_whole(
        self,
        bucket: &Bucket,
        whole: &Whole<'_>,
        range: Range<u64>,
        key: Option<DataKey>,
        may_read: &MayRead<'_>,
    ) -> Result<ObjectReader> {
        let Some(layout) = &whole.layout else { return self.read(whole, range, key).await };
        let may_read = &|of: &Bucket, target: ReadTarget| {
            let (ReadTarget::Segment { key, .. } | ReadTarget::Listing { prefix: key }) = target;
            whole.may_have_segment(&bucket.address, &of.address, key) && may_read(of, target)
        };
        let walk = || SegmentWalk::new(bucket, layout, range.clone(), whole.time);
        let mut kept = VecDeque::new();
        let keep = |span| kept.extend((kept.len() <= KEPT_SPANS).then_some(span));
        Box::pin(walk().visit_all(self.engine, may_read, keep)).await?;
        Ok(self.read_spans(if kept.len() > KEPT_SPANS {
            Following::Walk(walk().into())
        } else {
            Following::Known(kept)
        }))
    }

    /// Whether the object is stored encrypted, or any segment that its data comes from.
    pub async fn has_encrypted_data(
        self,
        bucket: &Bucket,
        whole: &Whole<'_>,
        may_read: &MayRead<'_>,
    ) -> Result<bool> {
        let mut found = whole.attributes.encryption.is_some();
        if let Some(layout) = whole.layout.as_ref().filter(|_| !found) {
            let walk = SegmentWalk::new(bucket, layout, 0..whole.size, whole.time);
            Box::pin(walk.visit_all(self.engine, may_read, |span| found |= span.is_encrypted())).await?;
        }
        Ok(found)
    }

    /// Fails unless every segment in `range` of a static manifest is there, and may be read. Segments that
    /// had expired by `time` count as missing.
    pub async fn check_segments(
        self,
        home: &Bucket,
        manifest: &Object,
        range: Range<u64>,
        time: Timestamp,
        may_read: &MayRead<'_>,
    ) -> Result<()> {
        let walk = SegmentWalk::new(home, &Layout::Static(Span::of(manifest)), range, time);
        Box::pin(walk.visit_all(self.engine, may_read, drop)).await
    }

    /// The entries of a static manifest; none for any other object.
    pub async fn segments_of(self, object: &Object) -> Result<Vec<Segment>> {
        if object.sum().is_none() {
            return Ok(Vec::new());
        }
        Span::of(object).segments(self.engine).await
    }
}
