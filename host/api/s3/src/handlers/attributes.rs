//! An object's attributes: from the headers of a write, and into those of a reply.

use http::HeaderName;
use http::header::{CONTENT_TYPE, ETAG};
use percent_encoding::utf8_percent_encode;
use weirgate_api::content::{content_headers, metadata};
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::Xml;
use weirgate_api::{Code, Reply, Result, allowed};
use weirgate_auth::query::PATH;
use weirgate_engine::{AnnouncedVersion, DataKey};
use weirgate_model::{Attributes, Bucket, ETag, Invalid, Object, Operation, Versioning, bounds};

use super::{acl, encryption, lock};
use crate::call::Target;
use crate::website::REDIRECT_HEADER;
use crate::{Authorized, tags};

pub const METADATA_PREFIX: &str = "x-amz-meta-";
pub const STANDARD_CLASS: &str = "STANDARD";

/// The attributes of a new object, and the key to encrypt it with.
pub async fn from_request(call: &Authorized<'_>) -> Result<(Attributes, Option<DataKey>)> {
    let request = call.request;
    let (owner, acl) = acl::of_new_object(call).await?;
    let mut attributes = Attributes {
        owner,
        storage_class: request.header("x-amz-storage-class").map(storage_class).transpose()?.flatten(),
        delete_at: None,
        manifest: None,
        headers: content_headers(request),
        metadata: metadata(request, METADATA_PREFIX)?,
        acl,
        tags: tags::of_new_object(request)?,
        lock: lock::of_new_object(call)?,
        encryption: None,
        bucket_transferred: call.bucket()?.transferred,
        confined_to_prefix: false,
    };
    if !attributes.tags.is_empty() {
        unless_forbidden(call, Operation::PutObjectTagging)?;
    }
    if let Some(location) = request.header(REDIRECT_HEADER) {
        let usable = ["/", "http://", "https://"].iter().any(|start| location.starts_with(start));
        Invalid::unless(usable, || format!("{REDIRECT_HEADER} must start with /, http:// or https://"))?;
        attributes.headers.push((REDIRECT_HEADER.into(), location.into()));
    }
    let key = encryption::begin(call, &mut attributes).await?;
    Ok((attributes, key))
}

/// A writer may give a new object tags and an ACL that is not public, unless a policy denies them that very action.
pub fn unless_forbidden(call: &Authorized, operation: Operation) -> Result<()> {
    allowed(
        !call
            .authorizer()
            .ask(operation, call.target()?.as_object(), None, |auth_request| auth_request.is_forbidden()),
    )
}

/// Changes the version that the request is about, checking the caller's right to just that one.
pub async fn update(
    call: &Authorized<'_>,
    mut reply: Reply,
    change: impl Fn(&mut Object) -> Result<()> + Send + Sync,
) -> Result<Reply> {
    let target = call.target()?;
    call.object(call.operation, &target).await?;
    let checked = |object: &mut Object| {
        if object.is_delete_marker() {
            return Err(weirgate_engine::Error::NoSuchObject.into());
        }
        call.permit(call.operation, &target, Some(object)).and_then(|()| change(object))
    };
    let object = call
        .engine
        .objects()
        .update_object(&target.bucket, &target.key, target.version, call.change_context()?, checked)
        .await?;
    set_version(&mut reply, "x-amz-version-id", &target.bucket, &object);
    Ok(reply)
}

pub fn class_name(attributes: &Attributes) -> &str {
    attributes.storage_class.as_deref().unwrap_or(STANDARD_CLASS)
}

/// Any label in S3's style is recorded. `None` is the standard class.
pub fn storage_class(label: &str) -> Result<Option<String>> {
    let plain = label.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'-'));
    Invalid::unless(plain && label.len() <= bounds::LABEL_BYTES, || {
        format!("a storage class is up to {} capitals, digits, '_' and '-'", bounds::LABEL_BYTES)
    })
    .map_err(|invalid| Code::InvalidStorageClass.because(invalid.0))?;
    Ok((!label.is_empty() && label != STANDARD_CLASS).then(|| label.into()))
}

pub fn set_etag(reply: &mut Reply, etag: ETag) {
    reply.set(ETAG, format!("\"{etag}\""));
}

/// A bucket that has never had versioning shows no version ids.
pub fn set_version(reply: &mut Reply, header: &'static str, bucket: &Bucket, object: &Object) {
    if bucket.versioning != Versioning::Never {
        reply.set(header, object.version().to_string());
    }
}

/// What the reply to a write says of the new object.
pub fn describe_written(call: &Authorized, reply: &mut Reply, object: &Object) -> Result<()> {
    if !object.null_version {
        set_version(reply, "x-amz-version-id", call.bucket()?, object);
    }
    encryption::describe(call.request, reply, &object.attributes);
    set_expiry(call, reply, &call.target()?, object);
    Ok(())
}

/// The same for a reply that goes out before the commit. `None` while the version can be given no id.
pub async fn describe_coming(
    call: &Authorized<'_>,
    attributes: &Attributes,
    version: &AnnouncedVersion,
) -> Option<Reply> {
    let mut reply = Xml::declaration();
    if let Some(id) = call.engine.objects().announce_version(call.bucket().ok()?, version).await.ok()? {
        reply.set("x-amz-version-id", id.to_string());
    }
    encryption::describe(call.request, &mut reply, attributes);
    Some(reply)
}

/// What the reply to a read says of an object.
pub fn describe(call: &Authorized, reply: &mut Reply, target: &Target, object: &Object) {
    let attributes = &object.attributes;
    set_content_headers(reply, attributes);
    if let Some(class) = &attributes.storage_class {
        reply.set("x-amz-storage-class", class);
    }
    if !attributes.tags.is_empty() && call.permit(Operation::GetObjectTagging, target, Some(object)).is_ok() {
        reply.set("x-amz-tagging-count", attributes.tags.len().to_string());
    }
    set_version(reply, "x-amz-version-id", &target.bucket, object);
    encryption::describe(call.request, reply, attributes);
    lock::describe(call, target, reply, attributes.lock);
    set_expiry(call, reply, target, object);
}

pub fn set_content_headers(reply: &mut Reply, attributes: &Attributes) {
    reply.set(CONTENT_TYPE, "binary/octet-stream");
    let metadata = attributes
        .metadata
        .iter()
        .map(|(name, value)| (HeaderName::try_from(format!("{METADATA_PREFIX}{name}")), value));
    for (name, value) in
        attributes.headers.iter().map(|(name, value)| (HeaderName::try_from(name), value)).chain(metadata)
    {
        name.into_iter().for_each(|name| _ = reply.set(name, value));
    }
}

fn set_expiry(call: &Authorized, reply: &mut Reply, target: &Target, object: &Object) {
    let expiry = call.engine.objects().lifecycle_schedule(&target.bucket, &target.key).expiry(object);
    if let Some((time, rule)) = expiry.filter(|_| target.version.is_none()) {
        let date = httpdate::fmt_http_date(time.to_system_time());
        let id = utf8_percent_encode(&rule.id, PATH);
        reply.set("x-amz-expiration", format!("expiry-date=\"{date}\", rule-id=\"{id}\""));
    }
}
