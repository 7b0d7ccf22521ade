//! Quotas, in which a negative number is no limit.

use serde_json::Value;
use weirgate_sdk::quotas::{self, QuotaScope};
use weirgate_sdk::{Error, Result};

use crate::{Call, Doc, doc};

pub fn show(scope: &QuotaScope) -> Result<Doc> {
    let quota = quotas::get_quota(scope)?;
    let signed = |most: Option<u64>| most.map_or(-1, |most| i64::try_from(most).unwrap_or(i64::MAX));
    Ok(doc! {
        "enabled": quota.enabled,
        "check_on_raw": false,
        "max_size": signed(quota.max_bytes),
        "max_size_kb": quota.max_bytes.map_or(0, |bytes| bytes.div_ceil(1024)),
        "max_objects": signed(quota.max_objects),
    })
}

fn apply(scope: &QuotaScope, enabled: Option<bool>, bytes: Option<i64>, objects: Option<i64>) -> Result<()> {
    bytes.into_iter().try_for_each(|most| quotas::set_max_bytes(scope, most.try_into().ok()))?;
    objects.into_iter().try_for_each(|most| quotas::set_max_objects(scope, most.try_into().ok()))?;
    enabled.into_iter().try_for_each(|enabled| quotas::enable_quota(scope, enabled))
}

/// Changes what the query names, and keeps the rest.
pub fn merge(call: &Call, scope: &QuotaScope) -> Result<()> {
    let bytes = call.number("max-size")?;
    let kibibytes = call.number("max-size-kb")?;
    let bytes = kibibytes.map(|most| most.saturating_mul(1024)).or(bytes);
    quotas::get_quota(scope)?;
    apply(scope, call.flag("enabled")?, bytes, call.number("max-objects")?)
}

/// Replaces the whole quota with one in JSON.
pub fn replace(scope: &QuotaScope, quota: &Value) -> Result<()> {
    let wrong = |name: &str| Error::invalid(format!("The body's {name} is not a quota's."));
    let fields = quota.as_object().ok_or_else(|| wrong("JSON"))?;
    let number = |name: &str| {
        let read = |value: &Value| {
            value.as_i64().or_else(|| value.as_str()?.trim().parse().ok()).ok_or_else(|| wrong(name))
        };
        fields.get(name).map(read).transpose()
    };
    let enabled =
        fields.get("enabled").map(|value| truth(value).ok_or_else(|| wrong("enabled"))).transpose()?;
    let bytes = number("max_size")?.or(number("max_size_kb")?.map(|most| most.saturating_mul(1024)));
    apply(scope, enabled.or(Some(false)), bytes.or(Some(-1)), number("max_objects")?.or(Some(-1)))
}

/// Ceph writes a flag as a boolean, a number or a string.
pub fn truth(value: &Value) -> Option<bool> {
    match value.as_str().map_or_else(|| value.to_string(), str::to_ascii_lowercase).as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}
