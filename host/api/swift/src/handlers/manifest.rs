//! Checking the manifests that clients upload. A writer may name only segments that they may read, or
//! the owner's temporary URL for the manifest would hand out what the writer could not have.

use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};
use weirgate_api::{Code, Result, range};
use weirgate_auth::{AuthRequest, query};
use weirgate_engine::Error::SegmentsDenied;
use weirgate_engine::ReadTarget;
use weirgate_model::swift::{self, Manifest, Segment, Sum};
use weirgate_model::{Attributes, Bucket, Content, ETag, Invalid, Object, Operation, bounds};

use super::attributes::{self, MANIFEST};
use crate::request::ROOT;
use crate::{Authorized, reply};

/// The manifest in `X-Object-Manifest`, if the request has one.
pub async fn dynamic(call: &Authorized<'_>) -> Result<Option<Manifest>> {
    let Some(header) = call.request.given(MANIFEST) else { return Ok(None) };
    let path = query::decode(header)?;
    let named = path.trim_start_matches('/').split_once('/');
    let (container, prefix) = named.ok_or_else(|| Invalid(format!("{MANIFEST} must be CONTAINER/PREFIX")))?;
    checked_dynamic(call, container, prefix).await.map(Some)
}

pub async fn checked_dynamic(call: &Authorized<'_>, container: &str, prefix: &str) -> Result<Manifest> {
    Invalid::unless(prefix.len() <= bounds::KEY_BYTES, || {
        format!("a manifest's prefix may have at most {} bytes", bounds::KEY_BYTES)
    })?;
    let home = call.bucket()?;
    let address = swift::container_address(container, home.address.tenant())?;
    let is_owner = call.caller.is(&home.owner) && call.caller.temporary().is_none();
    let allowed = match call.engine.buckets().bucket(&address).await? {
        Some(bucket) => {
            // Replication reads the segments in the owner's name, so listing them is not enough.
            let any = call.engine.objects().draft_object(Content::Empty, Default::default());
            let needs = [ReadTarget::Listing { prefix }, ReadTarget::Segment { key: prefix, object: &any }];
            bucket.owner == home.owner
                && needs.into_iter().all(|read_target| call.authorizer().may_read(&bucket, read_target))
                && ((is_owner && call.controls(&home.owner)) || call.may_read_all(&bucket, prefix))
        }
        // The segments may come later.
        None => {
            is_owner
                && AuthRequest::new(call.caller, Operation::GetObject, None, call.engine.now()).key_suffices()
        }
    };
    if !allowed {
        return Err(Code::AccessDenied.because(
            "segments must be in a container of this account, where you may list the prefix and read \
             all under it, with no Deny or condition in the way",
        ));
    }
    Ok(Manifest::Dynamic { container: container.into(), prefix: prefix.into() })
}

/// Whether a dynamic manifest of this writer is to take data from under its prefix only. A static manifest
/// there could name any other key, now or later.
pub async fn needs_confining(call: &Authorized<'_>, manifest: Option<&Manifest>) -> Result<bool> {
    let home = call.bucket()?;
    if !matches!(manifest, Some(Manifest::Dynamic { .. })) || call.controls(&home.owner) {
        return Ok(false);
    }
    let attributes =
        Attributes { manifest: manifest.cloned(), confined_to_prefix: true, ..Attributes::default() };
    let draft = call.engine.objects().draft_object(Content::Empty, attributes);
    let may_read = |bucket: &Bucket, read_target: ReadTarget| call.authorizer().may_read(bucket, read_target);
    // Whatever else is wrong with the segments may be fixed before the object is read.
    if let Ok(whole) = call.engine.objects().whole(home, &draft, &may_read).await
        && let Err(SegmentsDenied) =
            call.engine.objects().read_whole(home, &whole, 0..whole.size, None, &may_read).await
    {
        return Err(Code::AccessDenied.because(
            "a static large object under the prefix has segments outside it, which only the owner may name",
        ));
    }
    Ok(call.engine.format().in_use().await? >= 2)
}

