//! Tags on buckets and objects.

use http::StatusCode;
use weirgate_api::xml::Xml;
use weirgate_api::{Code, Reply, Result, reply};
use weirgate_model::{Object, Tags, bounds};

use super::{attributes, configure};
use crate::Authorized;
use crate::tags::{from_xml, write_tags};

fn render(tags: &Tags) -> Reply {
    let mut xml = Xml::new("Tagging");
    xml.group("TagSet", |xml| write_tags(xml, tags));
    xml.into_reply()
}

pub fn get_bucket_tags(call: &Authorized) -> Result<Reply> {
    let tags = Some(&call.bucket()?.tags).filter(|tags| !tags.is_empty());
    tags.map(render).ok_or_else(|| Code::NoSuchTagSet.because("the bucket has no tags"))
}

pub async fn put_bucket_tags(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let tags = from_xml(body, bounds::BUCKET_TAGS)?;
    configure(call, StatusCode::OK, |bucket| {
        bucket.tags.clone_from(&tags);
        Ok(())
    })
    .await
}

pub async fn get_object_tags(call: &Authorized<'_>) -> Result<Reply> {
    let object = call.object(call.operation, &call.target()?).await?;
    let mut reply = render(&object.attributes.tags);
    attributes::set_version(&mut reply, "x-amz-version-id", call.bucket()?, &object);
    Ok(reply)
}

/// Deletes the tags if there is no body to take them from.
pub async fn put_object_tags(call: &Authorized<'_>, body: Option<&[u8]>) -> Result<Reply> {
    let tags = body.map(|body| from_xml(body, bounds::OBJECT_TAGS)).transpose()?.unwrap_or_default();
    let change = |object: &mut Object| {
        object.attributes.tags.clone_from(&tags);
        Ok(())
    };
    attributes::update(
        call,
        reply::empty(if body.is_some() { StatusCode::OK } else { StatusCode::NO_CONTENT }),
        change,
    )
    .await
}
