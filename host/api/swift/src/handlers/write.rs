//! Uploading, copying, changing and deleting an object. What is written belongs to the container's owner.

use http::StatusCode;
use http::header::ETAG;
use percent_encoding::utf8_percent_encode;
use weirgate_api::reply::{ReplyExt, empty};
use weirgate_api::transfer::{self, ATTEMPTS};
use weirgate_api::{Code, Payload, Reply, Result, content, range};
use weirgate_auth::query::PATH;
use weirgate_engine::Error::{DataGone, Locked, NoSuchObject};
use weirgate_engine::{Condition, Deletion, KeyChoice, Plan, Received, UploadWriter};
use weirgate_model::swift::Manifest;
use weirgate_model::{
    Attributes, Bucket, InnerId, Invalid, KeySource, Object, Operation, Versioning, bounds,
};

use super::attributes::{self, MANIFEST};
use super::get::View;
use super::{heartbeat, manifest};
use crate::Authorized;
use crate::call::key_of;

pub async fn put(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    let request = call.request;
    // So that a broken client cannot empty an object.
    if request.header("content-length").or(request.header("transfer-encoding")).is_none() {
        return Err(
            Code::MissingContentLength.because("an upload needs a Content-Length, or chunked framing")
        );
    }
    Invalid::unless(request.header("if-none-match").is_none(), || {
        "an upload's If-None-Match must be *".into()
    })?;
    let mut attributes = attributes::of_upload(call)?;
    attributes.manifest = manifest::dynamic(call).await?;
    if request.manifest_action().is_some() {
        Invalid::unless(attributes.manifest.is_none(), || format!("a static manifest takes no {MANIFEST}"))?;
        let body = payload.collect(bounds::SWIFT_BODY_BYTES).await?;
        return Box::pin(heartbeat::if_asked(call, put_static(call, attributes, None, &body))).await;
    }
    Invalid::unless(request.given("x-static-large-object").is_none(), || {
        "a static large object is made with ?multipart-manifest=put".into()
    })?;
    let mut upload_writer = begin(call, &mut attributes, None, payload.length()).await?;
    while let Some(piece) = payload.next().await? {
        upload_writer.write(&piece).await?;
    }
    commit(call, upload_writer.end(), attributes).await
}

async fn put_static(
    call: &Authorized<'_>,
    mut attributes: Attributes,
    key_source: Option<KeySource>,
    body: &[u8],
) -> Result<Reply> {
    let (sum, json) = manifest::checked_static(call, body).await?;
    attributes.manifest = Some(Manifest::Static(sum));
    let mut upload_writer = begin(call, &mut attributes, key_source, Some(json.len() as u64)).await?;
    upload_writer.write(&json).await?;
    commit(call, upload_writer.end(), attributes).await
}

/// Reserves the room, and encrypts under `key_source`, or else as the bucket's default says.
async fn begin(
    call: &Authorized<'_>,
    attributes: &mut Attributes,
    key_source: Option<KeySource>,
    length: Option<u64>,
) -> Result<UploadWriter> {
    let bucket = call.bucket()?;
    let mut plan = Plan { length, ..Plan::default() };
    if attributes.manifest.is_some() {
        manifest::check_home(bucket)?;
        attributes.confined_to_prefix =
            Box::pin(manifest::needs_confining(call, attributes.manifest.as_ref())).await?;
    }
    if let Some(source) = key_source.as_ref().or(bucket.encryption.as_ref()) {
        let choice = match source {
            KeySource::Named(name) => KeyChoice::Named(name.clone()),
            _ => KeyChoice::Gateway,
        };
        let (key, encryption) = call.engine.crypto().new_data_key(&choice).await?;
        plan.key = Some(key);
        attributes.encryption = Some(encryption);
    }
    Ok(call.engine.objects().begin_object(bucket, call.key()?, plan).await?)
}

async fn commit(call: &Authorized<'_>, data: Received, attributes: Attributes) -> Result<Reply> {
    let request = call.request;
    let etag = match attributes.manifest {
        Some(Manifest::Static(sum)) => attributes::large_etag(sum.md5),
        _ => hex::encode(data.md5),
    };
    let differs = |given: &str| !given.trim_matches('"').eq_ignore_ascii_case(etag.trim_matches('"'));
    if request.given("etag").is_some_and(differs) {
        return Err(Code::BadDigest.because(format!("the ETag of what was sent is {etag}")));
    }
    let condition = Condition {
        etag_in: request.header("if-match").filter(|_| request.copy_source.is_none()).map(Into::into),
        etag_not_in: request.only_if_absent.then(|| "*".into()),
        ..Condition::default()
    };
    let object = call
        .engine
        .objects()
        .put_object(call.bucket()?, call.key()?, data, attributes, &condition, call.change_context())
        .await?;
    let mut reply = empty(StatusCode::CREATED);
    attributes::set_modified(reply.set(ETAG, etag), &object);
    Ok(reply)
}

pub async fn copy(call: &Authorized<'_>) -> Result<Reply> {
    let source = call.request.copy_source.as_ref().ok_or(NoSuchObject)?;
    let bucket = call.container(source).await?;
    let key = key_of(source)?;
    for _ in 0..ATTEMPTS {
        let object = call.look_up(&bucket, key).await?.ok_or(NoSuchObject)?;
        if let Some(mut reply) = copy_version(call, &bucket, key, &object).await? {
            let path = format!("{}/{key}", bucket.address.name());
            reply.set("x-copied-from", utf8_percent_encode(&path, PATH).to_string()).set(
                "x-copied-from-last-modified",
                httpdate::fmt_http_date(object.modified.to_system_time()),
            );
            return Ok(reply);
        }
    }
    Err(DataGone.into())
}

