//! One handler for each operation, a file for each family of them.

mod account;
mod acl;
mod attributes;
mod bulk;
mod container;
mod get;
mod heartbeat;
mod listing;
mod manifest;
mod metadata;
mod write;

use http::StatusCode;
use http::header::ALLOW;
use weirgate_api::reply::{ReplyExt, empty};
use weirgate_api::{Code, Payload, Reply, Result};
use weirgate_model::Operation::*;

use crate::{Authorized, route};
pub use container::DEFAULT_POLICY;

pub async fn dispatch(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    match call.operation {
        PutObject => return write::put(call, payload).await,
        BulkDelete => return bulk::delete_listed(call, payload).await,
        OtherGet | OtherHead | OtherPut | OtherPost | OtherDelete => {}
        // Data that is sent to a container or with a copy would be lost without a word.
        _ if payload.next().await?.is_some() => {
            return Err(
                Code::InvalidRequest.because("this request takes no body; data goes to CONTAINER/OBJECT")
            );
        }
        _ => {}
    }
    match call.operation {
        ListBuckets => account::list(call).await,
        HeadAccount => account::head(call).await,
        PutAccountMetadata => account::update(call).await,
        ListObjects => container::list(call).await,
        HeadBucket => container::head(call).await,
        CreateBucket => container::create(call).await,
        PutContainerMetadata => container::update(call).await,
        DeleteBucket => container::delete(call).await,
        GetObject | HeadObject => get::get(call).await,
        CopyObject => heartbeat::if_asked(call, write::copy(call)).await,
        PutObjectMetadata => write::update(call).await,
        DeleteObject if call.request.manifest_action().is_some() => bulk::delete_with_segments(call).await,
        DeleteObject => write::delete(call).await,
        Preflight => options(call).await,
        _ => Err(route::wrong_method(route::methods(call.request))),
    }
}

/// A preflight is answered from the bucket's CORS rules, which are set through S3.
async fn options(call: &Authorized<'_>) -> Result<Reply> {
    let is_preflight = call.request.header("origin").is_some();
    if is_preflight && !call.cors_headers().await?.allow_origin() {
        return Err(Code::AccessForbidden.because("no CORS rule of the bucket allows this request"));
    }
    let mut reply = empty(StatusCode::OK);
    reply.set(ALLOW, route::methods(call.request));
    Ok(reply)
}
