//! A topic's attributes, in a request and in a reply.

use std::collections::BTreeMap;

use weirgate_sdk::topics::Topic;
use weirgate_sdk::{Error, Field, Query, Result};

pub const ENDPOINT: &str = "push-endpoint";
pub const OPAQUE_DATA: &str = "OpaqueData";

/// Parameters that say what to do or who signs, and are no attributes.
const PROTOCOL: [&str; 9] = [
    "Action",
    "Version",
    "Name",
    "AWSAccessKeyId",
    "Expires",
    "Signature",
    "SignatureMethod",
    "SignatureVersion",
    "Timestamp",
];

/// They come as `Attributes.entry.N.key` and `.value` in any order, or from older clients as plain parameters.
pub fn read(form: &Query) -> Result<Vec<Field>> {
    let mut fields = Vec::new();
    let mut entries = BTreeMap::<&str, [Option<&str>; 2]>::new();
    for (name, value) in form.iter() {
        match name.strip_prefix("Attributes.entry.").and_then(|rest| rest.split_once('.')) {
            Some((index, "key")) => entries.entry(index).or_default()[0] = Some(value),
            Some((index, "value")) => entries.entry(index).or_default()[1] = Some(value),
            _ if PROTOCOL.contains(&name) || name.to_ascii_lowercase().starts_with("x-amz-") => {}
            // How SDKs write an empty map or list.
            _ if matches!(name, "Attributes" | "Tags") && value.is_empty() => {}
            _ => fields.push(Field { name: name.into(), value: value.into() }),
        }
    }
    for (index, [name, value]) in entries {
        let name = name.ok_or_else(|| Error::invalid(format!("Attributes.entry.{index:.16} has no key.")))?;
        fields.push(Field { name: name.trim().into(), value: value.unwrap_or_default().into() });
    }
    Ok(fields)
}

pub fn value<'a>(topic: &'a Topic, name: &str) -> &'a str {
    topic.attributes.iter().find(|field| field.name == name).map_or("", |field| &field.value)
}

/// Those that have no element of their own, as a query string.
pub fn arguments(topic: &Topic) -> String {
    let others =
        topic.attributes.iter().filter(|field| ![ENDPOINT, OPAQUE_DATA].contains(&field.name.as_str()));
    let escape = |value: &str| value.replace('%', "%25").replace('&', "%26").replace('+', "%2B");
    others.map(|field| format!("{}={}", field.name, escape(&field.value))).collect::<Vec<_>>().join("&")
}
