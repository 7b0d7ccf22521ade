//! From a request's method, target and subresource to its operation.

use weirgate_api::Request;
use weirgate_model::Operation::{self, *};

/// The subresources that the gateway serves itself.
#[rustfmt::skip]
const NATIVE: &[&str] = &[
    "acl", "attributes", "cors", "delete", "encryption", "legal-hold", "lifecycle", "location",
    "logging", "notification", "object-lock",
    "ownershipControls", "policy", "policyStatus", "publicAccessBlock", "requestPayment", "retention", "tagging",
    "uploadId", "uploads", "versioning", "versions", "website",
];

/// S3 has these and the gateway does not, unless a plugin brings them.
#[rustfmt::skip]
const ABSENT: &[&str] = &[
    "abac", "accelerate", "analytics", "append", "intelligent-tiering", "inventory", "metadataConfiguration",
    "metadataTable", "metrics", "renameObject", "replication", "restore", "select", "session", "torrent",
];

/// Ordinary parameters, which clients also send empty.
#[rustfmt::skip]
const PARAMETERS: &[&str] = &[
    "allow-unordered", "bucket-region", "continuation-token", "delimiter", "encoding-type", "fetch-owner", "key-marker",
    "list-type", "marker", "max-buckets", "max-keys", "max-parts", "max-uploads", "part-number-marker", "partNumber",
    "prefix", "read-stats", "start-after", "upload-id-marker", "version-id-marker", "versionId", "x-id",
];

/// Whether a plugin that claimed this query parameter would shadow an operation of the gateway.
pub fn is_native_subresource(name: &str) -> bool {
    let signs = ["AWSAccessKeyId", "Expires", "Signature"].contains(&name) || is_header(name);
    signs || NATIVE.contains(&name) || PARAMETERS.contains(&name) || name.starts_with("response-")
}

fn is_header(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with("x-amz-") || name.starts_with("content-")
}

pub fn route(request: &Request) -> Operation {
    let method = request.method.as_str();
    // A flag that is not known is taken for a subresource, so that it never falls through to a
    // write or a listing. Only a read of an object ignores it, since cache busters look the same.
    let ignores_flags = request.key.is_some() && matches!(method, "GET" | "HEAD");
    let mut subresources = request.query.iter().filter(|(name, value)| {
        let unknown_flag = value.is_empty() && !ignores_flags && !is_native_subresource(name);
        NATIVE.contains(name) || ABSENT.contains(name) || unknown_flag
    });
    let subresource = subresources.next().map_or("", |(name, _)| name);
    let subresource = if subresources.any(|(name, _)| name != subresource) { "?" } else { subresource };
    match (&request.bucket, &request.key) {
        (Some(_), _) if method == "OPTIONS" => Preflight,
        _ if request.is_website && method == "HEAD" => HeadObject,
        _ if request.is_website => GetObject,
        (Some(_), Some(_)) => on_object(request, method, subresource),
        (Some(_), None) => on_bucket(method, subresource),
        (None, _) if (method, subresource) == ("GET", "") => ListBuckets,
        (None, _) if (method, subresource) == ("GET", "usage") => GetAccountUsage,
        (None, _) => Operation::other(method),
    }
}

