//! GetObject and HeadObject.

use std::ops::Range;

use http::header::{ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, LAST_MODIFIED};
use http::{Method, StatusCode};
use weirgate_api::conditions::{self, Freshness};
use weirgate_api::content::CONTENT_HEADERS;
use weirgate_api::range::parse_range;
use weirgate_api::reply::ReplyExt;
use weirgate_api::transfer::{ATTEMPTS, body, unless_gone};
use weirgate_api::{Code, Reply, Result};
use weirgate_engine::Error::DataGone;
use weirgate_model::replication::{REPLICA_HEADER, WRITTEN_HEADER};
use weirgate_model::{Object, ObjectChecksum};

use super::{attributes, encryption};
use crate::call::Target;
use crate::{Authorized, digests};

/// With those that the gateway adds to every reply.
const USUAL_HEADERS: usize = 12;

pub async fn get_object(call: &Authorized<'_>) -> Result<Reply> {
    let target = call.target()?;
    for _ in 0..ATTEMPTS {
        let object = call.object(call.operation, &target).await?;
        if let Some(reply) = serve(call, &target, &object).await? {
            return Ok(reply);
        }
    }
    Err(DataGone.into())
}

/// `None` if the object's data has gone since it was looked up.
pub async fn serve(call: &Authorized<'_>, target: &Target, object: &Object) -> Result<Option<Reply>> {
    let request = call.request;
    let object = &call.whole(&target.bucket, object).await?;
    let mut reply = Reply::default();
    reply.headers_mut().reserve(USUAL_HEADERS);
    let Some(part) = select_part(call, object, &mut reply).await? else { return Ok(None) };
    let key = encryption::key_to_read(call, &object.attributes).await?;
    attributes::describe(call, &mut reply, target, object);
    attributes::set_etag(&mut reply, object.etag);
    if (target.bucket.replication.is_some() || object.trail.replica)
        && let Some(status) =
            Box::pin(call.engine.outbox().replication_status(&target.bucket, &target.key, object)).await?
    {
        reply.set("x-amz-replication-status", status.name());
    }
    if request.method == Method::HEAD && request.header(REPLICA_HEADER).is_some() {
        reply.set(WRITTEN_HEADER, object.written().micros().to_string());
    }
    reply
        .set(LAST_MODIFIED, httpdate::fmt_http_date(object.modified.to_system_time()))
        .set(ACCEPT_RANGES, "bytes");
    if let Freshness::NotModified = conditions::check_read(request, &["if-"], object)? {
        return Ok(Some(reply.with_status(StatusCode::NOT_MODIFIED)));
    }
    override_headers(call, &mut reply)?;

    let range = request.header("range").filter(|_| conditions::range_applies(request, object));
    let Selection { range, partial, checksum } =
        match range.map(|range| parse_range(range, object.size)).transpose()?.flatten() {
            Some(range) => Selection { range, partial: true, checksum: None },
            None => part,
        };
    if partial {
        reply.set(CONTENT_RANGE, format!("bytes {}-{}/{}", range.start, range.end - 1, object.size));
        *reply.status_mut() = StatusCode::PARTIAL_CONTENT;
    }
    if request.header("x-amz-checksum-mode").is_some_and(|mode| mode.eq_ignore_ascii_case("enabled")) {
        digests::set_headers(&mut reply, checksum.as_ref());
        if let Some(whole) = checksum.and(object.checksum.as_ref()) {
            reply.set("x-amz-checksum-type", digests::type_name(whole.composite_of.is_some()));
        }
    }
    let length = range.end - range.start;
    reply.set(CONTENT_LENGTH, itoa::Buffer::new().format(length));
    if request.method != Method::HEAD {
        let Some(reader) = call.open(&target.bucket, object, range, key).await? else { return Ok(None) };
        *reply.body_mut() = body(reader, length).await?;
    }
    Ok(Some(reply))
}

/// All of an object, whatever conditions and range the request has.
pub async fn serve_whole(call: &Authorized<'_>, object: &Object) -> Result<Option<Reply>> {
    let key = encryption::key_to_read(call, &object.attributes).await?;
    let object = &call.whole(call.bucket()?, object).await?;
    let Some(reader) = call.open(call.bucket()?, object, 0..object.size, key).await? else {
        return Ok(None);
    };
    let mut reply = Reply::new(body(reader, object.size).await?);
    attributes::set_content_headers(&mut reply, &object.attributes);
    Ok(Some(reply))
}

fn override_headers(call: &Authorized, reply: &mut Reply) -> Result<()> {
    for (parameter, value) in call.request.query.iter() {
        let wanted = parameter.strip_prefix("response-");
        let Some(name) = CONTENT_HEADERS.into_iter().find(|name| Some(*name) == wanted) else { continue };
        if call.caller.account().is_none() {
            return Err(Code::InvalidRequest.because(format!("{parameter} needs a signed request")));
        }
        if value.contains(char::is_control) {
            return Err(
                Code::InvalidArgument.because(format!("{parameter} must not hold control characters"))
            );
        }
        reply.set(name, value);
    }
    Ok(())
}

struct Selection {
    range: Range<u64>,
    partial: bool,
    /// That of exactly these bytes, if it is known.
    checksum: Option<ObjectChecksum>,
}

/// The part that the request asks for, or else the whole. `None` if the object's data has gone.
async fn select_part(call: &Authorized<'_>, object: &Object, reply: &mut Reply) -> Result<Option<Selection>> {
    let whole = || Selection { range: 0..object.size, partial: false, checksum: object.checksum.clone() };
    let Some(number) = call.request.number_parameter::<usize>("partNumber")? else {
        return Ok(Some(whole()));
    };
    if call.request.header("range").is_some() {
        return Err(Code::InvalidRequest.because("a request cannot have both Range and partNumber"));
    }
    let Some(parts) = unless_gone(Box::pin(call.engine.objects().parts_of(object)).await)? else {
        return Ok(None);
    };
    if parts.is_empty() && number == 1 {
        return Ok(Some(whole()));
    }
    let part = number.checked_sub(1).and_then(|index| parts.get(index));
    let part = part.ok_or_else(|| Code::InvalidPart.because(format!("the object has no part {number}")))?;
    let start: u64 = parts[..number - 1].iter().map(|part| part.size).sum();
    reply.set("x-amz-mp-parts-count", parts.len().to_string());
    let checksum = part.checksum.clone().map(ObjectChecksum::whole);
    Ok(Some(Selection { range: start..start + part.size, partial: part.size > 0, checksum }))
}
