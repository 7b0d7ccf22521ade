use serde_json::Value;
use weirgate_sdk::principals::{self, Kind, Target};
use weirgate_sdk::{Query, Result, iam, json};

use crate::protocol::{self, members, text};

const ARN: &str = "OpenIDConnectProviderArn";

pub fn create(form: &Query, kind: Kind) -> Result<Value> {
    let client_ids = members(form, "ClientIDList");
    let thumbprints = members(form, "ThumbprintList");
    let arn = iam::create_provider(text(form, "Url")?, &client_ids, &thumbprints)?.arn;
    let tags = protocol::tags(form);
    if !tags.is_empty() {
        principals::tag(&Target { kind, name: arn.clone() }, &tags)?;
    }
    Ok(json!({ ARN: arn, "Tags": { "member": protocol::show_tags(tags) } }))
}

pub fn get(form: &Query, kind: Kind) -> Result<Value> {
    let provider = iam::get_provider(text(form, ARN)?)?;
    // Listing the tags is an action of its own, which a policy may withhold.
    let tags = match principals::list_tags(&Target { kind, name: provider.arn }) {
        Err(error) if error.name == "denied" => Vec::new(),
        tags => tags?,
    };
    Ok(json!({
        "Tags": { "member": protocol::show_tags(tags) },
        "Url": provider.url,
        "ClientIDList": { "member": provider.client_ids },
        "ThumbprintList": { "member": provider.thumbprints },
        "CreateDate": protocol::time(provider.created),
    }))
}

pub fn list(_: &Query, _: Kind) -> Result<Value> {
    let providers: Vec<_> = iam::list_providers()?.into_iter().map(|arn| json!({ "Arn": arn })).collect();
    Ok(json!({ "OpenIDConnectProviderList": { "member": providers } }))
}

pub fn add_client_id(form: &Query, _: Kind) -> Result<Value> {
    iam::add_client_id(text(form, ARN)?, text(form, "ClientID")?).map(Value::from)
}

pub fn remove_client_id(form: &Query, _: Kind) -> Result<Value> {
    iam::remove_client_id(text(form, ARN)?, text(form, "ClientID")?).map(Value::from)
}

/// A request that merely lacks the list must not lift every pin.
pub fn set_thumbprints(form: &Query, _: Kind) -> Result<Value> {
    let thumbprints = members(form, "ThumbprintList");
    if thumbprints.is_empty() {
        text(form, "ThumbprintList")?;
    }
    iam::set_thumbprints(text(form, ARN)?, &thumbprints).map(Value::from)
}

pub fn delete(form: &Query, _: Kind) -> Result<Value> {
    iam::delete_provider(text(form, ARN)?).map(Value::from)
}
