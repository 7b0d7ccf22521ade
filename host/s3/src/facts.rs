//! The condition keys that a policy learns from an S3 request.

use crate::Request;
use crate::handlers::tagging::requested_tags;

pub fn fact(request: &Request, key: &str) -> Vec<String> {
    let header = |name: &str| request.header(name).map(str::to_owned);
    let parameter = |name| request.query.get(name).map(str::to_owned);
    let value = match key.split_once('/').unwrap_or((key, "")) {
        ("aws:sourceip", _) => Some(request.peer.address.to_string()),
        ("aws:securetransport", _) => Some(request.peer.is_secure.to_string()),
        ("aws:referer", _) => header("referer"),
        ("aws:useragent", _) => header("user-agent"),
        ("s3:prefix", _) => parameter("prefix"),
        ("s3:delimiter", _) => parameter("delimiter"),
        ("s3:max-keys", _) => parameter("max-keys"),
        ("s3:versionid", _) => parameter("versionId"),
        ("s3:if-match", _) => header("if-match"),
        ("s3:if-none-match", _) => header("if-none-match"),
        ("s3:authtype", _) => signing(request).map(|(kind, _)| kind.into()),
        ("s3:signatureversion", _) => {
            signing(request).map(|(_, v4)| if v4 { "AWS4-HMAC-SHA256" } else { "AWS" }.into())
        }
        ("s3:requestobjecttag" | "aws:requesttag", tag) => requested_tags(request).remove(tag),
        ("s3:requestobjecttagkeys" | "aws:tagkeys", _) => {
            return requested_tags(request).into_keys().collect();
        }
        // A condition sees the source in one spelling, whichever the request used.
        ("s3:x-amz-copy-source", _) => header("x-amz-copy-source").and_then(|source| {
            Some(weirgate_auth::query::decode(&source).ok()?.trim_start_matches('/').to_owned())
        }),
        (name, _) => match name.strip_prefix("s3:") {
            Some(name) if name.starts_with("x-amz-") => header(name),
            Some(name) if name.starts_with("object-lock-") => header(&format!("x-amz-{name}")),
            _ => None,
        },
    };
    value.into_iter().collect()
}

/// How the request is signed, and whether with version 4.
fn signing(request: &Request) -> Option<(&'static str, bool)> {
    match (&request.form, request.header("authorization")) {
        (Some(fields), _) => {
            fields.contains_key("policy").then(|| ("POST", fields.contains_key("x-amz-credential")))
        }
        (None, Some(header)) => Some(("REST-HEADER", header.starts_with("AWS4"))),
        (None, None) => {
            let v4 = request.query.has("X-Amz-Signature");
            (v4 || request.query.has("AWSAccessKeyId")).then_some(("REST-QUERY-STRING", v4))
        }
    }
}
