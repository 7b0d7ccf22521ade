//! The segments of a dynamic manifest. Only a digest of each page is kept, by which a second listing is known
//! to find the very versions that the first one did.

use std::sync::Arc;

use md5::{Digest, Md5};
use weirgate_model::swift::Sum;
use weirgate_model::{Bucket, Object, Timestamp, bounds};

use super::segment_walk::{Span, too_many_segments};
use super::{ListQuery, Listed, MayRead, ReadTarget};
use crate::{Engine, Error, Result};

const PAGE: usize = 1000;

pub(super) struct Listing {
    bucket: Arc<Bucket>,
    prefix: String,
    time: Timestamp,
    pages: Vec<Page>,
}

struct Page {
    after: String,
    count: usize,
    size: u64,
    versions: [u8; 16],
    /// Whatever is written afterwards has a higher sequence.
    newest: u64,
}

impl Listing {
    pub async fn take(
        engine: &Engine,
        bucket: Arc<Bucket>,
        prefix: &str,
        time: Timestamp,
        may_read: &MayRead<'_>,
    ) -> Result<(Sum, Self)> {
        if !may_read(&bucket, ReadTarget::Listing { prefix }) {
            return Err(Error::SegmentsDenied);
        }
        let mut listing = Self { bucket, prefix: prefix.into(), time, pages: Vec::new() };
        let mut md5 = Md5::new();
        let mut segments = 0;
        let mut next = Some(String::new());
        while let Some(after) = next {
            if segments >= bounds::LARGE_OBJECT_SEGMENTS {
                return Err(too_many_segments());
            }
            let mut allowed = true;
            let add = |key: &str, object: &Object| {
                allowed &= may_read(&listing.bucket, ReadTarget::Segment { key, object });
                md5.update(object.as_segment().1);
            };
            let page;
            (page, next) = listing.list(engine, after, PAGE, add).await?;
            if !allowed {
                return Err(Error::SegmentsDenied);
            }
            segments += page.count;
            listing.pages.extend(Some(page).filter(|page| page.count > 0));
            tokio::task::consume_budget().await;
        }
        let size = listing.pages.iter().map(|page| page.size).sum();
        Ok((Sum { size, md5: md5.finalize().into(), segments }, listing))
    }

    pub fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    /// The bytes that a page stands for; `None` after the last.
    pub fn size_of(&self, page: usize) -> Option<u64> {
        self.pages.get(page).map(|page| page.size)
    }

    pub async fn spans(&self, engine: &Engine, page: usize) -> Result<Vec<Span>> {
        let before = &self.pages[page];
        let mut spans = Vec::new();
        let mut versions = Md5::new();
        let mut next = Some(before.after.clone());
        while let Some(after) = next.filter(|_| spans.len() < before.count) {
            let wanted = before.count - spans.len();
            let add = |_: &str, object: &Object| {
                if object.sequence <= before.newest {
                    versions.update(object.sequence.to_le_bytes());
                    spans.push(Span::of(object));
                }
            };
            next = self.list(engine, after, wanted, add).await?.1;
        }
        if <[u8; 16]>::from(versions.finalize()) == before.versions {
            Ok(spans)
        } else {
            Err(Error::DataGone)
        }
    }

    /// Also gives where the next page starts, if there is one.
    async fn list(
        &self,
        engine: &Engine,
        after: String,
        limit: usize,
        mut visit: impl FnMut(&str, &Object) + Send,
    ) -> Result<(Page, Option<String>)> {
        let mut size = 0;
        let mut newest = 0;
        let mut versions = Md5::new();
        let add = |listed: Listed<Object>| {
            let Listed::Entry(key, object) = listed else { return };
            size += object.sum().map_or(object.size, |sum| sum.size);
            versions.update(object.sequence.to_le_bytes());
            newest = newest.max(object.sequence);
            visit(key, &object);
        };
        let query = ListQuery { prefix: &self.prefix, after: &after, limit, ..ListQuery::default() };
        let listed = engine.objects().list_current_at(&self.bucket, query, self.time, add).await?;
        Ok((
            Page { after, count: listed.count, size, newest, versions: versions.finalize().into() },
            listed.next,
        ))
    }
}
