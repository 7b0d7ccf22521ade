//! `/info`: the features and the limits that clients adapt to.

use serde_json::json;
use weirgate_api::Reply;
use weirgate_model::bounds;

use crate::handlers::DEFAULT_POLICY;
use crate::{reply, temp_url};

pub fn describe() -> Reply {
    reply::json(&json!({
        "swift": {
            "version": env!("CARGO_PKG_VERSION"),
            "account_listing_limit": bounds::SWIFT_PAGE,
            "container_listing_limit": bounds::SWIFT_PAGE,
            "max_container_name_length": bounds::BUCKET_NAME_BYTES,
            "max_object_name_length": bounds::KEY_BYTES,
            "max_file_size": bounds::UPLOAD_BYTES,
            "max_meta_count": bounds::METADATA_ENTRIES,
            "max_meta_overall_size": bounds::METADATA_BYTES,
            "policies": [{"name": DEFAULT_POLICY, "default": true}],
        },
        "account_quotas": {},
        "container_quotas": {},
        "bulk_delete": {"max_deletes_per_request": bounds::SWIFT_PAGE},
        "dlo": {"max_segments": bounds::LARGE_OBJECT_SEGMENTS},
        "slo": {
            "max_manifest_segments": bounds::MANIFEST_SEGMENTS,
            "max_manifest_size": bounds::SWIFT_BODY_BYTES,
            "min_segment_size": 1,
        },
        "tempauth": {"account_acls": false},
        "tempurl": {"methods": temp_url::METHODS, "allowed_digests": temp_url::DIGESTS.map(|(name, _)| name)},
    }))
}
