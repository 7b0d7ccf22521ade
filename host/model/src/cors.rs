//! Which web origins may use a bucket from a browser.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CorsRule {
    pub id: Option<String>,
    /// Origins and headers may each hold one `*`.
    pub origins: Vec<String>,
    pub methods: Vec<String>,
    pub headers: Vec<String>,
    pub exposed_headers: Vec<String>,
    pub max_age_seconds: Option<u32>,
}

impl CorsRule {
    pub fn allows(&self, origin: &str, method: &str, headers: &[&str]) -> bool {
        let any_fits = |patterns: &[String], text: &str| patterns.iter().any(|pattern| fits(pattern, text));
        any_fits(&self.origins, origin)
            && self.methods.iter().any(|allowed| allowed == method)
            && headers.iter().all(|header| any_fits(&self.headers, header))
    }
}

fn fits(pattern: &str, text: &str) -> bool {
    let pattern = pattern.to_ascii_lowercase();
    let text = text.to_ascii_lowercase();
    match pattern.split_once('*') {
        Some((start, end)) => text.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => pattern == text,
    }
}