fn on_bucket(method: &str, subresource: &str) -> Operation {
    match (subresource, method) {
        ("", "GET") => ListObjects,
        ("", "HEAD") => HeadBucket,
        ("", "PUT") => CreateBucket,
        ("", "POST") => PostObject,
        ("", "DELETE") => DeleteBucket,
        ("acl", "GET") => GetBucketAcl,
        ("acl", "HEAD") => HeadBucketAcl,
        ("acl", "PUT") => PutBucketAcl,
        ("acl", _) => UnknownOnBucketAcl,
        ("cors", "GET") => GetBucketCors,
        ("cors", "PUT") => PutBucketCors,
        ("cors", "DELETE") => DeleteBucketCors,
        ("delete", "POST") => DeleteObjects,
        ("encryption", "GET") => GetBucketEncryption,
        ("encryption", "PUT") => PutBucketEncryption,
        ("encryption", "DELETE") => DeleteBucketEncryption,
        ("lifecycle", "GET") => GetBucketLifecycle,
        ("lifecycle", "PUT") => PutBucketLifecycle,
        ("lifecycle", "DELETE") => DeleteBucketLifecycle,
        ("location", "GET") => GetBucketLocation,
        ("logging", "GET") => GetBucketLogging,
        ("logging", "PUT") => PutBucketLogging,
        ("notification", "GET") => GetNotifications,
        ("notification", "PUT") => PutNotifications,
        ("notification", "DELETE") => DeleteNotifications,
        ("object-lock", "GET") => GetObjectLockConfig,
        ("object-lock", "PUT") => PutObjectLockConfig,
        ("ownershipControls", "GET") => GetBucketOwnership,
        ("ownershipControls", "PUT") => PutBucketOwnership,
        ("ownershipControls", "DELETE") => DeleteBucketOwnership,
        ("policy", "GET") => GetBucketPolicy,
        ("policy", "PUT") => PutBucketPolicy,
        ("policy", "DELETE") => DeleteBucketPolicy,
        ("policyStatus", "GET") => GetBucketPolicyStatus,
        ("publicAccessBlock", "GET") => GetPublicAccessBlock,
        ("publicAccessBlock", "PUT") => PutPublicAccessBlock,
        ("publicAccessBlock", "DELETE") => DeletePublicAccessBlock,
        ("replication", "GET") => GetReplication,
        ("replication", "PUT" | "DELETE") => PutReplication,
        ("requestPayment", "GET") => GetRequestPayment,
        ("requestPayment", "PUT") => PutRequestPayment,
        ("tagging", "GET") => GetBucketTagging,
        ("tagging", "PUT") => PutBucketTagging,
        ("tagging", "DELETE") => DeleteBucketTagging,
        ("uploads", "GET") => ListMultipartUploads,
        ("versioning", "GET") => GetBucketVersioning,
        ("versioning", "PUT") => PutBucketVersioning,
        ("versions", "GET") => ListObjectVersions,
        ("website", "GET") => GetBucketWebsite,
        ("website", "PUT") => PutBucketWebsite,
        ("website", "DELETE") => DeleteBucketWebsite,
        _ => UnknownOnBucket,
    }
}

fn on_object(request: &Request, method: &str, subresource: &str) -> Operation {
    let copies = || {
        request.headers.contains_key("x-amz-copy-source")
            || request.query.iter().any(|(name, _)| name.eq_ignore_ascii_case("x-amz-copy-source"))
    };
    match (subresource, method) {
        ("", "GET") => GetObject,
        ("", "HEAD") => HeadObject,
        // Without its upload's id this is a part all the same, and must not replace the object.
        ("", "PUT") if request.query.has("partNumber") => UploadPart,
        ("", "PUT") if request.headers.contains_key("x-amz-write-offset-bytes") => UnknownOnObject,
        ("", "PUT") if copies() => CopyObject,
        ("", "PUT") => PutObject,
        ("", "DELETE") => DeleteObject,
        // Ceph's guide writes these two with a key in the path.
        ("", "POST") => PostObject,
        ("delete", "POST") => DeleteObjects,
        ("acl", "GET") => GetObjectAcl,
        ("acl", "HEAD") => HeadObjectAcl,
        ("acl", "PUT") => PutObjectAcl,
        ("acl", _) => UnknownOnObjectAcl,
        ("attributes", "GET") => GetObjectAttributes,
        ("legal-hold", "GET") => GetObjectLegalHold,
        ("legal-hold", "PUT") => PutObjectLegalHold,
        ("retention", "GET") => GetObjectRetention,
        ("retention", "PUT") => PutObjectRetention,
        ("tagging", "GET") => GetObjectTagging,
        ("tagging", "PUT") => PutObjectTagging,
        ("tagging", "DELETE") => DeleteObjectTagging,
        ("uploadId", "GET") => ListParts,
        ("uploadId", "PUT") if copies() => UploadPartCopy,
        ("uploadId", "PUT") => UploadPart,
        ("uploadId", "POST") => CompleteMultipartUpload,
        ("uploadId", "DELETE") => AbortMultipartUpload,
        ("uploads", "POST") => CreateMultipartUpload,
        _ => UnknownOnObject,
    }
}