/// What protects a version would cover the manifest alone, and leave its data open to change.
pub fn check_home(bucket: &Bucket) -> Result<()> {
    if bucket.lock.is_some() || bucket.needs_mfa() {
        return Err(Code::InvalidBucketState.because(
            "a container with object lock or MFA delete takes no manifest, since neither protects its segments",
        ));
    }
    Ok(())
}

/// One entry of a static manifest, as a client writes it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    path: String,
    etag: Option<String>,
    size_bytes: Option<Size>,
    #[serde(skip_serializing_if = "Option::is_none")]
    range: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Size {
    Number(u64),
    Text(String),
}

/// The manifest of a static large object, as JSON.
pub async fn show(call: &Authorized<'_>, object: &Object) -> weirgate_engine::Result<Vec<u8>> {
    let mut segments = call.engine.objects().segments_of(object).await?;
    // Clients delete what a manifest names, so parts get names in a container that cannot exist.
    let part = |number, etag: ETag, bytes, modified| Segment {
        name: format!("{ROOT}/parts/{number}"),
        hash: etag.to_string(),
        bytes,
        content_type: attributes::content_type(&object.attributes).into(),
        last_modified: reply::listed_time(modified),
        range: None,
        sub_slo: false,
    };
    let parts = call.engine.objects().parts_of(object).await?;
    segments.extend(parts.iter().map(|each| part(each.number, each.etag, each.size, each.modified)));
    Ok(match call.request.parameter("format") {
        Some("raw") => as_uploaded(segments),
        _ => serde_json::json!(segments).to_string().into_bytes(),
    })
}

/// A stored manifest, in the form that uploads it again.
pub fn as_uploaded(segments: Vec<Segment>) -> Vec<u8> {
    let entry = |Segment { name, hash, bytes, range, .. }| {
        serde_json::json!(Entry {
            path: name,
            etag: Some(hash),
            size_bytes: Some(Size::Number(bytes)),
            range
        })
    };
    serde_json::Value::from_iter(segments.into_iter().map(entry)).to_string().into_bytes()
}

/// Holds an uploaded static manifest against its segments. Gives its sum, and the data to store.
pub async fn checked_static(call: &Authorized<'_>, body: &[u8]) -> Result<(Sum, Vec<u8>)> {
    let entries: Vec<Entry> = serde_json::from_slice(body).map_err(|error| {
        Invalid(format!("a manifest is a JSON array of {{path, etag, size_bytes, range}}: {error}"))
    })?;
    Invalid::unless(!entries.is_empty(), || "a manifest needs at least one segment".into())?;
    let too_large =
        |most: u64, of| Code::EntityTooLarge.because(format!("a manifest may have at most {most} {of}"));
    if entries.len() > bounds::MANIFEST_SEGMENTS {
        return Err(too_large(bounds::MANIFEST_SEGMENTS as u64, "segments"));
    }
    let mut stored = Vec::new();
    let mut md5 = Md5::new();
    let mut size = 0;
    let mut segments = entries.len();
    let mut nested = Vec::new();
    for mut entry in entries {
        let object = find(call, &entry.path).await?;
        if is_md5_behind_keyed_etag(call, entry.etag.as_deref(), &object).await? {
            entry.etag = None;
        }
        let segment = entry.check(&object)?;
        md5.update(&segment.hash);
        segment.range.iter().for_each(|range| md5.update(format!(":{range};")));
        size += segment.part().end - segment.part().start;
        segments += object.sum().map_or(0, |sum| sum.segments);
        stored.push(serde_json::json!(segment));
        nested.extend(segment.sub_slo.then(|| (object, segment.part())));
        tokio::task::consume_budget().await;
    }
    if size > bounds::OBJECT_BYTES {
        return Err(too_large(bounds::OBJECT_BYTES, "bytes in its segments"));
    }
    if segments > bounds::LARGE_OBJECT_SEGMENTS {
        return Err(too_large(bounds::LARGE_OBJECT_SEGMENTS as u64, "segments, with those that it nests"));
    }
    let may_read = |bucket: &Bucket, read_target: ReadTarget| call.authorizer().may_read(bucket, read_target);
    for (manifest, part) in nested {
        call.engine
            .objects()
            .check_segments(call.bucket()?, &manifest, part, call.engine.now(), &may_read)
            .await?;
    }
    let json = serde_json::Value::from(stored).to_string().into_bytes();
    if json.len() > bounds::SWIFT_BODY_BYTES {
        return Err(too_large(bounds::SWIFT_BODY_BYTES as u64, "bytes once it is filled in"));
    }
    Ok((Sum { size, md5: md5.finalize().into(), segments }, json))
}

