//! Managed policies: their versions, attachments and use as boundaries.

use serde_json::Value;
use weirgate_sdk::principals::{self, Entity, Kind, PolicyVersion};
use weirgate_sdk::{Error, Query, Result, json};

use crate::entities::{self, noun, target};
use crate::protocol::{self, choice, text};

const ARN: &str = "PolicyArn";
const AS_BOUNDARY: &str = "PermissionsBoundary";

/// `None` unless the request chooses between attachments and boundaries.
fn wants_boundaries(form: &Query) -> Result<Option<bool>> {
    Ok(choice(form, "PolicyUsageFilter", &["PermissionsPolicy", AS_BOUNDARY])?
        .map(|usage| usage == AS_BOUNDARY))
}

pub fn list(form: &Query, kind: Kind) -> Result<Value> {
    let scope = choice(form, "Scope", &["All", "AWS", "Local"])?;
    let prefix = form.text("PathPrefix").unwrap_or_default();
    let mut all = if scope == Some("Local") { Vec::new() } else { principals::list_aws_policies()? };
    let mut page_start = (scope != Some("AWS")).then_some(None);
    while let Some(after) = page_start {
        let page = principals::list_entities(kind, prefix, after.as_deref(), 1000)?;
        all.extend(page.entities);
        page_start = page.next.map(Some);
    }
    let boundaries = wants_boundaries(form)?;
    let only_attached = form.get("OnlyAttached")?.unwrap_or(false);
    let is_wanted = |policy: &Entity| {
        let uses = |as_boundary| {
            policy.policy.map_or(0, |of| if as_boundary { of.boundary_uses } else { of.attachments })
        };
        policy.path.starts_with(prefix)
            && boundaries.is_none_or(|as_boundary| uses(as_boundary) > 0)
            && (!only_attached || uses(true) + uses(false) > 0)
    };
    protocol::page_of_all(form, "Policies", all.into_iter().filter(is_wanted).map(entities::show).collect())
}

pub fn attach(form: &Query, kind: Kind) -> Result<Value> {
    principals::attach(&target(form, kind)?, text(form, ARN)?).map(Value::from)
}

pub fn detach(form: &Query, kind: Kind) -> Result<Value> {
    principals::detach(&target(form, kind)?, text(form, ARN)?).map(Value::from)
}

pub fn list_attached(form: &Query, kind: Kind) -> Result<Value> {
    let prefix = form.text("PathPrefix").unwrap_or_default();
    let show = |arn: String| {
        let (path, name) = arn.split_at(arn.rfind('/')? + 1);
        path.split_once(":policy")?.1.starts_with(prefix).then(|| json!({ "PolicyName": name, ARN: arn }))
    };
    let arns = principals::list_attached(&target(form, kind)?)?;
    protocol::page_of_all(form, "AttachedPolicies", arns.into_iter().filter_map(show).collect())
}

pub fn put_boundary(form: &Query, kind: Kind) -> Result<Value> {
    principals::set_boundary(&target(form, kind)?, Some(text(form, AS_BOUNDARY)?)).map(Value::from)
}

pub fn delete_boundary(form: &Query, kind: Kind) -> Result<Value> {
    principals::set_boundary(&target(form, kind)?, None).map(Value::from)
}

pub fn list_holders(form: &Query, _: Kind) -> Result<Value> {
    let wanted =
        choice(form, "EntityFilter", &["User", "Group", "Role", "LocalManagedPolicy", "AWSManagedPolicy"])?;
    let prefix = form.text("PathPrefix").unwrap_or_default();
    let mut holders = Vec::new();
    for as_boundary in wants_boundaries(form)?.map_or(vec![false, true], |one| vec![one]) {
        holders.extend(principals::list_holders(text(form, ARN)?, as_boundary)?);
    }
    holders.retain(|holder| {
        holder.path.starts_with(prefix) && wanted.is_none_or(|only| only == noun(holder.kind))
    });
    holders.sort_by(|a, b| a.arn.cmp(&b.arn));
    holders.dedup();
    let (holders, next) = protocol::slice(form, holders)?;
    let mut page = protocol::page("PolicyUsers", Vec::new(), next);
    for kind in [Kind::User, Kind::Group, Kind::Role] {
        let noun = noun(kind);
        let show =
            |holder: &Entity| json!({ format!("{noun}Name"): holder.name, format!("{noun}Id"): holder.id });
        let members = Value::from_iter(holders.iter().filter(|holder| holder.kind == kind).map(show));
        page[format!("Policy{noun}s")] = json!({ "member": members });
    }
    Ok(page)
}

pub fn create_version(form: &Query, _: Kind) -> Result<Value> {
    let make_default = form.get("SetAsDefault")?.unwrap_or(false);
    let version = principals::create_version(text(form, ARN)?, text(form, "PolicyDocument")?, make_default)?;
    Ok(json!({ "PolicyVersion": show_version(&version) }))
}

pub fn get_version(form: &Query, _: Kind) -> Result<Value> {
    let version = principals::get_version(text(form, ARN)?, number(form)?)?;
    let mut shown = show_version(&version);
    shown["Document"] = protocol::document(&version.document).into();
    Ok(json!({ "PolicyVersion": shown }))
}

pub fn list_versions(form: &Query, _: Kind) -> Result<Value> {
    let versions = principals::list_versions(text(form, ARN)?)?;
    protocol::page_of_all(form, "Versions", versions.iter().map(show_version).collect())
}

pub fn set_default_version(form: &Query, _: Kind) -> Result<Value> {
    principals::set_default_version(text(form, ARN)?, number(form)?).map(Value::from)
}

pub fn delete_version(form: &Query, _: Kind) -> Result<Value> {
    principals::delete_version(text(form, ARN)?, number(form)?).map(Value::from)
}

fn number(form: &Query) -> Result<u32> {
    let number = text(form, "VersionId")?.strip_prefix('v').and_then(|digits| digits.parse().ok());
    number.ok_or_else(|| Error::invalid("A VersionId looks like v1."))
}

fn show_version(version: &PolicyVersion) -> Value {
    json!({
        "VersionId": format!("v{}", version.number),
        "IsDefaultVersion": version.is_default,
        "CreateDate": protocol::time(version.created),
    })
}
