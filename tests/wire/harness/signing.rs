//! Every way to sign a request. A signed request can still be altered, to see it refused.

use std::time::UNIX_EPOCH;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sha2::{Digest, Sha256};
use weirgate_model::Timestamp;

use super::Request;

pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(bytes))
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}

/// A value for `Content-MD5`.
pub fn md5(bytes: impl AsRef<[u8]>) -> String {
    base64(md5::Md5::digest(bytes))
}

/// A value for `x-amz-checksum-crc32`.
pub fn crc32(bytes: impl AsRef<[u8]>) -> String {
    let shift = |crc: u32, _| crc >> 1 ^ (0xedb8_8320 * (crc & 1));
    base64(
        (!bytes.as_ref().iter().fold(!0, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), shift)))
            .to_be_bytes(),
    )
}

/// Escapes a parameter's name or value, or a key with its slashes.
pub fn escape(text: &str) -> String {
    const ESCAPED: &percent_encoding::AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    utf8_percent_encode(text, ESCAPED).to_string()
}

fn escape_afresh(text: &str) -> String {
    escape(&percent_decode_str(text).decode_utf8_lossy())
}

fn hmac(key: &[u8], text: &str) -> Vec<u8> {
    Hmac::<Sha256>::new_from_slice(key).unwrap().chain_update(text).finalize().into_bytes().to_vec()
}

impl Request {
    fn seconds(&self) -> u64 {
        self.time.duration_since(UNIX_EPOCH).unwrap().as_secs()
    }

    pub fn stamp(&self) -> String {
        Timestamp::from_seconds(self.seconds()).to_string()[..19].replace(['-', ':'], "") + "Z"
    }

    fn scope(&self) -> String {
        format!("{}/us-east-1/s3/aws4_request", &self.stamp()[..8])
    }

    fn sign_v4(&self, scope: &str, kind: &str, hashes: &str) -> String {
        let key = scope
            .split('/')
            .fold(format!("AWS4{}", self.client.secret_key).into_bytes(), |key, part| hmac(&key, part));
        hex::encode(hmac(&key, &format!("{kind}\n{}\n{scope}\n{hashes}", self.stamp())))
    }

    /// The headers that version 4 signs, and version 2 too if they start with `x-amz-`.
    fn canonical_headers(&self, wanted: impl Fn(&str) -> bool) -> (String, String) {
        let mut headers: Vec<_> = self.headers.iter().filter(|(name, _)| wanted(name)).collect();
        headers.sort();
        let names: Vec<_> = headers.iter().map(|(name, _)| name.as_str()).collect();
        (names.join(";"), headers.iter().map(|(name, value)| format!("{name}:{}\n", value.trim())).collect())
    }

    fn signed_headers(&self) -> (String, String) {
        self.canonical_headers(|name| {
            name == "host" || name.starts_with("x-amz-") || name.starts_with("x-weirgate-")
        })
    }

    fn signature_v4(&self, scope: &str, payload: &str) -> String {
        let (path, query) = self.target.split_once('?').unwrap_or((&self.target, ""));
        let pairs = query
            .split('&')
            .filter(|pair| !pair.is_empty())
            .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let mut pairs: Vec<_> =
            pairs.map(|(name, value)| (escape_afresh(name), escape_afresh(value))).collect();
        pairs.sort();
        let query = pairs.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("&");
        let (names, headers) = self.signed_headers();
        let path = escape_afresh(path).replace("%2F", "/");
        let canonical = [&self.method, &path, &query, &headers, &names, payload].join("\n");
        self.sign_v4(scope, "AWS4-HMAC-SHA256", &sha256(canonical))
    }

    /// Signs the body's hash, unless `x-amz-content-sha256` is set.
    pub fn v4(self) -> Self {
        let scope = self.scope();
        self.v4_in_scope(&scope)
    }

    pub fn v4_in_scope(self, scope: &str) -> Self {
        let payload = self.value("x-amz-content-sha256").map_or_else(|| sha256(&*self.body), Into::into);
        self.header("x-amz-content-sha256", &payload).v4_over(scope, &payload)
    }

    /// Signs the body's hash without stating it, as clients of other services do.
    pub fn v4_generic(self) -> Self {
        let scope = self.scope();
        let payload = sha256(&*self.body);
        self.v4_over(&scope, &payload)
    }

