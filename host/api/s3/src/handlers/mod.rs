//! One handler for each operation, a file for each family of them.

mod account;
mod acl;
mod attributes;
mod buckets;
mod copy;
mod cors;
mod delete;
mod encryption;
mod get;
mod lifecycle;
mod list;
mod lock;
mod logging;
mod mfa;
mod multipart;
mod notification;
mod object_attributes;
mod owner;
mod policy;
mod post;
mod put;
mod tagging;
mod versioning;
mod website;
mod website_config;

use futures_util::FutureExt;
use http::StatusCode;
use weirgate_api::{Code, Payload, Reply, Result, reply};
use weirgate_model::Operation::*;
use weirgate_model::{Bucket, bounds};

use crate::Authorized;
use crate::digests::ExpectedDigests;

/// The state of a read is kept apart from that of all the rest, which is far larger.
pub async fn dispatch(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    match call.operation {
        PutObject => put::put_object(call, payload).boxed().await,
        PostObject => post::post_object(call, payload).boxed().await,
        UploadPart => multipart::upload_part(call, payload).boxed().await,
        operation => {
            let body = document(call, payload).await?;
            match operation {
                GetObject | HeadObject if !call.request.is_website => get::get_object(call).await,
                _ => with_document(call, &body).boxed().await,
            }
        }
    }
}

/// Every body is read and verified before anything is done, also where it means nothing.
async fn document(call: &Authorized<'_>, payload: &mut Payload) -> Result<Vec<u8>> {
    let (expected, limit) = match call.operation {
        CompleteMultipartUpload => (ExpectedDigests::md5_only(call.request)?, bounds::XML_BYTES),
        DeleteObjects => (ExpectedDigests::of(call.request)?, bounds::XML_BYTES),
        _ => (ExpectedDigests::of(call.request)?, bounds::CONFIGURATION_BYTES),
    };
    let body = payload.collect(limit).await?;
    // Some clients send the digests of an object with the request that starts or copies it.
    if !body.is_empty() {
        expected.verify_document(&body, payload)?;
    }
    Ok(body)
}

