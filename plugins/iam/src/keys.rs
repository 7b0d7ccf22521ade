//! Access keys. Without a `UserName`, an action is about the caller's own.

use serde_json::Value;
use weirgate_sdk::principals::{self, AccessKey, Kind};
use weirgate_sdk::{Query, Result, json};

use crate::protocol::{self, text};

const ID: &str = "AccessKeyId";

pub fn create(form: &Query, _: Kind) -> Result<Value> {
    let (key, secret) = principals::create_key(form.text("UserName"))?;
    let mut shown = show(key);
    shown["SecretAccessKey"] = secret.into();
    Ok(json!({ "AccessKey": shown }))
}

pub fn list(form: &Query, _: Kind) -> Result<Value> {
    let keys = principals::list_keys(form.text("UserName"))?;
    protocol::page_of_all(form, "AccessKeyMetadata", keys.into_iter().map(show).collect())
}

pub fn update(form: &Query, _: Kind) -> Result<Value> {
    text(form, "Status")?;
    let active = protocol::choice(form, "Status", &["Active", "Inactive"])? == Some("Active");
    principals::set_key_active(form.text("UserName"), text(form, ID)?, active).map(Value::from)
}

pub fn delete(form: &Query, _: Kind) -> Result<Value> {
    principals::delete_key(form.text("UserName"), text(form, ID)?).map(Value::from)
}

pub fn last_use(form: &Query, _: Kind) -> Result<Value> {
    let key = principals::find_key(text(form, ID)?)?;
    let mut used = json!({ "ServiceName": "N/A", "Region": "N/A" });
    if let Some((time, service)) = &key.last_use {
        used["LastUsedDate"] = protocol::time(*time).into();
        used["ServiceName"] = service.as_str().into();
    }
    Ok(json!({ "UserName": holder(key.user), "AccessKeyLastUsed": used }))
}

fn holder(user: Option<String>) -> Option<String> {
    user.or_else(principals::customer)
}

fn show(key: AccessKey) -> Value {
    json!({
        ID: key.id,
        "UserName": holder(key.user),
        "Status": if key.active { "Active" } else { "Inactive" },
        "CreateDate": protocol::time(key.created),
    })
}
