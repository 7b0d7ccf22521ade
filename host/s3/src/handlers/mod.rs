//! One handler for each operation, a file for each family of them.

mod attributes;
mod buckets;
mod conditions;
mod copy;
mod delete;
mod get;
mod list;
mod multipart;
mod owner;
mod put;

use futures_util::FutureExt;
use weirgate_model::Operation::*;
use weirgate_model::bounds;

use crate::digests::Promises;
use crate::{Authorized, Code, Payload, Reply, Result};

/// The state of a read is kept apart from that of all the rest, which is far larger.
pub async fn dispatch(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    match call.operation {
        PutObject => put::put_object(call, payload).boxed().await,
        UploadPart => multipart::upload_part(call, payload).boxed().await,
        operation => {
            let body = document(call, payload).await?;
            match operation {
                GetObject | HeadObject => get::get_object(call).await,
                _ => with_document(call, &body).boxed().await,
            }
        }
    }
}

/// Every body is read and verified before anything is done, also where it means nothing.
async fn document(call: &Authorized<'_>, payload: &mut Payload) -> Result<Vec<u8>> {
    let promises = match call.operation {
        CompleteMultipartUpload => Promises::md5_only(call.request)?,
        _ => Promises::of(call.request)?,
    };
    let body = payload.collect(bounds::XML_BYTES).await?;
    // Some clients send the digests of an object with the request that starts or copies it.
    if !body.is_empty() {
        promises.verify_document(&body, payload)?;
    }
    Ok(body)
}

async fn with_document(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    match call.operation {
        ListBuckets => buckets::list_buckets(call).await,
        CreateBucket => buckets::create_bucket(call, body).await,
        HeadBucket => buckets::head_bucket(call).await,
        DeleteBucket => buckets::delete_bucket(call).await,
        GetBucketLocation => buckets::get_location(call),
        ListObjects => list::list_objects(call).await,
        ListObjectVersions => list::list_versions(call).await,
        ListMultipartUploads => list::list_uploads(call).await,
        CopyObject => copy::copy_object(call).await,
        DeleteObject => delete::delete_object(call).await,
        DeleteObjects => delete::delete_objects(call, body).await,
        CreateMultipartUpload => multipart::create_upload(call).await,
        UploadPartCopy => copy::copy_part(call).await,
        CompleteMultipartUpload => multipart::complete_upload(call, body).await,
        AbortMultipartUpload => multipart::abort_upload(call).await,
        ListParts => multipart::list_parts(call).await,
        _ => Err(not_implemented(call)),
    }
}

fn not_implemented(call: &Authorized<'_>) -> crate::Error {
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
