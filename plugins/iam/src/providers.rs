use serde_json::Value;
use weirgate_sdk::{Query, Result, iam, json};

use crate::protocol::{self, members, text};

const ARN: &str = "OpenIDConnectProviderArn";

pub fn create(form: &Query) -> Result<Value> {
    protocol::refuse_parameter(form, "Tags")?;
    let client_ids = members(form, "ClientIDList");
    let thumbprints = members(form, "ThumbprintList");
    Ok(json!({ ARN: iam::create_provider(text(form, "Url")?, &client_ids, &thumbprints)?.arn }))
}

pub fn get(form: &Query) -> Result<Value> {
    let provider = iam::get_provider(text(form, ARN)?)?;
    Ok(json!({
        "Url": provider.url,
        "ClientIDList": { "member": provider.client_ids },
        "ThumbprintList": { "member": provider.thumbprints },
        "CreateDate": protocol::time(provider.created),
    }))
}

pub fn list(_: &Query) -> Result<Value> {
    let providers: Vec<_> = iam::list_providers()?.into_iter().map(|arn| json!({ "Arn": arn })).collect();
    Ok(json!({ "OpenIDConnectProviderList": { "member": providers } }))
}

pub fn add_client_id(form: &Query) -> Result<Value> {
    iam::add_client_id(text(form, ARN)?, text(form, "ClientID")?).map(Value::from)
}

pub fn remove_client_id(form: &Query) -> Result<Value> {
    iam::remove_client_id(text(form, ARN)?, text(form, "ClientID")?).map(Value::from)
}

/// A request that merely lacks the list must not lift every pin.
pub fn set_thumbprints(form: &Query) -> Result<Value> {
    let thumbprints = members(form, "ThumbprintList");
    if thumbprints.is_empty() {
        text(form, "ThumbprintList")?;
    }
    iam::set_thumbprints(text(form, ARN)?, &thumbprints).map(Value::from)
}

pub fn delete(form: &Query) -> Result<Value> {
    iam::delete_provider(text(form, ARN)?).map(Value::from)
}
