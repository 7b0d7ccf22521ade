//! A bucket served as a static website.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Website {
    RedirectAll(Redirect),
    Pages { index: String, error: Option<String>, rules: Vec<RoutingRule> },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RoutingRule {
    pub prefix: Option<String>,
    /// The rule applies only once the request has failed with this status.
    pub on_status: Option<u16>,
    pub redirect: Redirect,
}

/// What is not set stays as the request had it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Redirect {
    pub protocol: Option<String>,
    pub host: Option<String>,
    pub key: Option<String>,
    /// Takes the place of the rule's prefix.
    pub key_prefix: Option<String>,
    pub status: Option<u16>,
}

impl RoutingRule {
    /// The key to redirect to, if the rule applies.
    pub fn apply(&self, key: &str, status: Option<u16>) -> Option<String> {
        let rest = key
            .strip_prefix(self.prefix.as_deref().unwrap_or_default())
            .filter(|_| self.on_status == status)?;
        Some(match &self.redirect {
            Redirect { key: Some(key), .. } => key.clone(),
            Redirect { key_prefix: Some(prefix), .. } => format!("{prefix}{rest}"),
            _ => key.into(),
        })
    }
}
