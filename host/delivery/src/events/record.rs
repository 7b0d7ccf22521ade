//! An event as its receiver gets it.

use serde_json::{Value, json};
use weirgate_engine::Queued;
use weirgate_model::BucketId;
use weirgate_model::notification::{Event, Topic};
use weirgate_net::endpoint::OPAQUE_DATA;

use crate::context::Context;

/// As Ceph's admin API shows it.
fn bucket_id(gateway: u64, BucketId(bucket): BucketId) -> String {
    format!(
        "{:08x}-{:04x}-4000-8000-{:012x}.{bucket}.1",
        gateway >> 32,
        gateway >> 16 & 0xffff,
        gateway & 0xffff
    )
}

/// The same entry gives the same `eventId` however often it is sent.
pub fn render(context: &Context, topic: &Topic, queued: &Queued, event: &Event) -> Vec<u8> {
    let region = &context.region;
    let bucket = &event.bucket;
    let metadata = event.metadata.iter().map(
        |(name, value)| json!({ "key": format!("x-amz-meta-{name}"), "val": String::from_utf8_lossy(value) }),
    );
    let tags = event.tags.iter().map(|(name, value)| json!({ "key": name, "val": value }));
    let record = json!({
        "eventVersion": "2.2",
        "eventSource": "ceph:s3",
        "awsRegion": region,
        "eventTime": format!("{:.6}Z", queued.entry.queued.to_utc()),
        "eventName": event.kind.name(),
        "userIdentity": { "principalId": event.user.as_deref().unwrap_or_default() },
        "requestParameters": { "sourceIPAddress": event.address.map(|ip| ip.to_string()).unwrap_or_default() },
        "responseElements": {
            "x-amz-request-id": event.request_id,
            "x-amz-id-2": format!("{:016x}-{region}-{region}", context.engine.cluster().installation_id()),
        },
        "s3": {
            "s3SchemaVersion": "1.0",
            "configurationId": event.notification,
            "bucket": {
                "name": bucket.name(),
                "ownerIdentity": { "principalId": topic.owner.as_str() },
                "arn": format!("arn:aws:s3:{region}:{}:{}", bucket.tenant(), bucket.name()),
                "id": bucket_id(context.engine.cluster().installation_id(), event.bucket_id),
            },
            "object": {
                "key": queued.key,
                "size": event.size,
                "eTag": event.etag.map(|etag| etag.to_string()).unwrap_or_default(),
                "versionId": event.version.as_deref().unwrap_or_default(),
                "sequencer": format!("{:016X}", event.sequencer),
                "metadata": Value::from_iter(metadata),
                "tags": Value::from_iter(tags),
            },
        },
        "eventId": format!("{}.{:016x}", queued.entry.queued.micros(), queued.position),
        "opaqueData": topic.settings.get(OPAQUE_DATA).map_or("", String::as_str),
    });
    json!({ "Records": [record] }).to_string().into_bytes()
}
