//! One thing that a check has found wrong.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// An object's bytes.
    Data,
    Record,
    Index,
    Counter,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub kind: Kind,
    pub user: Option<String>,
    pub bucket: Option<String>,
    pub key: Option<String>,
    pub version: Option<String>,
    pub upload: Option<String>,
    pub problem: String,
    /// What is right can be derived from other records.
    pub repairable: bool,
    pub repaired: bool,
}

impl Finding {
    pub(super) fn new(kind: Kind, problem: impl Into<String>) -> Self {
        Self {
            kind,
            user: None,
            bucket: None,
            key: None,
            version: None,
            upload: None,
            problem: problem.into(),
            repairable: false,
            repaired: false,
        }
    }

    pub(super) fn of_user(self, user: impl ToString) -> Self {
        Self { user: Some(user.to_string()), ..self }
    }

    pub(super) fn of_bucket(self, bucket: impl ToString) -> Self {
        Self { bucket: Some(bucket.to_string()), ..self }
    }

    pub(super) fn log(&self) {
        if self.repaired {
            tracing::warn!(finding = %self, "a check has repaired damage");
        } else {
            tracing::error!(finding = %self, "a check has found damage");
        }
    }
}

/// Names are quoted and escaped, so that none can break out of a line.
impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { user, bucket, key, version, upload, .. } = self;
        let names =
            [("user", user), ("bucket", bucket), ("key", key), ("version", version), ("upload", upload)];
        let names: Vec<_> =
            names.iter().filter_map(|(what, name)| Some(format!("{what} {:?}", name.as_ref()?))).collect();
        if !names.is_empty() {
            write!(f, "{}: ", names.join(", "))?;
        }
        f.write_str(&self.problem)
    }
}