    fn v4_over(self, scope: &str, payload: &str) -> Self {
        let stamp = self.stamp();
        let request = self.header("x-amz-date", stamp);
        let key = &request.client.access_key;
        let names = request.signed_headers().0;
        let signature = request.signature_v4(scope, payload);
        let value = format!(
            "AWS4-HMAC-SHA256 Credential={key}/{scope}, SignedHeaders={names}, Signature={signature}"
        );
        Self { signed: true, ..request.header("authorization", value) }
    }

    pub fn presigned_v4(mut self, seconds: i64) -> Self {
        let credential = escape(&format!("{}/{}", self.client.access_key, self.scope()));
        self.add_query(&format!(
            "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential={credential}&X-Amz-Date={}&X-Amz-Expires={seconds}&X-Amz-SignedHeaders={}",
            self.stamp(),
            escape(&self.signed_headers().0),
        ));
        let signature = self
            .signature_v4(&self.scope(), self.value("x-amz-content-sha256").unwrap_or("UNSIGNED-PAYLOAD"));
        self.add_query(&format!("X-Amz-Signature={signature}"));
        Self { signed: true, ..self }
    }

    /// Sends the body as aws-chunked, signed or not, with `trailer` as a name and a value.
    pub fn chunked(self, chunk: usize, signed: bool, trailer: Option<(&str, &str)>) -> Self {
        let form = match (signed, trailer) {
            (true, None) => "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
            (true, Some(_)) => "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
            (false, _) => "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
        };
        let plain = self.body.clone();
        let mut request = self.header("x-amz-content-sha256", form);
        if request.value("x-amz-decoded-content-length").is_none() {
            request = request.header("x-amz-decoded-content-length", plain.len());
        }
        let request = trailer
            .into_iter()
            .fold(request, |request, (name, _)| request.header("x-amz-trailer", name))
            .v4();
        let mut previous = request.value("authorization").unwrap().rsplit_once('=').unwrap().1.to_owned();
        let mut next = |kind: &str, hashes: String| {
            previous = request.sign_v4(
                &request.scope(),
                &format!("AWS4-HMAC-SHA256-{kind}"),
                &format!("{previous}\n{hashes}"),
            );
            previous.clone()
        };
        let mut body = Vec::new();
        for piece in plain.chunks(chunk).chain([&[][..]]) {
            body.extend(format!("{:x}", piece.len()).bytes());
            if signed {
                body.extend(
                    format!(
                        ";chunk-signature={}",
                        next("PAYLOAD", format!("{}\n{}", sha256(""), sha256(piece)))
                    )
                    .bytes(),
                );
            }
            body.extend([&b"\r\n"[..], piece, if piece.is_empty() { b"" } else { b"\r\n" }].concat());
        }
        if let Some((name, value)) = trailer {
            body.extend(format!("{name}:{value}\r\n").bytes());
            if signed {
                body.extend(
                    format!(
                        "x-amz-trailer-signature:{}\r\n",
                        next("TRAILER", sha256(format!("{name}:{value}\n")))
                    )
                    .bytes(),
                );
            }
        }
        body.extend(b"\r\n");
        request.body(body)
    }

    fn signature_v2(&self, date: &str, resource: &str) -> String {
        let [md5, kind] = ["content-md5", "content-type"].map(|name| self.value(name).unwrap_or_default());
        let headers = self.canonical_headers(|name| name.starts_with("x-amz-")).1;
        let mac = Hmac::<sha1::Sha1>::new_from_slice(self.client.secret_key.as_bytes()).unwrap();
        base64(
            mac.chain_update(format!("{}\n{md5}\n{kind}\n{date}\n{headers}{resource}", self.method))
                .finalize()
                .into_bytes(),
        )
    }

    /// Version 2 over `resource`: the path and the subresources. It sets `Date` unless that is set.
    pub fn v2(self, resource: &str) -> Self {
        let date = self.value("date").map_or_else(|| httpdate::fmt_http_date(self.time), Into::into);
        let value = format!("AWS {}:{}", self.client.access_key, self.signature_v2(&date, resource));
        Self { signed: true, ..self.header("date", date).header("authorization", value) }
    }

    pub fn presigned_v2(mut self, resource: &str, seconds: u64) -> Self {
        let expires = (self.seconds() + seconds).to_string();
        let signature = escape(&self.signature_v2(&expires, resource));
        self.add_query(&format!(
            "AWSAccessKeyId={}&Expires={expires}&Signature={signature}",
            self.client.access_key
        ));
        Self { signed: true, ..self }
    }

    fn add_query(&mut self, pairs: &str) {
        self.target += if self.target.contains('?') { "&" } else { "?" };
        self.target += pairs;
    }
}
