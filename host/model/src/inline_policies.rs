use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Invalid, bounds};

/// The identity policies of one user or role, by name.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct InlinePolicies(pub BTreeMap<String, Arc<str>>);

impl InlinePolicies {
    pub fn documents(&self) -> impl Iterator<Item = &Arc<str>> {
        self.0.values()
    }

    pub fn bytes(&self) -> usize {
        self.documents().map(|text| text.len()).sum()
    }

    /// Whether there are few enough for every request to weigh them all.
    pub fn check_size(&self) -> Result<(), Invalid> {
        let most = bounds::INLINE_POLICIES;
        let bytes = bounds::INLINE_POLICIES_BYTES;
        Invalid::unless(self.0.len() <= most && self.bytes() <= bytes, || {
            format!("a user or role has at most {most} policies, of {bytes} bytes together")
        })
    }

    pub(crate) fn described(&self) -> impl Iterator<Item = (String, String)> {
        self.0.iter().map(|(name, text)| (format!("policy {name}"), format!("{text:?}")))
    }
}
