//! Goes through the segments of a large object, in memory that does not grow with their number.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::Semaphore;
use weirgate_model::swift::{self, Segment};
use weirgate_model::{Bucket, Content, Encryption, KeySource, Object, Timestamp, UserId, bounds};

use super::segment_listing::Listing;
use super::{MayRead, ObjectReader, ReadTarget};
use crate::{Engine, Error, Result};

/// Once the manifests within one take this much, its own entries are dropped, and read again later.
const NESTED_BYTES: usize = 512 << 10;
/// What an entry takes beside its name.
const ENTRY_BYTES: usize = 128;

/// A manifest's JSON may have megabytes, so only a few are held at once.
static PARSING: Semaphore = Semaphore::const_new(8);

pub(super) enum Layout {
    Static(Span),
    Dynamic(Arc<Listing>),
}

/// A range of one object, with no more of its record than reading takes.
#[derive(Clone)]
pub(super) struct Span {
    content: Content,
    stored_size: u64,
    encryption: Option<Box<Encryption>>,
    /// The data is a static manifest, and `range` is of what that stands for.
    is_manifest: bool,
    range: Range<u64>,
}

impl Span {
    pub fn of(object: &Object) -> Self {
        Self {
            content: object.content,
            stored_size: object.size,
            encryption: object.attributes.encryption.clone().map(Box::new),
            is_manifest: object.sum().is_some(),
            range: 0..object.sum().map_or(object.size, |sum| sum.size),
        }
    }

    pub fn is_encrypted(&self) -> bool {
        self.encryption.is_some()
    }

    pub async fn open(self, engine: &Engine) -> Result<ObjectReader> {
        let key = engine.crypto().data_key(self.encryption.as_deref(), None).await?;
        engine.objects().read_content(self.content, self.stored_size, self.range, key).await
    }

    pub async fn segments(self, engine: &Engine) -> Result<Vec<Segment>> {
        let size = self.stored_size;
        let mut reader = Self { range: 0..size, ..self }.open(engine).await?;
        let _turn = PARSING.acquire().await;
        let mut json = Vec::with_capacity(size as usize);
        while let Some(piece) = reader.next_of_pieces().await? {
            json.extend_from_slice(&piece);
        }
        serde_json::from_slice(&json).map_err(|_| Error::damaged("a manifest is not a list of segments"))
    }
}

/// The segments that a reader has yet to open.
pub(super) enum Following {
    Known(VecDeque<Span>),
    Walk(Box<SegmentWalk>),
}

impl Default for Following {
    fn default() -> Self {
        Self::Known(VecDeque::new())
    }
}

impl Following {
    /// An earlier walk has checked the reader's rights, and this one finds the same data or fails.
    pub fn next<'f>(&'f mut self, engine: &'f Engine) -> BoxFuture<'f, Result<Option<Span>>> {
        Box::pin(async move {
            match self {
                Self::Known(spans) => Ok(spans.pop_front()),
                Self::Walk(walk) => Box::pin(walk.next(engine, &|_, _| true)).await,
            }
        })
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

/// What is wanted of a static manifest's segment.
struct Entry {
    name: String,
    hash: String,
    bytes: u64,
    range: Range<u64>,
}

/// A static manifest that is being gone through.
struct Frame {
    manifest: Span,
    done: usize,
    /// The last is the next. `None` if they have to be read.
    entries: Option<Vec<Entry>>,
    weight: usize,
}

pub(super) struct SegmentWalk {
    owner: UserId,
    tenant: String,
    time: Timestamp,
    /// With its next page.
    listing: Option<(Arc<Listing>, usize, Cutter)>,
    outermost: VecDeque<Span>,
    frames: Vec<Frame>,
    budget: usize,
}

impl SegmentWalk {
    pub fn new(home: &Bucket, layout: &Layout, range: Range<u64>, time: Timestamp) -> Self {
        let mut walk = Self {
            owner: home.owner.clone(),
            tenant: home.address.tenant().into(),
            time,
            listing: None,
            outermost: VecDeque::new(),
            frames: Vec::new(),
            budget: bounds::LARGE_OBJECT_SEGMENTS,
        };
        match layout {
            Layout::Static(span) => {
                walk.outermost.extend((!range.is_empty()).then(|| Span { range, ..span.clone() }))
            }
            Layout::Dynamic(listing) => {
                walk.listing = Some((listing.clone(), 0, Cutter { wanted: range, offset: 0 }))
            }
        }
        walk
    }

    pub async fn visit_all(
        mut self,
        engine: &Engine,
        may_read: &MayRead<'_>,
        mut visit: impl FnMut(Span),
    ) -> Result<()> {
        while let Some(span) = self.next(engine, may_read).await? {
            visit(span);
        }
        Ok(())
    }

    /// The next span of plain data.
    fn next<'f>(
        &'f mut self,
        engine: &'f Engine,
        may_read: &'f MayRead<'f>,
    ) -> BoxFuture<'f, Result<Option<Span>>> {
        Box::pin(async move {
            loop {
                tokio::task::consume_budget().await;
                let span = match self.next_entry(engine).await? {
                    Some(entry) => Some(self.find(engine, entry, may_read).await?),
                    None => self.next_outermost(engine).await?,
                };
                let Some(span) = span else { return Ok(None) };
                if span.encryption.as_ref().is_some_and(|by| by.source == KeySource::Customer) {
                    return Err(Error::BrokenManifest("a segment is encrypted with a customer's key".into()));
                }
                if !span.is_manifest {
                    return Ok(Some(span));
                }
                self.frames.push(Frame { manifest: span, done: 0, entries: None, weight: 0 });
            }
        })
    }