async fn with_document(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    match call.operation {
        ListBuckets => buckets::list_buckets(call).await,
        GetAccountUsage => account::get_account_usage(call).await,
        CreateBucket => buckets::create_bucket(call, body).await,
        HeadBucket => buckets::head_bucket(call).await,
        DeleteBucket => buckets::delete_bucket(call).await,
        GetBucketLocation => buckets::get_location(call),
        ListObjects => list::list_objects(call).await,
        ListObjectVersions => list::list_versions(call).await,
        ListMultipartUploads => list::list_uploads(call).await,

        GetBucketAcl | HeadBucketAcl => acl::get_bucket_acl(call).await,
        PutBucketAcl => acl::put_bucket_acl(call, body).await,
        GetBucketPolicy => policy::get_policy(call),
        PutBucketPolicy => policy::put_policy(call, body).await,
        DeleteBucketPolicy => set(call, |bucket| bucket.policy = None).await,
        GetBucketPolicyStatus => policy::get_policy_status(call),
        GetPublicAccessBlock => policy::get_public_access(call),
        PutPublicAccessBlock => policy::put_public_access(call, body).await,
        DeletePublicAccessBlock => set(call, |bucket| bucket.public_access = None).await,
        GetBucketOwnership => policy::get_ownership(call),
        PutBucketOwnership => policy::put_ownership(call, body).await,
        DeleteBucketOwnership => set(call, |bucket| bucket.ownership = None).await,
        GetBucketVersioning => versioning::get_versioning(call),
        PutBucketVersioning => versioning::put_versioning(call, body).await,
        GetRequestPayment => versioning::get_request_payment(call),
        PutRequestPayment => versioning::put_request_payment(call, body).await,
        GetBucketTagging => tagging::get_bucket_tags(call),
        PutBucketTagging => tagging::put_bucket_tags(call, body).await,
        DeleteBucketTagging => set(call, |bucket| bucket.tags.clear()).await,
        GetBucketCors => cors::get_cors(call),
        PutBucketCors => cors::put_cors(call, body).await,
        DeleteBucketCors => set(call, |bucket| bucket.cors.clear()).await,
        Preflight => cors::preflight(call).await,
        GetBucketWebsite => website_config::get_website(call),
        PutBucketWebsite => website_config::put_website(call, body).await,
        DeleteBucketWebsite => set(call, |bucket| bucket.website = None).await,
        GetBucketLifecycle => lifecycle::get_lifecycle(call),
        PutBucketLifecycle => lifecycle::put_lifecycle(call, body).await,
        DeleteBucketLifecycle => set(call, |bucket| bucket.lifecycle.clear()).await,
        GetBucketEncryption => encryption::get_default(call),
        PutBucketEncryption => encryption::put_default(call, body).await,
        DeleteBucketEncryption => set(call, |bucket| bucket.encryption = None).await,
        GetBucketLogging => logging::get_logging(call),
        PutBucketLogging => logging::put_logging(call, body).await,
        GetNotifications => notification::get_notifications(call),
        PutNotifications => notification::put_notifications(call, body).await,
        DeleteNotifications => notification::delete_notifications(call).await,
        // A plugin serves these.
        GetReplication | PutReplication => Err(not_implemented(call)),
        GetObjectLockConfig => lock::get_config(call),
        PutObjectLockConfig => lock::put_config(call, body).await,

        GetObject | HeadObject => website::serve(call).await,
        GetObjectAttributes => object_attributes::get_attributes(call).await,
        CopyObject => copy::copy_object(call).await,
        DeleteObject => delete::delete_object(call).await,
        DeleteObjects => delete::delete_objects(call, body).await,
        GetObjectAcl | HeadObjectAcl => acl::get_object_acl(call).await,
        PutObjectAcl => acl::put_object_acl(call, body).await,
        GetObjectTagging => tagging::get_object_tags(call).await,
        PutObjectTagging => tagging::put_object_tags(call, Some(body)).await,
        DeleteObjectTagging => tagging::put_object_tags(call, None).await,
        GetObjectRetention => lock::get_retention(call).await,
        PutObjectRetention => lock::put_retention(call, body).await,
        GetObjectLegalHold => lock::get_legal_hold(call).await,
        PutObjectLegalHold => lock::put_legal_hold(call, body).await,

        CreateMultipartUpload => multipart::create_upload(call).await,
        UploadPartCopy => copy::copy_part(call).await,
        CompleteMultipartUpload => multipart::complete_upload(call, body).await,
        AbortMultipartUpload => multipart::abort_upload(call).await,
        ListParts => multipart::list_parts(call).await,

        // The uploads have streamed their bodies and never come here.
        PutObject | PostObject | UploadPart | ReadUsage | UnknownOnBucket | UnknownOnBucketAcl
        | UnknownOnObject | UnknownOnObjectAcl | OtherGet | OtherHead | OtherPut | OtherPost
        | OtherDelete => Err(not_implemented(call)),
        // Only Swift routes to these.
        HeadAccount | PutAccountMetadata | PutContainerMetadata | PutObjectMetadata | BulkDelete => {
            Err(not_implemented(call))
        }
    }
}

/// Changes the request's bucket, and answers with `status`. `change` may run more than once.
async fn configure(
    call: &Authorized<'_>,
    status: StatusCode,
    change: impl Fn(&mut Bucket) -> Result<()> + Send + Sync,
) -> Result<Reply> {
    call.engine.buckets().update_bucket(call.bucket()?, change).await?;
    Ok(reply::empty(status))
}

/// The same for a change that cannot fail, with the usual status of a PUT or a DELETE.
async fn set(call: &Authorized<'_>, change: impl Fn(&mut Bucket) + Send + Sync) -> Result<Reply> {
    let status =
        if call.request.method == http::Method::DELETE { StatusCode::NO_CONTENT } else { StatusCode::OK };
    configure(call, status, |bucket| {
        change(bucket);
        Ok(())
    })
    .await
}

fn not_implemented(call: &Authorized<'_>) -> weirgate_api::Error {
    let request = call.request;
    let target = if request.key.is_some() {
        "an object"
    } else if request.bucket.is_some() {
        "a bucket"
    } else {
        "the service"
    };
    let flags: Vec<_> =
        request.query.iter().filter(|(_, value)| value.is_empty()).map(|(name, _)| name).collect();
    let with = if flags.is_empty() { String::new() } else { format!(" with ?{}", flags.join("&")) };
    Code::NotImplemented
        .because(format!("this gateway does not implement {} on {target}{with}", request.method))
}
