//! Temporary URLs: one method on an object, until a time, signed with a key of its account or container.

use std::net::IpAddr;

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ipnet::IpNet;
use percent_encoding::utf8_percent_encode;
use ring::hmac::{self, Algorithm, HMAC_SHA1_FOR_LEGACY_USE_ONLY as HMAC_SHA1, HMAC_SHA256, HMAC_SHA512};
use weirgate_api::{Code, Error, Result};
use weirgate_auth::query::COMPONENT;
use weirgate_auth::{Caller, date};
use weirgate_engine::Engine;
use weirgate_model::{AccessKeyId, KeyHolder, swift};

use crate::request::{ROOT, TempUrlScope};
use crate::{Request, token};

pub const DIGESTS: [(&str, Algorithm); 3] =
    [("sha1", HMAC_SHA1), ("sha256", HMAC_SHA256), ("sha512", HMAC_SHA512)];
pub const METHODS: [&str; 5] = ["GET", "HEAD", "PUT", "POST", "DELETE"];

fn refuse(why: &str) -> Error {
    Code::AccessDenied.because(format!("the temporary URL {why}"))
}

/// The request acts as the container's owner.
pub async fn verify(engine: &Engine, request: &Request) -> Result<(Caller, TempUrlScope)> {
    let wrong = || refuse("is not signed with a key of this account or container, for this method and path");
    let expires = request.parameter("temp_url_expires").and_then(seconds);
    let expires = expires.ok_or_else(|| refuse("needs temp_url_expires, in seconds or in ISO 8601"))?;
    let signature = request.parameter("temp_url_sig").and_then(Signature::parse).ok_or_else(wrong)?;
    let texts = signed_texts(request, expires)?;
    let address = request.target.address(engine, &Caller::Anonymous).await?;
    let bucket = engine.buckets().bucket(&address).await?.ok_or_else(wrong)?;
    let owner = engine.accounts().user(&bucket.owner).await?.ok_or_else(wrong)?;
    let whole_account = signature.is_by_a_key_of(engine, &owner.swift, &texts)?;
    if !whole_account && !signature.is_by_a_key_of(engine, &bucket.swift, &texts)? {
        return Err(wrong());
    }
    if expires <= engine.now().seconds() {
        return Err(refuse("has expired"));
    }
    // None of these is signed, and each would reach other objects with the owner's rights.
    if request.copy_source.is_some()
        || request.given("x-object-manifest").is_some()
        || request.manifest_action().is_some()
        || request.query.has("bulk-delete")
    {
        return Err(
            Code::InvalidRequest.because("a temporary URL is not for copies, manifests or bulk deletes")
        );
    }
    // Nor are these, which would delete or keep the object, or change what it reads as.
    let beyond_metadata = ["x-delete-at", "x-delete-after", "x-remove-delete-at", "x-object-manifest"];
    if beyond_metadata.iter().any(|name| request.header(name).is_some()) {
        return Err(Code::InvalidRequest.because("a temporary URL changes no expiry or manifest"));
    }
    let caller = token::active(engine, &owner, KeyHolder::User, &AccessKeyId::new("temp-url")?).await?;
    Ok((caller, TempUrlScope { bucket, whole_account }))
}

fn seconds(text: &str) -> Option<u64> {
    text.parse().ok().or_else(|| Some(date::parse_iso(text)?.seconds()))
}

/// Each text whose signature allows this request.
fn signed_texts(request: &Request, expires: u64) -> Result<Vec<String>> {
    let key = request.target.key.as_ref().ok_or_else(|| refuse("must name an object"))?;
    let (scope, path) = match request.query.get("temp_url_prefix") {
        Some(prefix) => {
            let rest =
                key.strip_prefix(prefix).ok_or_else(|| refuse("is for objects with another prefix"))?;
            ("prefix:", request.path.strip_suffix(rest).unwrap_or(&request.path))
        }
        None => ("", request.path.as_str()),
    };
    let mut network = String::new();
    if let Some(range) = request.parameter("temp_url_ip_range") {
        let parsed = range.parse().or_else(|_| range.parse::<IpAddr>().map(IpNet::from));
        if !parsed.is_ok_and(|range| range.contains(&request.peer.address)) {
            return Err(refuse("is for clients at other addresses"));
        }
        network = format!("ip={range}\n");
    }
    let methods = match request.method.as_str() {
        "HEAD" => vec!["HEAD", "GET", "PUT", "POST"],
        method => METHODS.into_iter().filter(|known| *known == method).collect(),
    };
    let texts = |method| [ROOT, ""].map(|root| format!("{network}{method}\n{expires}\n{scope}{root}{path}"));
    Ok(methods.into_iter().flat_map(texts).collect())
}

struct Signature {
    algorithm: Algorithm,
    bytes: Vec<u8>,
}

impl Signature {
    /// Hexadecimal digits, or `DIGEST:BASE64` in either alphabet. The length tells the digest.
    fn parse(text: &str) -> Option<Self> {
        let bytes = match text.split_once(':') {
            Some((_, encoded)) => {
                let url_safe = encoded.trim_end_matches('=').replace(['+', ' '], "-").replace('/', "_");
                BASE64_URL_SAFE_NO_PAD.decode(url_safe).ok()?
            }
            None => hex::decode(text).ok()?,
        };
        let fits = |algorithm: &Algorithm| algorithm.digest_algorithm().output_len() == bytes.len();
        let algorithm = DIGESTS.into_iter().map(|(_, algorithm)| algorithm).find(fits)?;
        Some(Self { algorithm, bytes })
    }

    fn is_by_a_key_of(&self, engine: &Engine, holder: &swift::Metadata, texts: &[String]) -> Result<bool> {
        for sealed in holder.temp_url_keys.iter().flatten() {
            let key = hmac::Key::new(self.algorithm, engine.secrets().reveal(sealed)?.expose().as_bytes());
            let signs = |text: &str| hmac::verify(&key, text.as_bytes(), &self.bytes).is_ok();
            // The sample script in Ceph's guide signs the signature once more.
            let signs_twice = |text: &str| signs(&hex::encode(hmac::sign(&key, text.as_bytes())));
            if texts.iter().any(|text| signs(text) || signs_twice(text)) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// A download is an attachment under the object's own name, unless the URL or the object says otherwise.
pub fn disposition(request: &Request, key: &str, has_its_own: bool) -> Option<String> {
    let named = |kind: &str, name: &str| {
        let plain =
            |c: char| if c == ' ' || (c.is_ascii_graphic() && !"\"\\%".contains(c)) { c } else { '_' };
        let ascii = String::from_iter(name.chars().map(plain));
        let encoded = utf8_percent_encode(name, COMPONENT);
        format!("{kind}; filename=\"{ascii}\"; filename*=UTF-8''{encoded}")
    };
    match (request.query.has("inline"), request.parameter("filename")) {
        (true, None) => Some("inline".into()),
        (true, Some(name)) => Some(named("inline", name)),
        (false, Some(name)) => Some(named("attachment", name)),
        (false, None) if has_its_own => None,
        (false, None) => Some(named("attachment", key.trim_end_matches('/').rsplit('/').next()?)),
    }
}
