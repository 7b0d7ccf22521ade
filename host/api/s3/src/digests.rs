//! `Content-MD5` and `x-amz-checksum-*`: the digests that a request gives for its body.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::HeaderMap;
use md5::{Digest, Md5};
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::Xml;
use weirgate_api::{Code, Payload, Reply, Result};
use weirgate_model::{Algorithm, Checksum, Hasher, ObjectChecksum};

use crate::Request;

pub fn header_name(algorithm: Algorithm) -> &'static str {
    names(algorithm).0
}

pub fn element_name(algorithm: Algorithm) -> &'static str {
    names(algorithm).1
}

fn names(algorithm: Algorithm) -> (&'static str, &'static str) {
    match algorithm {
        Algorithm::Crc32 => ("x-amz-checksum-crc32", "ChecksumCRC32"),
        Algorithm::Crc32c => ("x-amz-checksum-crc32c", "ChecksumCRC32C"),
        Algorithm::Crc64Nvme => ("x-amz-checksum-crc64nvme", "ChecksumCRC64NVME"),
        Algorithm::Sha1 => ("x-amz-checksum-sha1", "ChecksumSHA1"),
        Algorithm::Sha256 => ("x-amz-checksum-sha256", "ChecksumSHA256"),
    }
}

pub fn type_name(composite: bool) -> &'static str {
    if composite { "COMPOSITE" } else { "FULL_OBJECT" }
}

pub fn set_headers(reply: &mut Reply, checksum: Option<&ObjectChecksum>) {
    if let Some(sum) = checksum {
        reply.set(header_name(sum.checksum.algorithm), sum.to_string());
        reply.set("x-amz-checksum-type", type_name(sum.composite_of.is_some()));
    }
}

pub fn write_elements(xml: &mut Xml, checksum: Option<&ObjectChecksum>) {
    if let Some(sum) = checksum {
        xml.value(element_name(sum.checksum.algorithm), sum)
            .text("ChecksumType", type_name(sum.composite_of.is_some()));
    }
}

pub fn write_element(xml: &mut Xml, checksum: Option<&Checksum>) {
    if let Some(sum) = checksum {
        xml.value(element_name(sum.algorithm), sum);
    }
}

/// The algorithm that a request names without giving a value.
pub fn named_algorithm(request: &Request) -> Result<Option<Algorithm>> {
    let name = request.header("x-amz-checksum-algorithm").or(request.header("x-amz-sdk-checksum-algorithm"));
    name.map(parse_algorithm).transpose()
}

fn parse_algorithm(name: &str) -> Result<Algorithm> {
    Algorithm::from_name(name.trim()).ok_or_else(|| {
        Code::InvalidRequest
            .because(format!("the checksum '{name}' is not one of CRC32, CRC32C, CRC64NVME, SHA1 and SHA256"))
    })
}

/// The one checksum among some headers or trailers. A composite one's `-N` is dropped.
pub fn stated_checksum(headers: &HeaderMap) -> Result<Option<Checksum>> {
    let mut found = None;
    for (name, value) in headers {
        let algorithm = match name.as_str().strip_prefix("x-amz-checksum-") {
            None | Some("algorithm" | "mode" | "type") => continue,
            Some(algorithm) => parse_algorithm(algorithm)?,
        };
        let value = value.to_str().ok().and_then(|text| Checksum::parse(algorithm, text.split('-').next()?));
        let value = value
            .ok_or_else(|| Code::BadDigest.because(format!("{name} is not such a checksum in base 64")))?;
        if found.replace(value).is_some() {
            return Err(Code::InvalidRequest.because("a request may have one x-amz-checksum header only"));
        }
    }
    Ok(found)
}

#[derive(Default)]
pub struct ExpectedDigests {
    md5: Option<[u8; 16]>,
    checksum: Option<Checksum>,
    /// A checksum is announced to follow the body.
    trailing: bool,
    /// What to compute as the body comes.
    pub algorithm: Option<Algorithm>,
}

impl ExpectedDigests {
    pub fn of(request: &Request) -> Result<Self> {
        let checksum = stated_checksum(&request.headers)?;
        let trailer = request.header("x-amz-trailer").map(str::to_ascii_lowercase);
        let trailing = trailer
            .map(|name| parse_algorithm(name.trim().trim_start_matches("x-amz-checksum-")))
            .transpose()?;
        let named = [checksum.as_ref().map(|sum| sum.algorithm), trailing, named_algorithm(request)?];
        let algorithm = named.into_iter().flatten().next();
        if named.into_iter().flatten().any(|other| Some(other) != algorithm) {
            return Err(Code::InvalidRequest.because("the request names two different checksum algorithms"));
        }
        Ok(Self { checksum, trailing: trailing.is_some(), algorithm, ..Self::md5_only(request)? })
    }

    /// For a request whose `x-amz-checksum-*` is about something other than its body.
    pub fn md5_only(request: &Request) -> Result<Self> {
        let decode = |text: &str| {
            let md5 = BASE64_STANDARD.decode(text).ok().and_then(|bytes| bytes.try_into().ok());
            md5.ok_or_else(|| Code::InvalidDigest.because("Content-MD5 must be 16 bytes in base 64"))
        };
        Ok(Self { md5: request.header("content-md5").map(decode).transpose()?, ..Self::default() })
    }

    /// Compares with what was computed over the body, once that has ended.
    pub fn verify(&self, md5: [u8; 16], checksum: Option<&Checksum>, payload: &Payload) -> Result<()> {
        if self.md5.is_some_and(|stated| stated != md5) {
            return Err(Code::BadDigest.because("the body's MD5 differs from Content-MD5"));
        }
        let trailed = payload.trailers().map(stated_checksum).transpose()?.flatten();
        if trailed.is_some() != self.trailing {
            return Err(Code::MalformedTrailerError
                .because("the trailing checksum is not the one that x-amz-trailer announces"));
        }
        match self.checksum.iter().chain(&trailed).find(|stated| Some(*stated) != checksum) {
            Some(wrong) => Err(Code::BadDigest.because(format!(
                "the body's {} differs from the one that was sent",
                wrong.algorithm.name()
            ))),
            None => Ok(()),
        }
    }

    pub fn verify_document(&self, document: &[u8], payload: &Payload) -> Result<()> {
        let checksum = self.algorithm.map(|algorithm| {
            let mut hasher = Hasher::new(algorithm);
            hasher.update(document);
            hasher.finish()
        });
        let md5 = self.md5.map(|_| Md5::digest(document).into()).unwrap_or_default();
        self.verify(md5, checksum.as_ref(), payload)
    }
}
