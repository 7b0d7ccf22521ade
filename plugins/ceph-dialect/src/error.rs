//! Ceph's codes and statuses for the gateway's errors.

use weirgate_sdk::{Error, FromRequest, Reply, Request, Result, Router, gateway};

use crate::{Call, doc};

/// A router whose errors are Ceph's.
pub fn router() -> Router {
    Router::new().on_error(render)
}

/// Several of Ceph's calls report a missing user or bucket as a missing key.
pub fn as_missing_key(error: Error) -> Error {
    match error.name.as_str() {
        "no-such-user" | "no-such-bucket" | "no-such-object" => Error::new("no-such-key", error.message),
        _ => error,
    }
}

fn render(request: &Request, error: Error) -> Result<Reply> {
    let own_code = error.code();
    let (status, code) = match error.name.as_str() {
        "user-exists" => (409, "UserAlreadyExists"),
        "user-has-buckets" => (409, "BucketAlreadyExists"),
        "bucket-exists" => (409, "BucketLinkFailed"),
        "locked" => (409, "ObjectRemovalFailed"),
        "conflict" => (409, "ConcurrentModification"),
        "no-such-subuser" => (404, "NoSuchSubUser"),
        "no-such-access-key" => (403, "InvalidAccessKeyId"),
        "no-such-route" => (405, "MethodNotAllowed"),
        _ => (error.status(), own_code.as_str()),
    };
    let host_id = format!("{:016x}", gateway::id());
    let document =
        doc! { "Code": code, "Message": &error.message, "RequestId": request.id(), "HostId": host_id };
    Ok(Call::from_request(request)?.reply("Error", document)?.status(status))
}
