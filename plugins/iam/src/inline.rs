//! The inline policies of users, groups and roles.

use serde_json::Value;
use weirgate_sdk::principals::{self, Kind};
use weirgate_sdk::{Query, Result, json};

use crate::entities::{noun, target};
use crate::protocol::{self, text};

pub fn put(form: &Query, kind: Kind) -> Result<Value> {
    principals::put_inline(&target(form, kind)?, text(form, "PolicyName")?, text(form, "PolicyDocument")?)
        .map(Value::from)
}

pub fn get(form: &Query, kind: Kind) -> Result<Value> {
    let holder = target(form, kind)?;
    let name = text(form, "PolicyName")?;
    let document = protocol::document(&principals::get_inline(&holder, name)?);
    Ok(json!({ format!("{}Name", noun(kind)): holder.name, "PolicyName": name, "PolicyDocument": document }))
}

pub fn list(form: &Query, kind: Kind) -> Result<Value> {
    let names = principals::list_inline(&target(form, kind)?)?;
    protocol::page_of_all(form, "PolicyNames", names.into_iter().map(Value::from).collect())
}

pub fn delete(form: &Query, kind: Kind) -> Result<Value> {
    principals::delete_inline(&target(form, kind)?, text(form, "PolicyName")?).map(Value::from)
}
