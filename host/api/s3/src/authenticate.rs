//! Finds the caller of an S3 request, wherever it carries its signature, and tells its payload what
//! to verify.

use http::{HeaderName, HeaderValue};
use weirgate_auth::{Authenticator, Caller, Head, OWN_HEADERS};
use weirgate_model::Operation;

use crate::handlers::attributes::CONTENT_HEADERS;
use crate::handlers::{buckets, lock, tagging};
use crate::request::parse_key;
use crate::{Code, Payload, Request, Result, sigv2};

/// `plugin_subresources` is set for a request that goes to a plugin.
pub async fn authenticate(
    authenticator: &Authenticator,
    request: &mut Request,
    payload: &mut Payload,
    operation: Operation,
    plugin_subresources: Option<&[String]>,
) -> Result<Caller> {
    if request.is_website {
        return Ok(Caller::Anonymous);
    }
    if operation == Operation::Preflight {
        let tenant = authenticator.claimed_tenant(&request.query).await?;
        if let Some((tenant, bucket)) = tenant.zip(request.bucket.as_mut().filter(|name| !name.contains(':')))
        {
            *bucket = format!("{tenant}:{bucket}");
        }
        return Ok(Caller::Anonymous);
    }
    let hash =
        if weirgate_auth::needs_body_hash(&request.headers) { payload.hash_ahead().await? } else { None };
    // Version 2 signs a presigned URL's `x-amz-*` parameters as headers, and version 4 as parameters.
    if request.query.has("AWSAccessKeyId") {
        hoist_parameters(request)?;
    }
    let head = Head {
        method: &request.method,
        uri: &request.uri,
        headers: &request.headers,
        query: &request.query,
        host_bucket: request.bucket.as_deref().filter(|_| request.bucket_in_host),
        plugin_subresources,
        body_sha256: hash.as_deref(),
    };
    let proven = authenticator.authenticate(&head).await?;
    sigv2::check_scope(authenticator, request, operation, plugin_subresources.is_some())?;
    if request.query.has("X-Amz-Signature") {
        hoist_parameters(request)?;
    }
    payload.expect(request, proven.chunks)?;
    match operation {
        Operation::PostObject => Box::pin(read_form(authenticator, request, payload, proven.caller)).await,
        // A policy may have conditions on the tags, the lock or the location, which here are in the body.
        Operation::PutObjectTagging => {
            tagging::note_body_tags(request, payload.peek().await?);
            Ok(proven.caller)
        }
        Operation::PutObjectRetention | Operation::PutObjectLegalHold => {
            lock::note_body(request, payload.peek().await?);
            Ok(proven.caller)
        }
        Operation::CreateBucket if proven.caller.has_policies() && !payload.is_drained() => {
            buckets::note_body(request, payload.peek().await?);
            Ok(proven.caller)
        }
        _ => Ok(proven.caller),
    }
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

/// Reads a browser upload up to its file, and turns the request into the PUT that the form means.
async fn read_form(
    authenticator: &Authenticator,
    request: &mut Request,
    payload: &mut Payload,
    by_head: Caller,
) -> Result<Caller> {
    let (mut fields, file_name) =
        payload.open_form(request.header("content-type").unwrap_or_default()).await?;
    let key = fields
        .get("key")
        .map(String::as_str)
        .or(request.key.as_deref())
        .ok_or_else(|| Code::InvalidArgument.because("the form needs a key field before its file"))?;
    let key = parse_key(&key.replace("${filename}", &file_name))?;
    fields.insert("key".into(), key.to_string());
    fields.insert("bucket".into(), request.bucket.clone().unwrap_or_default());
    let (by_form, sizes) = authenticator.authenticate_form(&fields).await?;
    payload.limit_file(sizes);

    // Only what the policy has covered may describe the object.
    let describes =
        |name: &str| CONTENT_HEADERS.contains(&name) || name == "content-md5" || name.starts_with("x-amz-");
    let uncovered = |name: &&HeaderName| {
        name.as_str().starts_with(OWN_HEADERS)
            || (describes(name.as_str()) && *name != "x-amz-expected-bucket-owner")
    };
    let of_head: Vec<_> = request.headers.keys().filter(uncovered).cloned().collect();
    of_head.into_iter().for_each(|name| drop(request.headers.remove(name)));
    for (name, value) in &fields {
        let name = if name == "acl" { "x-amz-acl" } else { name };
        if describes(name) {
            request.headers.extend([as_header(name, value)?]);
        }
    }
    (request.key, request.form) = (Some(key), Some(fields));
    Ok(if by_form.account().is_some() { by_form } else { by_head })
}

fn as_header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue)> {
    let header = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
    header.ok_or_else(|| Code::InvalidArgument.because(format!("{name} holds what a header cannot")))
}
