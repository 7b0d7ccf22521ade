//! Reads and writes tags: in XML, in a header, and in a form's field.

use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Request, Result};
use weirgate_auth::Query;
use weirgate_model::{Tags, bounds};

fn checked<'t>(pairs: impl IntoIterator<Item = Result<(&'t str, &'t str)>>, most: usize) -> Result<Tags> {
    let mut tags = Tags::new();
    for pair in pairs {
        let (name, value) = pair?;
        weirgate_model::add_tag(&mut tags, name, value, most)
            .map_err(|why| Code::InvalidTag.because(why.0))?;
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

pub fn from_xml(body: &[u8], most: usize) -> Result<Tags> {
    let document = Element::parse(body, &["Tagging"])?;
    read_tags(document.only(&["TagSet"])?.required("TagSet")?.only(&["Tag"])?.children.iter(), most)
}

/// The tags that a write gives its object, in a header or a form's field.
pub fn of_new_object(request: &Request) -> Result<Tags> {
    match (request.form.as_ref().and_then(|fields| fields.get("tagging")), request.header("x-amz-tagging")) {
        (Some(document), _) => from_xml(document.as_bytes(), bounds::OBJECT_TAGS),
        (None, Some(header)) => checked(Query::parse(header)?.iter().map(Ok), bounds::OBJECT_TAGS),
        (None, None) => Ok(Tags::new()),
    }
}
