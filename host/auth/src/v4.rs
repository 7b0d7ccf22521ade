//! Signature version 4: reading a request's claim, and the canonical form that it signs.

use hmac::{Hmac, KeyInit, Mac};
use http::{HeaderMap, Method};
use percent_encoding::{AsciiSet, percent_decode_str, percent_encode};
use sha2::{Digest, Sha256};
use weirgate_model::Secret;

use crate::query::{COMPONENT, PATH, raw_pairs};
use crate::{Error, Query, Result};

pub const ALGORITHM: &str = "AWS4-HMAC-SHA256";
pub const UNSIGNED_PAYLOAD: &str = "UNSIGNED-PAYLOAD";
pub const CONTENT_SHA256: &str = "x-amz-content-sha256";

pub fn sha256_hex(bytes: &[u8]) -> String {
    // Every signed request comes here, and `hex::encode` builds its string character by character.
    let mut digits = vec![0; 64];
    hex::encode_to_slice(Sha256::digest(bytes), &mut digits).expect("32 bytes are 64 digits");
    String::from_utf8(digits).expect("hexadecimal digits are UTF-8")
}

/// The key that a secret gives for one scope.
#[derive(Clone)]
pub struct SigningKey(Hmac<Sha256>);

impl SigningKey {
    pub fn derive(secret: &Secret, scope: &str) -> Self {
        let keyed = |key: &[u8]| Self(Hmac::new_from_slice(key).expect("HMAC takes a key of any length"));
        let first = keyed(format!("AWS4{}", secret.expose()).as_bytes());
        scope.split('/').fold(first, |key, part| keyed(&key.mac(&[part]).finalize().into_bytes()))
    }

    pub fn sign(&self, lines: &[&str]) -> String {
        hex::encode(self.mac(lines).finalize().into_bytes())
    }

    /// Compares in constant time.
    pub fn signs(&self, lines: &[&str], signature: &str) -> bool {
        let mut given = [0; 32];
        hex::decode_to_slice(signature, &mut given).is_ok() && self.mac(lines).verify_slice(&given).is_ok()
    }

    fn mac(&self, lines: &[&str]) -> Hmac<Sha256> {
        let mut mac = self.0.clone();
        for (index, line) in lines.iter().enumerate() {
            mac.update(if index == 0 { b"" } else { b"\n" });
            mac.update(line.as_bytes());
        }
        mac
    }
}

/// What a request says of its own signature.
pub struct Claim<'a> {
    pub access_key: &'a str,
    /// `date/region/service/aws4_request`, with any region and service.
    pub scope: &'a str,
    pub signed_headers: &'a str,
    pub signature: &'a str,
}

impl<'a> Claim<'a> {
    /// `fields` is the Authorization header after the algorithm's name.
    pub fn from_header(fields: &'a str) -> Result<Self> {
        let mut credential = None;
        let mut signed_headers = None;
        let mut signature = None;
        for field in fields.split(',').flat_map(|piece| piece.split(' ')) {
            credential = credential.or(field.strip_prefix("Credential="));
            signed_headers = signed_headers.or(field.strip_prefix("SignedHeaders="));
            signature = signature.or(field.strip_prefix("Signature="));
        }
        Self::new(credential, signed_headers, signature).map_err(Error::MalformedHeader)
    }

    pub fn from_query(query: &'a Query) -> Result<Self> {
        let field = |name| query.get(name);
        Self::new(field("X-Amz-Credential"), field("X-Amz-SignedHeaders"), field("X-Amz-Signature"))
            .map_err(Error::MalformedQuery)
    }

    pub fn new(
        credential: Option<&'a str>,
        signed_headers: Option<&'a str>,
        signature: Option<&'a str>,
    ) -> Result<Self, &'static str> {
        let (Some(credential), Some(signed_headers), Some(signature)) =
            (credential, signed_headers, signature)
        else {
            return Err("a version 4 signature needs Credential, SignedHeaders and Signature");
        };
        // A name that repeats would have its value hashed again and again, before anything is proven.
        let names = || names(signed_headers);
        let repeats = |(index, name): (usize, &[u8])| {
            names().take(index).any(|earlier| earlier.eq_ignore_ascii_case(name))
        };
        if names().count() > weirgate_model::bounds::HEADERS || names().enumerate().any(repeats) {
            return Err("SignedHeaders must name each header once");
        }
        let slash = credential.rmatch_indices('/').nth(3).filter(|_| credential.ends_with("/aws4_request"));
        let (at, _) = slash.ok_or("the credential must be KEY/DATE/REGION/SERVICE/aws4_request")?;
        Ok(Self { access_key: &credential[..at], scope: &credential[at + 1..], signed_headers, signature })
    }

    pub fn covers(&self, header: &str) -> bool {
        names(self.signed_headers).any(|name| name.eq_ignore_ascii_case(header.as_bytes()))
    }

    /// `stamp` is the request's time, in its compact form.
    pub fn is_dated(&self, stamp: &str) -> bool {
        stamp.get(..8).and_then(|day| self.scope.strip_prefix(day)).is_some_and(|rest| rest.starts_with('/'))
    }
}

/// As bytes, since for names this short that is quicker than `str::split`.
fn names(signed_headers: &str) -> impl Iterator<Item = &[u8]> {
    signed_headers.as_bytes().split(|byte| *byte == b';')
}

/// The SHA-256 of a canonical request, in hexadecimal.
pub fn request_hash(
    method: &Method,
    path: &str,
    query: &str,
    headers: &HeaderMap,
    signed: &str,
    payload: &str,
) -> String {
    let mut text = Vec::with_capacity(512);
    for line in [method.as_str(), path, query] {
        text.extend_from_slice(line.as_bytes());
        text.push(b'\n');
    }
    for name in signed.split(';') {
        text.extend_from_slice(name.as_bytes());
        text.push(b':');
        for (index, value) in headers.get_all(name).iter().enumerate() {
            text.extend((index > 0).then_some(b','));
            let words = value.as_bytes().split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
            for (index, word) in words.enumerate() {
                text.extend((index > 0).then_some(b' '));
                text.extend_from_slice(word);
            }
        }
        text.push(b'\n');
    }
    for line in [signed, payload] {
        text.push(b'\n');
        text.extend_from_slice(line.as_bytes());
    }
    sha256_hex(&text)
}

pub fn canonical_path(raw: &str) -> String {
    escape_afresh(raw, PATH)
}

/// `plus` is what an unescaped `+` stands for.
pub fn canonical_query(raw: &str, plus: &str) -> String {
    let escape = |text: &str| escape_afresh(&text.replace('+', plus), COMPONENT);
    let pairs = raw_pairs(raw).filter(|(name, _)| *name != "X-Amz-Signature");
    let mut pairs: Vec<_> = pairs.map(|(name, value)| (escape(name), escape(value))).collect();
    pairs.sort_unstable();
    pairs.into_iter().map(|(name, value)| name + "=" + &value).collect::<Vec<_>>().join("&")
}

fn escape_afresh(raw: &str, escaped: &'static AsciiSet) -> String {
    percent_encode(&std::borrow::Cow::from(percent_decode_str(raw)), escaped).collect()
}
