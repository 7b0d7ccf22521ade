//! Data: every block of every version and unfinished upload passes its checksum. No key is needed.

use std::ops::Range;

use futures_util::future::join_all;
use weirgate_engine::Result;
use weirgate_engine::raw::encrypted_size;
use weirgate_engine::raw::keys;
use weirgate_model::{
    Attributes, BlobId, Content, Object, ObjectHead, Part, PartList, Record, Superseded, Upload, VersionId,
};
use weirgate_store::{Key, Space};

use super::{Checker, Checks, Finding, Kind, unless_damaged};
use crate::damage::describe;

/// Blobs that are read side by side.
const AT_ONCE: usize = 8;

/// Stored bytes of one blob.
pub struct Extent {
    /// The record that names it.
    pub holder: Key,
    pub version: Option<VersionId>,
    pub part: Option<u16>,
    pub blob: BlobId,
    pub range: Range<u64>,
}

impl Checker<'_> {
    /// The whole of each blob that a record holds, in order.
    pub async fn extents(&self, key: &Key, value: &[u8]) -> Result<Vec<Extent>> {
        let extent = |attributes: &Attributes, version, part, blob, size| {
            let stored = if attributes.encryption.is_some() { encrypted_size(size) } else { size };
            Extent { holder: key.clone(), version, part, blob, range: 0..stored }
        };
        let of_parts = |attributes: &Attributes, version, parts: Vec<Part>| {
            let of_part =
                |part: Part| Some(extent(attributes, version, Some(part.number), part.blob?, part.size));
            parts.into_iter().filter_map(of_part).collect::<Vec<_>>()
        };
        let object = match key.space() {
            Some(Space::Object) => ObjectHead::decode(value)?.current,
            Some(Space::Superseded) => Superseded::decode(value)?.object,
            Some(Space::Upload) => {
                let upload = Upload::decode(value)?;
                let parts = self.snapshot.all(keys::parts(upload.id).range()).await?;
                return Ok(of_parts(&upload.attributes, None, parts));
            }
            _ => return Ok(Vec::new()),
        };
        let version = Some(object.version());
        Ok(match object.content {
            Content::Blob(blob) => vec![extent(&object.attributes, version, None, blob, object.size)],
            Content::Parts(upload) => {
                let list = self.snapshot.record::<PartList>(&keys::part_list(upload)).await?;
                of_parts(&object.attributes, version, list.map(|list| list.0).unwrap_or_default())
            }
            Content::DeleteMarker | Content::Empty => Vec::new(),
        })
    }

    /// An object in parts has their list, which adds up to its size.
    pub async fn parts_of(&mut self, key: &Key, object: &Object) -> Result<()> {
        let Content::Parts(upload) = object.content else { return Ok(()) };
        let list = self.snapshot.record::<PartList>(&keys::part_list(upload)).await;
        let fault = match unless_damaged(list.map_err(Into::into))? {
            Some(Some(list)) if list.0.iter().map(|part| part.size).sum::<u64>() == object.size => {
                return Ok(());
            }
            Some(Some(_)) => "does not add up to its size",
            Some(None) => "is missing",
            None => "is damaged",
        };
        let finding = Finding::new(Kind::Data, format!("the list of its parts {fault}"));
        let finding =
            self.name(key, Finding { version: Some(object.version().to_string()), ..finding }).await?;
        self.findings.push(finding);
        Ok(())
    }
}

impl Checks {
    /// Gives at most one finding for each holder.
    pub(crate) async fn verify(&self, extents: &[Extent]) -> Result<Vec<(Key, Finding)>> {
        let mut faults = Vec::new();
        for some in extents.chunks(AT_ONCE) {
            let reads: Vec<_> = some.iter().map(|extent| self.read_through(extent)).collect();
            for (extent, outcome) in some.iter().zip(join_all(reads).await) {
                match outcome {
                    Err(error) if error.is_damage() => faults.push((extent, error)),
                    outcome => outcome?,
                }
            }
        }
        let mut findings: Vec<(Key, Finding)> = Vec::new();
        if faults.is_empty() {
            return Ok(findings);
        }
        // A blob is deleted only after its record has let go of it. So if that still holds it, the fault is real.
        let mut checker = Checker::begin(&self.engine).await?;
        for (Extent { holder, version, part, blob, .. }, error) in faults {
            if findings.last().is_some_and(|(last, _)| last == holder) {
                continue;
            }
            let entry = unless_damaged(checker.snapshot.get(holder).await.map_err(Into::into))?;
            let Some(entry) = entry.flatten() else { continue };
            if checker.extents(holder, &entry.value).await?.iter().any(|extent| extent.blob == *blob) {
                let part = part.map(|number| format!("part {number}: ")).unwrap_or_default();
                let finding = Finding::new(Kind::Data, format!("{part}{}", describe(*blob, &error)));
                let finding = Finding { version: version.map(|version| version.to_string()), ..finding };
                findings.push((holder.clone(), checker.name(holder, finding).await?));
            }
        }
        Ok(findings)
    }

    async fn read_through(&self, extent: &Extent) -> weirgate_store::Result<()> {
        let mut reader = self.engine.raw().blobs().reader(extent.blob, extent.range.clone()).await?;
        while reader.next().await?.is_some() {
            tokio::task::yield_now().await;
        }
        Ok(())
    }
}
