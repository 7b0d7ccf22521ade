//! What only roles have: a trust policy, and a longest session.

use serde_json::Value;
use weirgate_sdk::iam::{self, Role};
use weirgate_sdk::principals::{self, Entity, Kind};
use weirgate_sdk::{Query, Result, json};

use crate::entities;
use crate::protocol::{self, text};

const USUAL_SESSION_SECONDS: u64 = 3600;

pub fn create(form: &Query, kind: Kind) -> Result<Value> {
    let seconds = form.get("MaxSessionDuration")?.unwrap_or(USUAL_SESSION_SECONDS);
    Ok(json!({ "Role": show(entities::add(form, kind)?, text(form, "AssumeRolePolicyDocument")?, seconds) }))
}

pub fn get(form: &Query, kind: Kind) -> Result<Value> {
    let role = iam::get_role(text(form, "RoleName")?)?;
    let entity = principals::get(&entities::target(form, kind)?)?;
    Ok(json!({ "Role": show(entity, &role.trust_policy, role.max_session_seconds) }))
}

/// As in AWS, a listing leaves out tags and boundaries.
pub fn list(form: &Query, kind: Kind) -> Result<Value> {
    let prefix = form.text("PathPrefix").unwrap_or_default();
    let page = iam::list_roles(prefix, form.text("Marker"), protocol::max_items(form)?)?;
    let brief =
        |Role { id, name, path, arn, description, created, max_session_seconds, trust_policy, .. }| {
            let entity = Entity {
                kind,
                id,
                name,
                path,
                arn,
                created,
                description,
                boundary: None,
                tags: Vec::new(),
                policy: None,
            };
            show(entity, &trust_policy, max_session_seconds)
        };
    Ok(protocol::page("Roles", page.roles.into_iter().map(brief).collect(), page.next))
}

pub fn update(form: &Query, _: Kind) -> Result<Value> {
    iam::update_role(text(form, "RoleName")?, form.text("Description"), form.get("MaxSessionDuration")?)?;
    Ok(json!({}))
}

pub fn set_description(form: &Query, kind: Kind) -> Result<Value> {
    iam::update_role(text(form, "RoleName")?, Some(text(form, "Description")?), None)?;
    get(form, kind)
}

pub fn set_trust_policy(form: &Query, _: Kind) -> Result<Value> {
    iam::set_trust_policy(text(form, "RoleName")?, text(form, "PolicyDocument")?).map(Value::from)
}

pub fn delete(form: &Query, _: Kind) -> Result<Value> {
    iam::delete_role(text(form, "RoleName")?).map(Value::from)
}

fn show(role: Entity, trust_policy: &str, max_session_seconds: u64) -> Value {
    let mut shown = entities::show(role);
    shown["MaxSessionDuration"] = max_session_seconds.into();
    shown["AssumeRolePolicyDocument"] = protocol::document(trust_policy).into();
    shown
}
