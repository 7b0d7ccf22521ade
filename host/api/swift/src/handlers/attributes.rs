//! An object's attributes: from the headers of a write, and into those of a reply.

use std::borrow::Cow;

use http::header::{CONTENT_TYPE, LAST_MODIFIED};
use percent_encoding::utf8_percent_encode;
use weirgate_api::content::{self, CONTENT_HEADERS};
use weirgate_api::reply::ReplyExt;
use weirgate_api::{Code, Reply, Result};
use weirgate_auth::query::PATH;
use weirgate_model::swift::Manifest;
use weirgate_model::{Attributes, Invalid, Object, Operation, Timestamp, bounds};

use super::metadata;
use crate::{Authorized, reply};

const METADATA_PREFIX: &str = "x-object-meta-";
pub const MANIFEST: &str = "x-object-manifest";
const DELETE_AT: &str = "x-delete-at";
const UNKNOWN_TYPE: &str = "application/octet-stream";

/// Lays what the request says over `attributes`. An empty header removes what it names.
/// `stored` is the version that they belong to, if it exists already: a policy may go by its tags.
pub fn apply(call: &Authorized, attributes: &mut Attributes, stored: Option<&Object>) -> Result<()> {
    let request = call.request;
    // Some clients send an empty type with every request.
    let replaced = |name: &str| match name {
        "content-type" => request.given(name).is_some(),
        _ => request.header(name).is_some(),
    };
    attributes.headers.retain(|(name, _)| !(CONTENT_HEADERS.contains(&&**name) && replaced(name)));
    attributes.headers.extend(content::content_headers(request));
    for (name, value) in content::metadata(request, METADATA_PREFIX)? {
        Invalid::unless(!name.is_empty(), || "an entry of metadata needs a name".into())?;
        attributes.metadata.retain(|(other, _)| *other != name);
        attributes.metadata.extend((!value.is_empty()).then_some((name, value)));
    }
    metadata::check_size(attributes.metadata.iter().map(|(name, value)| name.len() + value.len()).sum())?;
    let delete_at = delete_at(call, attributes.delete_at)?;
    if delete_at.is_some() && (stored.is_none() || delete_at != attributes.delete_at) {
        call.permit(Operation::DeleteObject, call.bucket()?, Some(call.key()?), stored)
            .map_err(|error| error.code.because("an expiry takes the right to delete the object"))?;
    }
    attributes.delete_at = delete_at;
    Ok(())
}

/// `X-Delete-After` wins over `X-Delete-At`.
fn delete_at(call: &Authorized, so_far: Option<Timestamp>) -> Result<Option<Timestamp>> {
    let request = call.request;
    let now = call.engine.now().seconds();
    let number = |name| request.given(name).map_or(Ok(None), |_| request.number_header::<u64>(name));
    let after = number("x-delete-after")?.map(|seconds| now.saturating_add(seconds));
    match after.or(number(DELETE_AT)?) {
        Some(time) if time <= now => Err(Code::InvalidArgument.because("the expiry must be in the future")),
        Some(time) => Ok(Some(Timestamp::from_seconds(time.min(bounds::SWIFT_LAST_SECOND)))),
        None if request.header(DELETE_AT).or(request.header("x-remove-delete-at")).is_some() => Ok(None),
        None => Ok(so_far),
    }
}

/// An upload that names no type gets the one that its name suggests.
pub fn of_upload(call: &Authorized) -> Result<Attributes> {
    let guess = mime_guess::from_path(call.key()?.as_str()).first_raw().unwrap_or(UNKNOWN_TYPE);
    let headers = vec![(CONTENT_TYPE.to_string(), guess.into())];
    let mut attributes = Attributes { headers, ..Attributes::default() };
    apply(call, &mut attributes, None)?;
    Ok(attributes)
}

pub fn content_type(attributes: &Attributes) -> Cow<'_, str> {
    let stored = attributes.headers.iter().find(|(name, _)| name == "content-type");
    stored.map_or(UNKNOWN_TYPE.into(), |(_, value)| String::from_utf8_lossy(value))
}

/// S3's multipart objects pass for static large objects too, or clients would take their ETag for
/// the data's MD5 and refuse every download.
pub fn is_static(object: &Object) -> bool {
    object.sum().is_some() || (object.etag.parts > 0 && object.attributes.manifest.is_none())
}

/// The quotes tell Swift's clients that this is not the data's MD5.
pub fn large_etag(md5: [u8; 16]) -> String {
    format!("\"{}\"", hex::encode(md5))
}

pub fn set_modified(reply: &mut Reply, object: &Object) {
    reply.set(LAST_MODIFIED, httpdate::fmt_http_date(object.modified.to_system_time()));
    reply::set_timestamp(reply, object.modified);
}

pub fn describe(reply: &mut Reply, object: &Object) {
    let attributes = &object.attributes;
    reply.set(CONTENT_TYPE, UNKNOWN_TYPE);
    for (name, value) in attributes.headers.iter().filter(|(name, _)| CONTENT_HEADERS.contains(&&**name)) {
        reply::set_named(reply, "", name, value);
    }
    attributes
        .metadata
        .iter()
        .for_each(|(name, value)| reply::set_named(reply, METADATA_PREFIX, name, value));
    set_modified(reply, object);
    if let Some(time) = attributes.delete_at {
        reply.set(DELETE_AT, time.seconds().to_string());
    }
    if let Some(Manifest::Dynamic { container, prefix }) = &attributes.manifest {
        reply.set(MANIFEST, utf8_percent_encode(&format!("{container}/{prefix}"), PATH).to_string());
    } else if is_static(object) {
        reply.set("x-static-large-object", "True");
    }
}
