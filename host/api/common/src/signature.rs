//! Authenticates a request that is signed as AWS's are, in its headers or in its query.

use http::{HeaderName, HeaderValue};
use weirgate_auth::{Authenticator, Caller, SignedRequest};
use weirgate_model::Operation::{self, *};

use crate::{Code, Payload, Request, Result};

/// Finds the caller, and tells `payload` what to verify. `plugin_subresources` is set for an admin route.
pub async fn verify(
    authenticator: &Authenticator,
    request: &mut Request,
    payload: &mut Payload,
    operation: Operation,
    plugin_subresources: Option<&[String]>,
) -> Result<Caller> {
    let hash =
        if weirgate_auth::needs_body_hash(&request.headers) { payload.hash_ahead().await? } else { None };
    // Version 2 signs a presigned URL's `x-amz-*` parameters as headers, and version 4 as parameters.
    if request.query.has("AWSAccessKeyId") {
        hoist_parameters(request)?;
    }
    let head = SignedRequest {
        method: &request.method,
        uri: &request.uri,
        headers: &request.headers,
        query: &request.query,
        host_bucket: request.bucket.as_deref().filter(|_| request.bucket_in_host),
        plugin_subresources,
        body_sha256: hash.as_deref(),
    };
    let proven = authenticator.authenticate(&head).await?;
    check_v2_scope(authenticator, request, operation, plugin_subresources.is_some())?;
    if request.query.has("X-Amz-Signature") {
        hoist_parameters(request)?;
    }
    payload.expect(request, proven.chunks)?;
    Ok(proven.caller)
}

/// A presigned URL carries its `x-amz-*` headers as parameters.
fn hoist_parameters(request: &mut Request) -> Result<()> {
    // SDKs that add a checksum unasked compute it over no body when they presign.
    let stale_checksum = request.query.has("x-amz-sdk-checksum-algorithm");
    for (name, value) in request.query.iter() {
        let name = name.to_ascii_lowercase();
        if name.starts_with("x-amz-") && !(stale_checksum && name.contains("checksum")) {
            let (name, value) = as_header(&name, value)?;
            request.headers.insert(name, value);
        }
    }
    Ok(())
}

pub fn as_header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue)> {
    let header = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
    header.ok_or_else(|| Code::InvalidArgument.because(format!("{name} holds what a header cannot")))
}

/// Signature version 2 signs no ordinary query parameter, so whoever holds such a request can change
/// its prefix, or add a parameter that makes it an admin call.
fn check_v2_scope(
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
