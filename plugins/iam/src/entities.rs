//! The actions that users, groups, roles and policies have in common.

use serde_json::Value;
use weirgate_sdk::principals::{self, Draft, Entity, Kind, Target};
use weirgate_sdk::{Query, Result, json};

use crate::protocol::{self, text};

/// As in the names of parameters and elements.
pub fn noun(kind: Kind) -> &'static str {
    match kind {
        Kind::User => "User",
        Kind::Group => "Group",
        Kind::Role => "Role",
        Kind::Policy => "Policy",
        Kind::Provider => "OpenIDConnectProvider",
    }
}

pub fn target(form: &Query, kind: Kind) -> Result<Target> {
    let by = if matches!(kind, Kind::Policy | Kind::Provider) { "Arn" } else { "Name" };
    Ok(Target { kind, name: text(form, &format!("{}{by}", noun(kind)))?.into() })
}

pub fn add(form: &Query, kind: Kind) -> Result<Entity> {
    let document = match kind {
        Kind::Role => Some(text(form, "AssumeRolePolicyDocument")?),
        Kind::Policy => Some(text(form, "PolicyDocument")?),
        _ => None,
    };
    principals::create(&Draft {
        kind,
        name: text(form, &format!("{}Name", noun(kind)))?.into(),
        path: form.text("Path").unwrap_or("/").into(),
        description: form.text("Description").map(Into::into),
        document: document.map(Into::into),
        boundary: form.text("PermissionsBoundary").filter(|arn| !arn.is_empty()).map(Into::into),
        max_session_seconds: form.get("MaxSessionDuration")?,
        tags: protocol::tags(form),
    })
}

pub fn create(form: &Query, kind: Kind) -> Result<Value> {
    Ok(json!({ noun(kind): show(add(form, kind)?) }))
}

pub fn get(form: &Query, kind: Kind) -> Result<Value> {
    let is_caller = kind == Kind::User && !form.has("UserName");
    let target = if is_caller { Target { kind, name: String::new() } } else { target(form, kind)? };
    Ok(json!({ noun(kind): show(principals::get(&target)?) }))
}

pub fn list(form: &Query, kind: Kind) -> Result<Value> {
    let prefix = form.text("PathPrefix").unwrap_or_default();
    let page = principals::list_entities(kind, prefix, form.text("Marker"), protocol::max_items(form)?)?;
    Ok(protocol::page(&format!("{}s", noun(kind)), page.entities.into_iter().map(show).collect(), page.next))
}

pub fn update(form: &Query, kind: Kind) -> Result<Value> {
    let name = form.text(&format!("New{}Name", noun(kind)));
    principals::rename(&target(form, kind)?, name, form.text("NewPath")).map(Value::from)
}

pub fn delete(form: &Query, kind: Kind) -> Result<Value> {
    principals::delete(&target(form, kind)?).map(Value::from)
}

pub fn tag(form: &Query, kind: Kind) -> Result<Value> {
    principals::tag(&target(form, kind)?, &protocol::tags(form)).map(Value::from)
}

pub fn untag(form: &Query, kind: Kind) -> Result<Value> {
    principals::untag(&target(form, kind)?, &protocol::members(form, "TagKeys")).map(Value::from)
}

pub fn list_tags(form: &Query, kind: Kind) -> Result<Value> {
    protocol::page_of_all(form, "Tags", protocol::show_tags(principals::list_tags(&target(form, kind)?)?))
}

pub fn summary(_: &Query, _: Kind) -> Result<Value> {
    let entry = |(key, value): (String, u64)| json!({ "key": key, "value": value });
    Ok(json!({ "SummaryMap": { "entry": Value::from_iter(principals::summary()?.into_iter().map(entry)) } }))
}

pub fn show(entity: Entity) -> Value {
    let noun = noun(entity.kind);
    let mut shown = json!({
        format!("{noun}Id"): entity.id,
        format!("{noun}Name"): entity.name,
        "Path": entity.path,
        "Arn": entity.arn,
        "CreateDate": protocol::time(entity.created),
    });
    if !entity.description.is_empty() {
        shown["Description"] = entity.description.into();
    }
    if let Some(arn) = entity.boundary {
        shown["PermissionsBoundary"] =
            json!({ "PermissionsBoundaryType": "Policy", "PermissionsBoundaryArn": arn });
    }
    if !entity.tags.is_empty() {
        shown["Tags"] = json!({ "member": protocol::show_tags(entity.tags) });
    }
    if let Some(policy) = entity.policy {
        shown["DefaultVersionId"] = format!("v{}", policy.default_version).into();
        shown["UpdateDate"] = protocol::time(policy.updated).into();
        shown["AttachmentCount"] = policy.attachments.into();
        shown["PermissionsBoundaryUsageCount"] = policy.boundary_uses.into();
        shown["IsAttachable"] = true.into();
    }
    shown
}
