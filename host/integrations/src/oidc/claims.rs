//! Checks and reads the claims of a token whose signature has been verified.

use std::sync::Arc;

use serde_json::{Map, Value};
use weirgate_model::iam::{Federation, PrincipalTags, Provider};
use weirgate_model::{Invalid, Timestamp, bounds};

use super::{Error, Result, refusal};

const TAGS: &str = "https://aws.amazon.com/tags";
/// For providers that cannot nest claims: one claim for each tag, whose name follows this.
const FLAT_TAGS: &str = "https://aws.amazon.com/tags/principal_tags/";
/// The claims that name an application. Keycloak's access tokens have theirs in `azp`, and not in `aud`.
const CLIENT_CLAIMS: [&str; 3] = ["aud", "azp", "client_id"];
/// How far a provider's clock may run ahead.
const EARLY_SECONDS: u64 = 60;

pub struct VerifiedToken {
    pub provider: Arc<Provider>,
    claims: Map<String, Value>,
    pub subject: String,
    /// The applications that it names, and that the provider's record accepts. There is at least one.
    pub audiences: Vec<String>,
}

impl VerifiedToken {
    pub(super) fn new(provider: Arc<Provider>, claims: Map<String, Value>, now: Timestamp) -> Result<Self> {
        let time = |name| Some(Timestamp::from_seconds(claims.get(name)?.as_f64()? as u64));
        if now >= time("exp").ok_or_else(|| refusal("has no expiry"))? {
            return Err(Error::Expired);
        }
        if claims.contains_key("nbf")
            && time("nbf").is_none_or(|start| start > now.plus_seconds(EARLY_SECONDS))
        {
            return Err(refusal("is not valid yet"));
        }
        let is_name = |text: &str| Invalid::unless_name("", text, bounds::PROVIDER_TEXT_BYTES).is_ok();
        let subject = claims.get("sub").and_then(Value::as_str).filter(|subject| is_name(subject));
        let subject = subject.ok_or_else(|| refusal("has no usable subject"))?.to_owned();
        let mut audiences = Vec::new();
        for client in CLIENT_CLAIMS.into_iter().filter_map(|name| claims.get(name)).flat_map(texts) {
            let is_accepted = provider.client_ids.is_empty() || provider.client_ids.contains(&client);
            if is_name(&client) && is_accepted && !audiences.contains(&client) {
                audiences.push(client);
            }
        }
        if audiences.is_empty() {
            return Err(refusal("has no audience, azp or client_id that is among the provider's client ids"));
        }
        Ok(Self { provider, claims, subject, audiences })
    }

    pub fn federation(&self) -> Federation {
        Federation {
            account: None,
            provider: self.provider.name().into(),
            subject: self.subject.clone(),
            audience: self.audiences.first().cloned().unwrap_or_default(),
        }
    }

    /// The values, as text, of the claims whose names `is_wanted` accepts.
    pub fn claim_values(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
        self.claims.iter().filter(|(name, _)| is_wanted(name)).flat_map(|(_, value)| texts(value)).collect()
    }

    pub fn session_tags(&self) -> Result<PrincipalTags> {
        let malformed = || refusal(&format!("has a claim {TAGS} that is not an object of principal_tags"));
        let flat =
            self.claims.iter().filter_map(|(name, values)| Some((name.strip_prefix(FLAT_TAGS)?, values)));
        let mut tags: Vec<_> = flat.collect();
        // Keycloak wraps the object in a list.
        for group in self.claims.get(TAGS).map(list).unwrap_or_default() {
            if let Some(nested) = group.as_object().ok_or_else(malformed)?.get("principal_tags") {
                let nested = nested.as_object().ok_or_else(malformed)?;
                tags.extend(nested.iter().map(|(name, values)| (name.as_str(), values)));
            }
        }
        let mut pairs = Vec::new();
        for (name, values) in tags {
            for value in list(values) {
                pairs.push((
                    name,
                    value.as_str().ok_or_else(|| refusal("has a tag whose value is not text"))?,
                ));
            }
        }
        PrincipalTags::new(pairs).map_err(|why| refusal(&format!("has unusable tags: {why}")))
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

fn texts(value: &Value) -> Vec<String> {
    let text = |item: &Value| match item {
        Value::String(text) => Some(text.clone()),
        Value::Bool(_) | Value::Number(_) => Some(item.to_string()),
        _ => None,
    };
    list(value).iter().filter_map(text).collect()
}
