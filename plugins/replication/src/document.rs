//! The XML of a replication configuration.

use std::fmt::Display;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use weirgate_sdk::{Error, Result};

pub const ROOT: &str = "ReplicationConfiguration";
const NAMESPACE: &str = "http://s3.amazonaws.com/doc/2006-03-01/";
const MAX_BYTES: usize = 512 * 1024;

/// Elements that take no other children than these, and leave out those that they lack.
macro_rules! elements {
    ($($name:ident { $($(#[$more:meta])* $field:ident: $kind:ty),+ $(,)? })+) => {$(
        #[derive(Default, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields, rename_all = "PascalCase")]
        pub struct $name {
            $($(#[$more])* #[serde(skip_serializing_if = "Absent::is_absent")] pub $field: $kind),+
        }
    )+};
}

elements! {
    Configuration {
        #[serde(rename = "@xmlns")]
        namespace: Option<String>,
        role: String,
        rule: Vec<Rule>,
    }
    Rule {
        #[serde(rename = "ID")]
        id: Option<String>,
        status: String,
        priority: Option<String>,
        delete_marker_replication: Option<Switch>,
        delete_replication: Option<Switch>,
        existing_object_replication: Option<Switch>,
        source_selection_criteria: Option<Selection>,
        prefix: Option<String>,
        filter: Option<Filter>,
        destination: Destination,
    }
    Switch { status: String }
    Selection { sse_kms_encrypted_objects: Option<Switch>, replica_modifications: Option<Switch> }
    Filter { prefix: Option<String>, tag: Option<Tag>, and: Option<All> }
    All { prefix: Option<String>, tag: Vec<Tag> }
    Tag { key: String, value: String }
    Destination {
        bucket: String,
        storage_class: Option<String>,
        encryption_configuration: Option<Encryption>,
        account: Option<String>,
        access_control_translation: Option<Unsupported>,
        metrics: Option<Feature>,
        replication_time: Option<Feature>,
    }
    Encryption {
        #[serde(rename = "ReplicaKmsKeyID")]
        key: Option<String>,
    }
    Feature { status: String, event_threshold: Option<Unsupported>, time: Option<Unsupported> }
}

/// An element whose content does not matter.
#[derive(Serialize, Deserialize)]
#[serde(from = "IgnoredAny")]
pub struct Unsupported;

impl From<IgnoredAny> for Unsupported {
    fn from(_: IgnoredAny) -> Self {
        Self
    }
}

trait Absent {
    fn is_absent(&self) -> bool {
        false
    }
}

impl<T> Absent for Option<T> {
    fn is_absent(&self) -> bool {
        self.is_none()
    }
}

impl<T> Absent for Vec<T> {}
impl Absent for String {}
impl Absent for Destination {}

pub fn malformed(why: impl Display) -> Error {
    Error::new("invalid-xml", format!("The XML is not a valid <{ROOT}>: {why}."))
}

impl Configuration {
    pub fn new(role: String, rule: Vec<Rule>) -> Self {
        Self { namespace: Some(NAMESPACE.into()), role, rule }
    }

    pub fn parse(body: &[u8]) -> Result<Self> {
        if body.len() > MAX_BYTES {
            return Err(malformed(format!("it has more than {MAX_BYTES} bytes")));
        }
        let text = weirgate_sdk::text::decode(body).map_err(|_| malformed("it is not UTF-8"))?;
        if text.contains("<!DOCTYPE") {
            return Err(malformed("a DOCTYPE is not allowed"));
        }
        let document: Self = quick_xml::de::from_str(text.trim()).map_err(malformed)?;
        if document.rule.is_empty() { Err(malformed("it has no <Rule>")) } else { Ok(document) }
    }
}
