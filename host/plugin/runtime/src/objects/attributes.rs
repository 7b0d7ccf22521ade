//! An object's headers and tags, as a plugin gives and gets them.

use http::{HeaderName, HeaderValue};
use weirgate_model::{Attributes, CONTENT_HEADERS, Invalid, Object, Tags, Versioning, add_tag, bounds};

use super::access::Target;
use crate::imports::milliseconds;
use crate::imports::weirgate::plugin::objects::Info;
use crate::imports::weirgate::plugin::types::Field;
use crate::triggers::as_fields;
use crate::{Failure, Result};

const METADATA: &str = "x-amz-meta-";

pub(super) fn read_tags(given: &[Field]) -> Result<Tags> {
    let mut tags = Tags::new();
    for Field { name, value } in given {
        add_tag(&mut tags, name, value, bounds::OBJECT_TAGS)?;
    }
    Ok(tags)
}

pub(super) fn read(headers: Vec<Field>, tags: &[Field]) -> Result<Attributes> {
    let mut attributes = Attributes { tags: read_tags(tags)?, ..Attributes::default() };
    for Field { name, value } in headers {
        let unfit =
            || Failure::invalid(format!("An object cannot have the header {name:.64?} with this value."));
        let header = name.parse::<HeaderName>().map_err(|_| unfit())?;
        HeaderValue::from_bytes(value.as_bytes()).map_err(|_| unfit())?;
        let (list, name) = match header.as_str().strip_prefix(METADATA) {
            Some(name) => (&mut attributes.metadata, name),
            None if CONTENT_HEADERS.contains(&header.as_str()) => (&mut attributes.headers, header.as_str()),
            None => return Err(unfit()),
        };
        list.retain(|(earlier, _)| earlier != name);
        list.push((name.into(), value.into_bytes()));
        Invalid::unless(
            list.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>()
                <= bounds::METADATA_BYTES,
            || {
                format!(
                    "an object's headers, and its metadata, may have at most {} bytes",
                    bounds::METADATA_BYTES
                )
            },
        )?;
    }
    Ok(attributes)
}

pub(super) fn describe(target: &Target, object: &Object, with_tags: bool) -> Info {
    let Attributes { headers, metadata, tags, .. } = &object.attributes;
    let metadata = metadata.iter().map(|(name, value)| (format!("{METADATA}{name}"), value));
    let headers = headers.iter().map(|(name, value)| (name.clone(), value)).chain(metadata);
    Info {
        key: target.key.clone(),
        version: (target.bucket.versioning != Versioning::Never).then(|| object.version().to_string()),
        size: object.size,
        etag: object.etag.to_string(),
        modified: milliseconds(object.modified),
        headers: headers
            .map(|(name, value)| Field { name, value: String::from_utf8_lossy(value).into() })
            .collect(),
        tags: if with_tags { as_fields(tags) } else { Vec::new() },
    }
}
