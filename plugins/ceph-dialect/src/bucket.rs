//! The parts of a bucket's documents.

use weirgate_sdk::buckets::{Bucket, Totals};
use weirgate_sdk::{Result, Subject, gateway, usage};

use crate::{Doc, doc};

/// The tenant and the name.
pub fn split(bucket: &Bucket) -> (&str, &str) {
    bucket.name.split_once('/').unwrap_or(("", &bucket.name))
}

/// The installation's id, in the form of a UUID.
pub fn cluster_id() -> String {
    let id = gateway::id();
    format!("{:08x}-{:04x}-4000-8000-{:012x}", id >> 32, id >> 16 & 0xffff, id & 0xffff)
}

pub fn id(bucket: &Bucket) -> String {
    format!("{}.{}.1", cluster_id(), bucket.id)
}

pub fn pools() -> Doc {
    doc! { "data_pool": "", "data_extra_pool": "", "index_pool": "" }
}

pub fn stored(subject: &Subject) -> Result<Totals> {
    let stored = usage::get_stored(subject)?;
    Ok(Totals { bytes: stored.bytes, objects: stored.objects, rounded_bytes: stored.rounded_bytes })
}

pub fn sizes(totals: Totals) -> Doc {
    doc! {
        "size": totals.bytes,
        "size_actual": totals.rounded_bytes,
        "size_utilized": totals.bytes,
        "size_kb": totals.bytes.div_ceil(1024),
        "size_kb_actual": totals.rounded_bytes.div_ceil(1024),
        "size_kb_utilized": totals.bytes.div_ceil(1024),
        "num_objects": totals.objects,
    }
}

/// Empty for a bucket that holds nothing.
pub fn usage(totals: Totals) -> Doc {
    doc! {}.with("rgw.main", (totals.objects > 0 || totals.bytes > 0).then(|| sizes(totals)))
}
