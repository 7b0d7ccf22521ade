//! What signature version 2 may open. It signs no ordinary query parameter, so whoever holds such a request
//! can change its prefix, or add `ostor-users` and make it an admin call.

use weirgate_auth::Authenticator;
use weirgate_model::Operation::{self, *};

use crate::{Code, Request, Result};

pub fn check_scope(
    authenticator: &Authenticator,
    request: &Request,
    operation: Operation,
    is_admin_route: bool,
) -> Result<()> {
    let is_listing = matches!(operation, ListObjects | ListObjectVersions | ListMultipartUploads);
    if request.query.has("AWSAccessKeyId") && (is_admin_route || is_listing || request.bucket.is_none()) {
        return Err(Code::AccessDenied.because(
            "a URL that is presigned with version 2 opens no listing and no admin route; presign with version 4",
        ));
    }
    let is_in_header = request.header("authorization").is_some_and(|value| value.trim().starts_with("AWS "));
    // A plugin serves these two, but their subresource is signed and they take no other parameter.
    let is_admin_call = is_admin_route && !matches!(operation, GetReplication | PutReplication);
    if is_in_header
        && is_admin_call
        && !request.peer.is_confidential
        && !authenticator.allows_exposed_v2_admin
    {
        return Err(Code::AccessDenied.because(
            "an admin call that is signed with version 2 needs HTTPS; or sign with version 4, or start the \
             gateway with --sigv2-admin-over-http",
        ));
    }
    Ok(())
}
