//! One public key of a provider, read from a JSON Web Key.

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use ring::signature::{self, UnparsedPublicKey, VerificationAlgorithm};
use serde_json::Value;
use sha1::{Digest, Sha1};

use super::token::Token;

/// None is symmetric: a published key would then be enough to sign.
pub const ALGORITHMS: [&str; 9] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];

/// Above any key that ring verifies with.
const LONGEST_NUMBER: usize = 2048;

#[derive(Clone, Copy)]
enum Kind {
    Rsa,
    P256,
    P384,
    Ed25519,
}

pub struct Key {
    kind: Kind,
    /// As a certificate has it.
    bytes: Vec<u8>,
    id: Option<String>,
    algorithm: Option<String>,
    /// Of its certificate, if it has one and that really is of this key.
    thumbprint: Option<String>,
}

impl Key {
    /// `None` for a key of another kind or purpose, which a key set may well hold.
    pub fn read(jwk: &Value) -> Option<Self> {
        let text = |name: &str| jwk[name].as_str();
        let number = |name: &str| {
            let bytes = BASE64_URL_SAFE_NO_PAD.decode(text(name)?.trim_end_matches('=')).ok()?;
            (bytes.len() <= LONGEST_NUMBER).then_some(bytes)
        };
        let point = || Some([vec![4], number("x")?, number("y")?].concat());
        let (kind, bytes) = match (text("kty")?, text("crv")) {
            _ if text("use").is_some_and(|purpose| purpose != "sig") => return None,
            ("RSA", _) => {
                (Kind::Rsa, der(0x30, &[der_integer(&number("n")?), der_integer(&number("e")?)].concat()))
            }
            ("EC", Some("P-256")) => (Kind::P256, point()?),
            ("EC", Some("P-384")) => (Kind::P384, point()?),
            ("OKP", Some("Ed25519")) => (Kind::Ed25519, number("x")?),
            _ => return None,
        };
        let certificate = jwk["x5c"][0].as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
        let certificate = certificate.filter(|certificate| certifies(certificate, &bytes));
        Some(Self {
            kind,
            bytes,
            id: text("kid").map(Into::into),
            algorithm: text("alg").map(Into::into),
            thumbprint: certificate.map(|certificate| hex::encode(Sha1::digest(certificate))),
        })
    }

    pub fn signed(&self, token: &Token) -> bool {
        let header = &token.header;
        let algorithm: &'static dyn VerificationAlgorithm = match (self.kind, header.alg.as_str()) {
            _ if header.kid.is_some() && header.kid != self.id => return false,
            _ if self.algorithm.as_ref().is_some_and(|own| *own != header.alg) => return false,
            (Kind::Rsa, "RS256") => &signature::RSA_PKCS1_2048_8192_SHA256,
            (Kind::Rsa, "RS384") => &signature::RSA_PKCS1_2048_8192_SHA384,
            (Kind::Rsa, "RS512") => &signature::RSA_PKCS1_2048_8192_SHA512,
            (Kind::Rsa, "PS256") => &signature::RSA_PSS_2048_8192_SHA256,
            (Kind::Rsa, "PS384") => &signature::RSA_PSS_2048_8192_SHA384,
            (Kind::Rsa, "PS512") => &signature::RSA_PSS_2048_8192_SHA512,
            (Kind::P256, "ES256") => &signature::ECDSA_P256_SHA256_FIXED,
            (Kind::P384, "ES384") => &signature::ECDSA_P384_SHA384_FIXED,
            (Kind::Ed25519, "EdDSA") => &signature::ED25519,
            _ => return false,
        };
        UnparsedPublicKey::new(algorithm, &self.bytes)
            .verify(token.signed.as_bytes(), &token.signature)
            .is_ok()
    }

    pub fn has_thumbprint_among(&self, listed: &[String]) -> bool {
        self.thumbprint.as_ref().is_some_and(|own| listed.iter().any(|each| each.eq_ignore_ascii_case(own)))
    }
}

/// Without this check, a forged key set could put a trusted certificate beside a key of its own.
fn certifies(certificate: &[u8], key: &[u8]) -> bool {
    // Read as a trust anchor, since Keycloak's certificates are of version 1, which only an anchor may be.
    let mut store = rustls::RootCertStore::empty();
    let bit_string = der(0x03, &[&[0], key].concat());
    store.add(certificate.into()).is_ok()
        && store.roots.iter().any(|anchor| anchor.subject_public_key_info.ends_with(&bit_string))
}

fn der_integer(big_endian: &[u8]) -> Vec<u8> {
    let digits = &big_endian[big_endian.iter().take_while(|byte| **byte == 0).count()..];
    let sign: &[u8] = if digits.first().is_none_or(|first| *first >= 0x80) { &[0] } else { &[] };
    der(0x02, &[sign, digits].concat())
}

fn der(tag: u8, content: &[u8]) -> Vec<u8> {
    let head = match (content.len() as u16).to_be_bytes() {
        [0, low @ ..0x80] => vec![tag, low],
        [0, low] => vec![tag, 0x81, low],
        [high, low] => vec![tag, 0x82, high, low],
    };
    [&head, content].concat()
}
