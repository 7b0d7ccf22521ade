//! How IAM writes lists, pages, times, policies, replies and errors.

use std::collections::BTreeMap;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use weirgate_sdk::{Error, Field, Query, Reply, Request, Result, json};

const NAMESPACE: &str = "https://iam.amazonaws.com/doc/2010-05-08/";

/// A parameter that must be there, just as it was sent.
pub fn text<'a>(form: &'a Query, name: &str) -> Result<&'a str> {
    form.text(name).ok_or_else(|| Error::invalid(format!("The parameter {name} is required.")))
}

/// The values of `LIST.member.N` and then `field`, by `N`.
fn numbered<'a>(form: &'a Query, list: &str, field: &str) -> BTreeMap<u32, &'a str> {
    let number =
        |name: &str| name.strip_prefix(list)?.strip_prefix(".member.")?.strip_suffix(field)?.parse().ok();
    form.iter().filter_map(|(name, value)| Some((number(name)?, value))).collect()
}

pub fn members(form: &Query, list: &str) -> Vec<String> {
    numbered(form, list, "").into_values().map(Into::into).collect()
}

pub fn tags(form: &Query) -> Vec<Field> {
    let values = numbered(form, "Tags", ".Value");
    let tag = |(number, name): (u32, &str)| Field {
        name: name.into(),
        value: values.get(&number).copied().unwrap_or_default().into(),
    };
    numbered(form, "Tags", ".Key").into_iter().map(tag).collect()
}

pub fn show_tags(tags: Vec<Field>) -> Vec<Value> {
    tags.into_iter().map(|tag| json!({ "Key": tag.name, "Value": tag.value })).collect()
}

/// An optional parameter that has one of these values.
pub fn choice<'a>(form: &'a Query, name: &str, known: &[&str]) -> Result<Option<&'a str>> {
    match form.text(name) {
        Some(other) if !known.contains(&other) => {
            Err(Error::invalid(format!("{name} is one of {}.", known.join(", "))))
        }
        chosen => Ok(chosen),
    }
}

pub fn max_items(form: &Query) -> Result<u32> {
    match form.get("MaxItems")?.unwrap_or(100) {
        count @ 1..=1000 => Ok(count),
        _ => Err(Error::invalid("MaxItems must be 1 to 1000.")),
    }
}

pub fn page(list: &str, items: Vec<Value>, next: Option<String>) -> Value {
    let mut page = json!({ list: { "member": items }, "IsTruncated": next.is_some() });
    if let Some(next) = next {
        page["Marker"] = next.into();
    }
    page
}

pub fn page_of_all(form: &Query, list: &str, all: Vec<Value>) -> Result<Value> {
    slice(form, all).map(|(items, next)| page(list, items, next))
}

/// The wanted part of a list that the gateway gives whole. Its marker counts the items before it.
pub fn slice<T>(form: &Query, all: Vec<T>) -> Result<(Vec<T>, Option<String>)> {
    let start = form.get::<usize>("Marker")?.unwrap_or(0);
    let count = max_items(form)? as usize;
    let next = Some(start.saturating_add(count)).filter(|end| *end < all.len());
    Ok((all.into_iter().skip(start).take(count).collect(), next.map(|end| end.to_string())))
}

pub fn time(milliseconds: u64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(milliseconds as i64).unwrap_or_default())
}

/// Clients undo this before they read a policy.
pub fn document(policy: &str) -> String {
    utf8_percent_encode(policy, NON_ALPHANUMERIC).to_string()
}

pub fn answer(request: &Request, action: &str, result: Value) -> Result<Reply> {
    let mut response = json!({ "@xmlns": NAMESPACE, "ResponseMetadata": { "RequestId": request.id() } });
    if !result.is_null() {
        response[format!("{action}Result")] = result;
    }
    Reply::xml(&format!("{action}Response"), &response)
}

pub fn refuse(request: &Request, error: Error) -> Result<Reply> {
    let (status, code) = match error.name.as_str() {
        "invalid-argument" => (400, "ValidationError"),
        "invalid-policy" => (400, "MalformedPolicyDocument"),
        "entity-exists" => (409, "EntityAlreadyExists"),
        "role-in-use" | "entity-in-use" => (409, "DeleteConflict"),
        "too-many" => (409, "LimitExceeded"),
        _ => return Err(error),
    };
    let error = json!({ "Type": "Sender", "Code": code, "Message": error.message });
    let response = json!({ "@xmlns": NAMESPACE, "Error": error, "RequestId": request.id() });
    Ok(Reply::xml("ErrorResponse", &response)?.status(status))
}
