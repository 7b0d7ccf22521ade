//! Tags on buckets and objects.

use http::StatusCode;
use weirgate_auth::Query;
use weirgate_model::{Object, Tags, bounds};

use super::{attributes, configure};
use crate::xml::{Element, Xml};
use crate::{Authorized, Code, Reply, Request, Result, reply};

fn checked<'t>(pairs: impl IntoIterator<Item = Result<(&'t str, &'t str)>>, most: usize) -> Result<Tags> {
    let mut tags = Tags::new();
    for pair in pairs {
        let (name, value) = pair?;
        let (longest_name, longest_value) = (bounds::TAG_NAME_CHARACTERS, bounds::TAG_VALUE_CHARACTERS);
        let fault = if !(1..=longest_name).contains(&name.chars().count())
            || value.chars().count() > longest_value
        {
            format!("a tag's name has 1 to {longest_name} characters, and its value up to {longest_value}")
        } else if name.contains(char::is_control) || value.contains(char::is_control) {
            "a tag must not hold control characters".into()
        } else if tags.insert(name.into(), value.into()).is_some() {
            format!("the tag '{name}' is given twice")
        } else if tags.len() > most {
            format!("there may be at most {most} tags")
        } else {
            continue;
        };
        return Err(Code::InvalidTag.because(fault));
    }
    Ok(tags)
}

/// Reads `<Tag>` elements.
pub fn read_tags<'t>(tags: impl Iterator<Item = &'t Element>, most: usize) -> Result<Tags> {
    let pair = |tag: &'t Element| {
        Ok((
            tag.only(&["Key", "Value"])?.required("Key")?.literal()?,
            tag.child("Value")?.map_or(Ok(""), Element::literal)?,
        ))
    };
    checked(tags.map(pair), most)
}

pub fn write_tags(xml: &mut Xml, tags: &Tags) {
    for (name, value) in tags {
        xml.group("Tag", |xml| _ = xml.text("Key", name).text("Value", value));
    }
}

fn from_xml(body: &[u8], most: usize) -> Result<Tags> {
    let document = Element::parse(body, &["Tagging"])?;
    read_tags(document.only(&["TagSet"])?.required("TagSet")?.only(&["Tag"])?.children.iter(), most)
}

fn render(tags: &Tags) -> Reply {
    let mut xml = Xml::new("Tagging");
    xml.group("TagSet", |xml| write_tags(xml, tags));
    xml.into_reply()
}

/// The tags that a write gives its object, in a header or a form's field.
pub fn of_new_object(request: &Request) -> Result<Tags> {
    match (request.form.as_ref().and_then(|fields| fields.get("tagging")), request.header("x-amz-tagging")) {
        (Some(document), _) => from_xml(document.as_bytes(), bounds::OBJECT_TAGS),
        (None, Some(header)) => checked(Query::parse(header)?.iter().map(Ok), bounds::OBJECT_TAGS),
        (None, None) => Ok(Tags::new()),
    }
}

/// Reads the tags of a PutObjectTagging ahead, so that a policy's conditions can see them.
pub fn note_body_tags(request: &mut Request, body: &[u8]) {
    request.body_tags = from_xml(body, bounds::OBJECT_TAGS).ok();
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
