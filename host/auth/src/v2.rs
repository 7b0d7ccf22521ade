//! Signature version 2. It signs only subresources, and no other query parameter.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use weirgate_model::Secret;

use crate::SignedRequest;

#[rustfmt::skip]
const SUBRESOURCES: &[&str] = &[
    "accelerate", "acl", "analytics", "attributes", "cors", "delete", "encryption", "inventory", "legal-hold",
    "lifecycle", "location", "logging", "metrics", "notification", "object-lock", "ownershipControls",
    "partNumber", "policy", "policyStatus", "publicAccessBlock", "replication", "requestPayment",
    "response-cache-control", "response-content-disposition", "response-content-encoding",
    "response-content-language", "response-content-type", "response-expires", "restore", "retention", "select",
    "select-type", "tagging", "torrent", "uploadId", "uploads", "versionId", "versioning", "versions", "website",
];

fn mac(secret: &Secret, text: &[u8]) -> Option<Hmac<sha1::Sha1>> {
    Hmac::<sha1::Sha1>::new_from_slice(secret.expose().as_bytes()).ok().map(|mac| mac.chain_update(text))
}

pub fn signature(secret: &Secret, text: &[u8]) -> String {
    mac(secret, text).map(|mac| BASE64_STANDARD.encode(mac.finalize().into_bytes())).unwrap_or_default()
}

/// Whether `signature` is that of `text`, compared in constant time.
pub fn signs(secret: &Secret, text: &[u8], signature: &str) -> bool {
    // A `+` that was not escaped in a URL has become a space.
    let Ok(signature) = BASE64_STANDARD.decode(signature.replace(' ', "+")) else { return false };
    mac(secret, text).is_some_and(|mac| mac.verify_slice(&signature).is_ok())
}

/// `date` is the `Date` header, or a presigned URL's `Expires`.
pub fn verify(head: &SignedRequest, date: &[u8], secret: &Secret, signature: &str) -> bool {
    let start = signed_headers(head, date);
    let mut paths = vec![match head.host_bucket {
        Some(bucket) => format!("/{bucket}{}", head.uri.path()),
        None => head.uri.path().to_owned(),
    }];
    // Clients disagree on whether a bucket's own path ends in a slash.
    if paths[0].len() > 1 && paths[0].matches('/').count() == 1 {
        paths.push(format!("{}/", paths[0]));
    }
    let mut queries = vec![signed_query(head, |name| SUBRESOURCES.contains(&name))];
    // Stock SDKs do not know a plugin's subresource. Scripts sign it, and nothing else, though a
    // parameter such as `delete` may bear the name of one of S3's.
    if let Some(own) = head.plugin_subresources {
        let is_own = |name: &str| own.iter().any(|each| each == name);
        queries.extend([
            signed_query(head, is_own),
            signed_query(head, |name| is_own(name) || SUBRESOURCES.contains(&name)),
        ]);
    }
    let signed = |path: &String, query: &String| [&start, path.as_bytes(), query.as_bytes()].concat();
    paths.iter().any(|path| queries.iter().any(|query| signs(secret, &signed(path, query), signature)))
}

fn signed_headers(head: &SignedRequest, date: &[u8]) -> Vec<u8> {
    let value = |name| head.headers.get(name).map_or(&[][..], |value| value.as_bytes().trim_ascii());
    let mut text = [head.method.as_str().as_bytes(), value("content-md5"), value("content-type"), date, b""]
        .join(&b'\n');
    let mut names: Vec<_> =
        head.headers.keys().map(|name| name.as_str()).filter(|name| name.starts_with("x-amz-")).collect();
    names.sort_unstable();
    for name in names {
        let values: Vec<_> =
            head.headers.get_all(name).iter().map(|value| value.as_bytes().trim_ascii()).collect();
        text.extend([name.as_bytes(), b":", &values.join(&b','), b"\n"].concat());
    }
    text
}

fn signed_query(head: &SignedRequest, is_signed: impl Fn(&str) -> bool) -> String {
    let mut signed: Vec<_> = head.query.iter().filter(|(name, _)| is_signed(name)).collect();
    signed.sort_by_key(|(name, _)| *name);
    let mut text = String::new();
    for (name, value) in signed {
        text += if text.is_empty() { "?" } else { "&" };
        text += name;
        if !value.is_empty() {
            text = text + "=" + value;
        }
    }
    text
}