    async fn next_outermost(&mut self, engine: &Engine) -> Result<Option<Span>> {
        while self.outermost.is_empty()
            && let Some((listing, page, cutter)) = &mut self.listing
            && let Some(size) = listing.size_of(*page)
        {
            if let Some(wanted) = cutter.cut(0..size) {
                let mut within = Cutter { wanted, offset: 0 };
                let cut = |span: Span| Some(Span { range: within.cut(span.range.clone())?, ..span });
                self.outermost = listing.spans(engine, *page).await?.into_iter().filter_map(cut).collect();
            }
            *page += 1;
        }
        Ok(self.outermost.pop_front())
    }

    async fn next_entry(&mut self, engine: &Engine) -> Result<Option<Entry>> {
        while let Some(frame) = self.frames.last_mut() {
            let Some(entries) = &mut frame.entries else {
                let listed = frame.load(engine).await?;
                if frame.done == 0 {
                    self.budget = self.budget.checked_sub(listed).ok_or_else(too_many_segments)?;
                }
                self.shed_outer_frames();
                continue;
            };
            let entry = entries.pop();
            frame.done += 1;
            if entries.is_empty() {
                self.frames.pop();
            }
            if entry.is_some() {
                return Ok(entry);
            }
        }
        Ok(None)
    }

    fn shed_outer_frames(&mut self) {
        let mut within = 0;
        for frame in self.frames.iter_mut().rev().take_while(|frame| frame.entries.is_some()) {
            if within > NESTED_BYTES {
                frame.entries = None;
            }
            within += frame.weight;
        }
    }

    async fn find(&self, engine: &Engine, entry: Entry, may_read: &MayRead<'_>) -> Result<Span> {
        let broken = |how| Error::BrokenManifest(format!("its segment {} {how}", entry.name));
        let (container, key) = swift::split_path(&entry.name);
        let bucket = engine.buckets().segment_bucket_of(&self.owner, &self.tenant, container).await?;
        let bucket = bucket.ok_or_else(|| broken("is missing"))?;
        let stands = |object: &Object| !object.is_delete_marker() && !object.has_expired(self.time);
        let object = engine.outbox().stored_current(&bucket, key).await?.filter(stands);
        let object = object.ok_or_else(|| broken("is missing"))?;
        if !may_read(&bucket, ReadTarget::Segment { key, object: &object }) {
            return Err(Error::SegmentsDenied);
        }
        let (bytes, hash) = object.as_segment();
        if (bytes, &hash) != (entry.bytes, &entry.hash) {
            return Err(broken("has changed"));
        }
        Ok(Span { range: entry.range, ..Span::of(&object) })
    }
}

impl Frame {
    /// Answers with how many segments the manifest lists.
    async fn load(&mut self, engine: &Engine) -> Result<usize> {
        let segments = self.manifest.clone().segments(engine).await?;
        let listed = segments.len();
        let mut cutter = Cutter { wanted: self.manifest.range.clone(), offset: 0 };
        let cut = |segment: Segment| {
            let range = cutter.cut(segment.part())?;
            Some(Entry { name: segment.name, hash: segment.hash, bytes: segment.bytes, range })
        };
        let mut entries = Vec::from_iter(segments.into_iter().filter_map(cut).skip(self.done));
        entries.reverse();
        entries.shrink_to_fit();
        self.weight = entries.iter().map(|entry| ENTRY_BYTES + entry.name.len()).sum();
        self.entries = Some(entries);
        Ok(listed)
    }
}

pub(super) fn too_many_segments() -> Error {
    Error::BrokenManifest(format!("it has more than {} segments", bounds::LARGE_OBJECT_SEGMENTS))
}
