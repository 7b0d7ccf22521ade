//! Finds the caller of an S3 request, wherever it carries its signature.

use http::HeaderName;
use weirgate_api::content::CONTENT_HEADERS;
use weirgate_api::request::parse_key;
use weirgate_api::signature::{self, as_header};
use weirgate_api::{Code, Payload, Request, Result};
use weirgate_auth::{Authenticator, Caller, OWN_HEADERS};
use weirgate_model::Operation;

pub async fn authenticate(
    authenticator: &Authenticator,
    request: &mut Request,
    payload: &mut Payload,
    operation: Operation,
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
    let caller = signature::verify(authenticator, request, payload, operation, None).await?;
    if operation == Operation::PostObject {
        return Box::pin(read_form(authenticator, request, payload, caller)).await;
    }
    Ok(caller)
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
    request.key = Some(key);
    request.form = Some(fields);
    Ok(if by_form.account().is_some() { by_form } else { by_head })
}
