use serde_json::Value;
use weirgate_sdk::iam::{self, Role};
use weirgate_sdk::{Field, Query, Result, json};

use crate::protocol::{self, text};

pub fn create(form: &Query) -> Result<Value> {
    protocol::refuse_parameter(form, "PermissionsBoundary")?;
    let mut role = iam::create_role(
        text(form, "RoleName")?,
        form.text("Path").unwrap_or("/"),
        text(form, "AssumeRolePolicyDocument")?,
        form.text("Description"),
        form.get("MaxSessionDuration")?,
    )?;
    role.tags = protocol::tags(form);
    if !role.tags.is_empty() {
        iam::tag_role(&role.name, &role.tags)?;
    }
    Ok(json!({ "Role": show(role) }))
}

pub fn get(form: &Query) -> Result<Value> {
    Ok(json!({ "Role": show(iam::get_role(text(form, "RoleName")?)?) }))
}

pub fn list(form: &Query) -> Result<Value> {
    let prefix = form.text("PathPrefix").unwrap_or_default();
    let page = iam::list_roles(prefix, form.text("Marker"), protocol::max_items(form)?)?;
    let untagged = |role| show(Role { tags: Vec::new(), ..role });
    Ok(protocol::page("Roles", page.roles.into_iter().map(untagged).collect(), page.next))
}

pub fn update(form: &Query) -> Result<Value> {
    iam::update_role(text(form, "RoleName")?, form.text("Description"), form.get("MaxSessionDuration")?)?;
    Ok(json!({}))
}

pub fn set_trust_policy(form: &Query) -> Result<Value> {
    iam::set_trust_policy(text(form, "RoleName")?, text(form, "PolicyDocument")?).map(Value::from)
}

pub fn delete(form: &Query) -> Result<Value> {
    iam::delete_role(text(form, "RoleName")?).map(Value::from)
}

pub fn tag(form: &Query) -> Result<Value> {
    iam::tag_role(text(form, "RoleName")?, &protocol::tags(form)).map(Value::from)
}

pub fn untag(form: &Query) -> Result<Value> {
    iam::untag_role(text(form, "RoleName")?, &protocol::members(form, "TagKeys")).map(Value::from)
}

pub fn list_tags(form: &Query) -> Result<Value> {
    protocol::page_of_all(form, "Tags", show_tags(iam::list_role_tags(text(form, "RoleName")?)?))
}

fn show(role: Role) -> Value {
    let mut shown = json!({
        "RoleId": role.id,
        "RoleName": role.name,
        "Path": role.path,
        "Arn": role.arn,
        "CreateDate": protocol::time(role.created),
        "MaxSessionDuration": role.max_session_seconds,
        "AssumeRolePolicyDocument": protocol::document(&role.trust_policy),
    });
    if !role.description.is_empty() {
        shown["Description"] = role.description.into();
    }
    if !role.tags.is_empty() {
        shown["Tags"] = json!({ "member": show_tags(role.tags) });
    }
    shown
}

fn show_tags(tags: Vec<Field>) -> Vec<Value> {
    tags.into_iter().map(|tag| json!({ "Key": tag.name, "Value": tag.value })).collect()
}
