//! The policy of a browser upload: what its signer lets the form's fields be.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;
use weirgate_model::Timestamp;

use crate::{Error, Result};

/// A form's fields, by their names in lower case.
pub type FormFields = BTreeMap<String, String>;

/// Holds `fields` to the policy among them, and gives the sizes that it allows the file.
pub(crate) fn check(fields: &FormFields, encoded: &str, now: Timestamp) -> Result<RangeInclusive<u64>> {
    let malformed = Error::MalformedFormPolicy;
    let json = BASE64_STANDARD
        .decode(encoded.split_whitespace().collect::<String>())
        .map_err(|_| malformed("is not base 64"))?;
    // The form's own escape for a dollar sign, which JSON lacks.
    let lenient = || serde_json::from_str(&String::from_utf8_lossy(&json).replace("\\$", "$"));
    let policy: Value =
        serde_json::from_slice(&json).or_else(|_| lenient()).map_err(|_| malformed("is not JSON"))?;
    let expiration =
        policy["expiration"].as_str().filter(|text| text.contains('T')).and_then(Timestamp::parse);
    let expiration = expiration.ok_or(malformed("needs an expiration such as 2030-01-01T00:00:00Z"))?;
    let conditions = policy["conditions"].as_array().ok_or(malformed("needs a list of conditions"))?;

    let mut sizes = 0..=u64::MAX;
    let mut demands = Vec::new();
    for condition in conditions {
        match read(condition)
            .ok_or(malformed("has a condition that is not eq, starts-with or content-length-range"))?
        {
            Condition::Fields(more) => demands.extend(more),
            Condition::Size(least, most) => sizes = least.max(*sizes.start())..=most.min(*sizes.end()),
        }
    }
    if now > expiration {
        return Err(Error::Denied("the form's policy has expired".into()));
    }
    if let Some(demand) = demands.iter().find(|demand| !demand.is_met(fields)) {
        return Err(Error::Denied(format!("the field {} is not as the form's policy demands", demand.field)));
    }
    match fields
        .keys()
        .find(|name| needs_condition(name) && !demands.iter().any(|demand| demand.field == **name))
    {
        Some(name) => Err(Error::Denied(format!("the form's policy has no condition on the field {name}"))),
        None => Ok(sizes),
    }
}

/// Checksums can only make an upload fail, so they need none.
fn needs_condition(field: &str) -> bool {
    !["awsaccesskeyid", "policy", "signature", "x-amz-signature"].contains(&field)
        && !["x-ignore-", "x-amz-checksum-"].iter().any(|prefix| field.starts_with(prefix))
}

enum Condition<'a> {
    Fields(Vec<Demand<'a>>),
    Size(u64, u64),
}

struct Demand<'a> {
    field: String,
    text: &'a str,
    exact: bool,
}

impl Demand<'_> {
    fn is_met(&self, fields: &FormFields) -> bool {
        let value = fields.get(&self.field).map_or("", String::as_str);
        match (self.exact, self.field.as_str()) {
            (true, _) => value == self.text,
            // Browsers go by the last type of a list.
            (false, "content-type") => value.split(',').all(|each| each.trim().starts_with(self.text)),
            (false, _) => value.starts_with(self.text),
        }
    }
}

fn read(condition: &Value) -> Option<Condition<'_>> {
    if let Some(pairs) = condition.as_object().filter(|pairs| !pairs.is_empty()) {
        let demands = pairs.iter().map(|(field, text)| {
            Some(Demand { field: field.to_lowercase(), text: text.as_str()?, exact: true })
        });
        return demands.collect::<Option<_>>().map(Condition::Fields);
    }
    let [operator, first, second] = condition.as_array()?.as_slice() else { return None };
    let size = |value: &Value| value.as_u64().or_else(|| value.as_str()?.parse().ok());
    let exact = match operator.as_str()?.to_ascii_lowercase().as_str() {
        "content-length-range" => return Some(Condition::Size(size(first)?, size(second)?)),
        "eq" => true,
        "starts-with" => false,
        _ => return None,
    };
    let field = first.as_str()?.strip_prefix('$')?.to_lowercase();
    Some(Condition::Fields(vec![Demand { field, text: second.as_str()?, exact }]))
}