/// `None` if the source's data has gone since it was looked up.
async fn copy_version(
    call: &Authorized<'_>,
    bucket: &Bucket,
    key: &str,
    source: &Object,
) -> Result<Option<Reply>> {
    let request = call.request;
    let view = View::of(call, bucket, source).await?;
    if !view.is_wanted(call)? {
        return Ok(Some(empty(StatusCode::NOT_MODIFIED)));
    }
    let Attributes { headers, metadata, delete_at, .. } = source.attributes.clone();
    let mut attributes = Attributes { headers, ..Attributes::default() };
    attributes.headers.retain(|(name, _)| content::CONTENT_HEADERS.contains(&&**name));
    if !request.flag("x-fresh-metadata")? {
        attributes.metadata = metadata;
        attributes.delete_at = delete_at;
    }
    let home = call.bucket()?;
    let target = call.key()?.as_str();
    let is_onto_itself = (bucket.id, key) == (home.id, target);
    let may_take_tags = || {
        call.permit(Operation::GetObjectTagging, bucket, Some(key), Some(source)).is_ok()
            && call.permit(Operation::PutObjectTagging, home, Some(target), None).is_ok()
    };
    if is_onto_itself || may_take_tags() {
        attributes.tags.clone_from(&source.attributes.tags);
    }
    if is_onto_itself {
        attributes.storage_class.clone_from(&source.attributes.storage_class);
    }
    // Swift has no header that asks for encryption, so a copy inherits it.
    let key_source = match &source.attributes.encryption {
        Some(encryption) if is_onto_itself || home.encryption.is_none() => Some(encryption.source.clone()),
        None if home.encryption.is_none() && view.has_encrypted_data(call).await? => Some(KeySource::Gateway),
        _ => None,
    };
    attributes::apply(call, &mut attributes, None)?;
    attributes.manifest = match source.attributes.manifest.as_ref().filter(|_| !view.whole.is_large()) {
        Some(Manifest::Static(_)) => {
            let json = manifest::as_uploaded(call.engine.objects().segments_of(source).await?);
            return put_static(call, attributes, key_source, &json).await.map(Some);
        }
        Some(Manifest::Dynamic { container, prefix }) => {
            Some(manifest::checked_dynamic(call, container, prefix).await?)
        }
        None => manifest::dynamic(call).await?,
    };
    let size = view.whole.size;
    let part = request.header("range").map(|range| range::parse_range(range, size)).transpose()?.flatten();
    let range = part.unwrap_or(0..size);
    let upload_writer = begin(call, &mut attributes, key_source, Some(range.end - range.start)).await?;
    let Some(reader) = view.open(call, range).await? else { return Ok(None) };
    commit(call, transfer::copy(call, bucket, reader, upload_writer).await?, attributes).await.map(Some)
}

/// The metadata that is sent replaces all that there was. The other attributes stay unless they are named.
pub async fn update(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    if bucket.needs_mfa() {
        return Err(Code::InvalidBucketState.because(
            "with MFA delete, a version cannot be changed by POST: upload or copy the object anew",
        ));
    }
    if bucket.versioning != Versioning::Never && !call.caller.is(&bucket.owner) {
        call.permit_destroying_version(bucket, call.key()?)?;
    }
    let manifest = manifest::dynamic(call).await?;
    let now = call.engine.now();
    let is_confined = Box::pin(manifest::needs_confining(call, manifest.as_ref())).await?;
    let change = |object: &mut Object| -> Result<()> {
        if object.is_delete_marker() || object.has_expired(now) {
            return Err(NoSuchObject.into());
        }
        if !object.attributes.lock.allows_deletion(call.engine.clock().trusted_now(), false) {
            return Err(Locked.into());
        }
        let before = object.clone();
        if call.request.header(MANIFEST).is_some() {
            Invalid::unless(object.sum().is_none(), || format!("a static manifest takes no {MANIFEST}"))?;
            if object.attributes.manifest != manifest && bucket.versioning != Versioning::Never {
                return Err(Code::InvalidBucketState.because(
                    "in a container that has had versioning, a manifest changes only by a new upload",
                ));
            }
            if object.attributes.manifest != manifest {
                object.attributes.manifest.clone_from(&manifest);
                object.attributes.confined_to_prefix = is_confined;
            }
        }
        object.modified = now;
        object.attributes.metadata.clear();
        attributes::apply(call, &mut object.attributes, Some(&before))
    };
    call.engine.objects().update_object(bucket, call.key()?, None, call.change_context(), change).await?;
    Ok(empty(StatusCode::ACCEPTED))
}

pub async fn delete(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    let key = call.key()?;
    call.current(bucket, key).await?.ok_or(NoSuchObject)?;
    let deletion = [Deletion::of(key.clone(), None)];
    call.engine
        .objects()
        .delete_objects(bucket, &deleter(call, bucket), &deletion, call.change_context())
        .await?
        .pop()
        .transpose()?;
    Ok(empty(StatusCode::NO_CONTENT))
}

/// Who owns a delete marker: the caller, or for an anonymous one the container's owner.
pub fn deleter(call: &Authorized, bucket: &Bucket) -> InnerId {
    call.caller.user().map_or_else(|| bucket.owner_inner_id(), |user| user.inner_id())
}
