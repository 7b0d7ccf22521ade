//! GetObjectAttributes.

use http::header::LAST_MODIFIED;
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::Xml;
use weirgate_api::{Reply, Result, allowed};
use weirgate_auth::AuthRequest;
use weirgate_model::{Invalid, Part, bounds};

use super::{attributes, encryption};
use crate::{Authorized, digests};

const HEADER: &str = "x-amz-object-attributes";
const KNOWN: [&str; 5] = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"];

pub async fn get_attributes(call: &Authorized<'_>) -> Result<Reply> {
    let request = call.request;
    let lists = request.headers.get_all(HEADER).iter().map(|list| list.to_str().unwrap_or_default());
    let wanted: Vec<_> = lists.flat_map(|list| list.split(',')).map(str::trim).collect();
    let valid = !wanted.is_empty() && wanted.iter().all(|name| KNOWN.contains(name));
    Invalid::unless(valid, || format!("{HEADER} must list some of {}", KNOWN.join(", ")))?;
    let target = call.target()?;
    let object = call.object(call.operation, &target).await?;
    let action =
        if target.version.is_some() { "s3:GetObjectVersionAttributes" } else { "s3:GetObjectAttributes" };
    allowed(!call.authorizer().ask(call.operation, target.as_object(), Some(&object), |auth_request| {
        AuthRequest { action, ..auth_request }.is_forbidden()
    }))?;
    encryption::key_to_read(call, &object.attributes).await?;
    let object = call.whole(&target.bucket, &object).await?;

    let mut xml = Xml::new("GetObjectAttributesResponse");
    xml.optional("ETag", wanted.contains(&"ETag").then_some(object.etag));
    if wanted.contains(&"Checksum") && object.checksum.is_some() {
        xml.group("Checksum", |xml| digests::write_elements(xml, object.checksum.as_ref()));
    }
    if wanted.contains(&"ObjectParts") && object.etag.parts > 0 && !object.is_large() {
        let after = request.number_header("x-amz-part-number-marker")?.unwrap_or(0);
        let limit = request.number_header("x-amz-max-parts")?.unwrap_or(bounds::PAGE).min(bounds::PAGE);
        let parts = call.engine.objects().parts_of(&object).await?;
        xml.group("ObjectParts", |xml| write_parts(xml, &parts, after, limit));
    }
    xml.optional(
        "StorageClass",
        wanted.contains(&"StorageClass").then(|| attributes::class_name(&object.attributes)),
    );
    xml.optional("ObjectSize", wanted.contains(&"ObjectSize").then_some(object.size));
    let mut reply = xml.into_reply();
    reply.set(LAST_MODIFIED, httpdate::fmt_http_date(object.modified.to_system_time()));
    attributes::set_version(&mut reply, "x-amz-version-id", call.bucket()?, &object);
    Ok(reply)
}

fn write_parts(xml: &mut Xml, parts: &[Part], after: u16, limit: usize) {
    let rest = &parts[parts.partition_point(|part| part.number <= after)..];
    let page = &rest[..rest.len().min(limit)];
    xml.value("PartsCount", parts.len()).value("PartNumberMarker", after).value("MaxParts", limit);
    xml.optional("NextPartNumberMarker", page.last().map(|part| part.number))
        .value("IsTruncated", rest.len() > limit);
    for part in page {
        xml.group("Part", |xml| {
            digests::write_element(
                xml.value("PartNumber", part.number).number("Size", part.size),
                part.checksum.as_ref(),
            )
        });
    }
}
