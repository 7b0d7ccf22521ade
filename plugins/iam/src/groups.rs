//! Who is in which group.

use serde_json::Value;
use weirgate_sdk::principals::{self, Kind};
use weirgate_sdk::{Query, Result};

use crate::entities::{self, show};
use crate::protocol::{self, text};

pub fn get(form: &Query, kind: Kind) -> Result<Value> {
    let members = principals::list_members(text(form, "GroupName")?)?;
    let mut page = protocol::page_of_all(form, "Users", members.into_iter().map(show).collect())?;
    page["Group"] = show(principals::get(&entities::target(form, kind)?)?);
    Ok(page)
}

pub fn add_user(form: &Query, _: Kind) -> Result<Value> {
    principals::add_to_group(text(form, "GroupName")?, text(form, "UserName")?).map(Value::from)
}

pub fn remove_user(form: &Query, _: Kind) -> Result<Value> {
    principals::remove_from_group(text(form, "GroupName")?, text(form, "UserName")?).map(Value::from)
}

pub fn list_of_user(form: &Query, _: Kind) -> Result<Value> {
    let groups = principals::list_groups_of(text(form, "UserName")?)?;
    protocol::page_of_all(form, "Groups", groups.into_iter().map(show).collect())
}
