//! Signing a request that this program sends.

use http::HeaderValue;
use http::header::{AUTHORIZATION, DATE, HOST};
use http::request::Parts;
use weirgate_engine::KeyPair;
use weirgate_model::{Invalid, Timestamp};

use crate::v4::{self, ALGORITHM, CONTENT_SHA256, SigningKey};
use crate::{date, v2};

/// Signs with version 4, covering every header that the request has so far. `Host` is taken from
/// the URI unless it is set. An unescaped `+` in the query is signed as a plus.
pub fn sign(
    request: &mut Parts,
    body_sha256: &str,
    keys: &KeyPair,
    region: &str,
    now: Timestamp,
) -> Result<(), Invalid> {
    if let Some(authority) = request.uri.authority().filter(|_| !request.headers.contains_key(HOST)) {
        request.headers.insert(HOST, value(authority.as_str())?);
    }
    let stamp = date::to_compact(now);
    request.headers.insert("x-amz-date", value(&stamp)?);
    request.headers.insert(CONTENT_SHA256, value(body_sha256)?);
    let mut names: Vec<_> = request.headers.keys().map(|name| name.as_str()).collect();
    names.sort_unstable();
    let names = names.join(";");
    let scope = format!("{}/{region}/s3/aws4_request", &stamp[..8]);
    let path = v4::canonical_path(request.uri.path());
    let query = v4::canonical_query(request.uri.query().unwrap_or_default(), "%2B");
    let hash = v4::request_hash(&request.method, &path, &query, &request.headers, &names, body_sha256);
    let signature = SigningKey::derive(&keys.secret_key, &scope).sign(&[ALGORITHM, &stamp, &scope, &hash]);
    let fields =
        format!("Credential={}/{scope}, SignedHeaders={names}, Signature={signature}", keys.access_key);
    request.headers.insert(AUTHORIZATION, value(&format!("{ALGORITHM} {fields}"))?);
    Ok(())
}

/// Signs with version 2 as ostor's guide does: over the path and the query's first name, which is
/// its subresource. The request must have no header that version 2 covers.
pub fn sign_v2(request: &mut Parts, keys: &KeyPair, now: Timestamp) -> Result<(), Invalid> {
    let date = httpdate::fmt_http_date(now.to_system_time());
    let resource = request.uri.path_and_query().and_then(|target| target.as_str().split('&').next());
    let text = format!("{}\n\n\n{date}\n{}", request.method, resource.unwrap_or("/"));
    let signature = v2::signature(&keys.secret_key, text.as_bytes());
    request.headers.insert(DATE, value(&date)?);
    request.headers.insert(AUTHORIZATION, value(&format!("AWS {}:{signature}", keys.access_key))?);
    Ok(())
}

fn value(text: &str) -> Result<HeaderValue, Invalid> {
    HeaderValue::try_from(text).map_err(|_| Invalid(format!("{text:?} cannot go in a header")))
}