/// Clients name a segment by the MD5 that its upload was answered with.
async fn is_md5_behind_keyed_etag(
    call: &Authorized<'_>,
    given: Option<&str>,
    object: &Object,
) -> Result<bool> {
    let encryption = object.attributes.managed_etag_encryption();
    let md5 = given.and_then(|text| hex::decode(text.trim_matches('"')).ok()?.try_into().ok());
    let Some(md5) = md5.filter(|_| object.sum().is_none()) else { return Ok(false) };
    Ok(call
        .engine
        .crypto()
        .data_key(encryption, None)
        .await?
        .is_some_and(|key| key.etag_of(md5) == object.etag.md5))
}

fn refuse(path: &str, why: &str) -> Invalid {
    Invalid(format!("the segment {path:.1300} {why}"))
}

async fn find(call: &Authorized<'_>, path: &str) -> Result<Object> {
    let home = call.bucket()?;
    let (container, key) = swift::split_path(path);
    let missing = || refuse(path, "is not in this account, or is not yours to read");
    let bucket = call.engine.buckets().segment_bucket(home, container).await?.ok_or_else(missing)?;
    if (bucket.id, key) == (home.id, call.key()?.as_str()) {
        return Err(refuse(path, "would be replaced by this manifest").into());
    }
    let readable = |object: &Object| call.authorizer().may_read(&bucket, ReadTarget::Segment { key, object });
    Ok(call.current(&bucket, key).await?.filter(readable).ok_or_else(missing)?)
}

impl Entry {
    fn check(self, object: &Object) -> Result<Segment, Invalid> {
        let (bytes, hash) = object.as_segment();
        let etag = self.etag.as_deref().map(|etag| etag.trim_matches('"')).filter(|etag| !etag.is_empty());
        if etag.is_some_and(|etag| !etag.eq_ignore_ascii_case(&hash) && !object.etag.is(etag)) {
            return Err(refuse(&self.path, &format!("has another ETag: {hash}")));
        }
        let size_differs = |size: &Size| match size {
            Size::Number(number) => *number != bytes,
            Size::Text(text) => text.parse() != Ok(bytes),
        };
        if self.size_bytes.as_ref().is_some_and(size_differs) {
            return Err(refuse(&self.path, &format!("has another size: {bytes}")));
        }
        let part = |range: &String| {
            let part = range::parse_range(&format!("bytes={range}"), bytes).ok().flatten();
            part.ok_or_else(|| refuse(&self.path, "does not hold the range that is given"))
        };
        let part = self.range.as_ref().map(part).transpose()?.filter(|part| *part != (0..bytes));
        Ok(Segment {
            name: format!("/{}", self.path.trim_start_matches('/')),
            hash,
            bytes,
            content_type: attributes::content_type(&object.attributes).into(),
            last_modified: reply::listed_time(object.modified),
            range: part.map(|part| format!("{}-{}", part.start, part.end - 1)),
            sub_slo: object.sum().is_some(),
        })
    }
}
