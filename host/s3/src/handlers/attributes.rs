//! An object's attributes: from the headers of a write, and into those of a reply.

use http::HeaderName;
use http::header::{CONTENT_TYPE, ETAG};
use weirgate_model::{Attributes, Bucket, ETag, Invalid, Object, Versioning, bounds};

use crate::reply::ReplyExt;
use crate::{Authorized, Code, Reply, Request, Result};

/// Kept with an object and sent back with it.
pub const CONTENT_HEADERS: [&str; 6] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
];
const METADATA_PREFIX: &str = "x-amz-meta-";
pub const STANDARD_CLASS: &str = "STANDARD";

pub fn from_request(call: &Authorized) -> Result<Attributes> {
    let request = call.request;
    let unbuilt = [
        "x-amz-grant-",
        "x-amz-object-lock-",
        "x-amz-server-side-encryption",
        "x-amz-tagging",
        "x-amz-website-",
    ];
    let asks = |(name, value): &(&HeaderName, &http::HeaderValue)| {
        unbuilt.iter().any(|prefix| name.as_str().starts_with(prefix))
            || (*name == "x-amz-acl" && *value != "private")
    };
    if let Some((name, _)) = request.headers.iter().find(asks) {
        return Err(Code::NotImplemented.because(format!("this gateway does not implement {name}")));
    }
    Ok(Attributes {
        storage_class: request.header("x-amz-storage-class").map(storage_class).transpose()?.flatten(),
        headers: content_headers(request),
        metadata: metadata(request)?,
        ..Attributes::new(call.writer()?.clone())
    })
}

/// Any label in S3's style is recorded. `None` is the standard class.
pub fn storage_class(label: &str) -> Result<Option<String>> {
    let plain = label.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'-'));
    Invalid::unless(plain && label.len() <= 64, || {
        "a storage class is up to 64 capitals, digits, '_' and '-'".into()
    })
    .map_err(|invalid| Code::InvalidStorageClass.because(invalid.0))?;
    Ok((!label.is_empty() && label != STANDARD_CLASS).then(|| label.into()))
}

fn joined(request: &Request, name: &str) -> Vec<u8> {
    request.headers.get_all(name).iter().map(|value| value.as_bytes()).collect::<Vec<_>>().join(&b',')
}

fn content_headers(request: &Request) -> Vec<(String, Vec<u8>)> {
    let kept = CONTENT_HEADERS.into_iter().map(|name| {
        let mut value = joined(request, name);
        if name == "content-encoding" {
            // aws-chunked is how the body travelled, not what it is.
            let codings = value
                .split(|byte| *byte == b',')
                .filter(|coding| !coding.trim_ascii().eq_ignore_ascii_case(b"aws-chunked"));
            value = codings.collect::<Vec<_>>().join(&b',').trim_ascii().to_vec();
        }
        (name, value)
    });
    kept.filter(|(_, value)| !value.is_empty()).map(|(name, value)| (name.to_owned(), value)).collect()
}

fn metadata(request: &Request) -> Result<Vec<(String, Vec<u8>)>> {
    let entry = |name: &HeaderName| {
        Some((name.as_str().strip_prefix(METADATA_PREFIX)?.to_owned(), joined(request, name.as_str())))
    };
    let metadata: Vec<_> = request.headers.keys().filter_map(entry).collect();
    if metadata.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>() > bounds::METADATA_BYTES {
        return Err(Code::MetadataTooLarge
            .because(format!("an object's metadata may have at most {} bytes", bounds::METADATA_BYTES)));
    }
    Ok(metadata)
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
pub fn describe_written(reply: &mut Reply, bucket: &Bucket, object: &Object) {
    if !object.null_version {
        set_version(reply, "x-amz-version-id", bucket, object);
    }
}

/// What the reply to a read says of an object.
pub fn describe(reply: &mut Reply, bucket: &Bucket, object: &Object) {
    let attributes = &object.attributes;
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
    if let Some(class) = &attributes.storage_class {
        reply.set("x-amz-storage-class", class);
    }
    set_version(reply, "x-amz-version-id", bucket, object);
}
