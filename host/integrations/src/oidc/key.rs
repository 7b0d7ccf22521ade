//! One public key of a provider, read from a JSON Web Key.

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::jwk::{AlgorithmParameters, EllipticCurve, Jwk, KeyAlgorithm, PublicKeyUse};
use jsonwebtoken::{DecodingKey, DecodingKeyKind};
use serde::Deserialize;
use serde_json::Value;
use sha1::{Digest, Sha1};
use x509_cert::der::asn1::{AnyRef, BitStringRef, UintRef};
use x509_cert::der::{Decode, SliceReader};

use super::crypto;
use super::token::Token;

pub struct Key {
    key: DecodingKey,
    id: Option<String>,
    algorithm: Option<KeyAlgorithm>,
    /// The SHA-1 of the key's certificate, if it has a certificate that really is for this key.
    thumbprint: Option<String>,
}

impl Key {
    /// `None` for a key of another kind or purpose, which a key set may well hold.
    pub fn read(json: &Value) -> Option<Self> {
        let Jwk { common, algorithm: parameters } = Jwk::deserialize(json).ok()?;
        if common.public_key_use.is_some_and(|purpose| purpose != PublicKeyUse::Signature) {
            return None;
        }
        let key = match &parameters {
            AlgorithmParameters::RSA(rsa) => {
                DecodingKey::from_rsa_raw_components(&number(&rsa.n)?, &number(&rsa.e)?)
            }
            AlgorithmParameters::EllipticCurve(point)
                if matches!(point.curve, EllipticCurve::P256 | EllipticCurve::P384) =>
            {
                DecodingKey::from_ec_components(unpadded(&point.x), unpadded(&point.y)).ok()?
            }
            AlgorithmParameters::OctetKeyPair(point) if point.curve == EllipticCurve::Ed25519 => {
                DecodingKey::from_ed_components(unpadded(&point.x)).ok()?
            }
            _ => return None,
        };
        let chain = common.x509_chain.unwrap_or_default();
        let certificate = chain.first().and_then(|text| BASE64_STANDARD.decode(text).ok());
        let certificate = certificate.filter(|certificate| certifies(certificate, &key));
        let thumbprint = certificate.map(|certificate| hex::encode(Sha1::digest(certificate)));
        Some(Self { key, id: common.key_id, algorithm: common.key_algorithm, thumbprint })
    }

    pub fn signed(&self, token: &Token) -> bool {
        let header = &token.header;
        (header.kid.is_none() || header.kid == self.id)
            && self.algorithm.is_none_or(|own| own == KeyAlgorithm::from(header.alg))
            && crypto::verify(token.signature, token.signed, &self.key, header.alg)
    }

    pub fn has_thumbprint_among(&self, listed: &[String]) -> bool {
        self.thumbprint.as_ref().is_some_and(|own| listed.iter().any(|each| each.eq_ignore_ascii_case(own)))
    }
}

/// Some providers pad their base64url, although the standard forbids it.
fn unpadded(text: &str) -> &str {
    text.trim_end_matches('=')
}

/// Some providers start an RSA number with a zero byte, which ring refuses.
fn number(text: &str) -> Option<Vec<u8>> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(unpadded(text)).ok()?;
    Some(bytes.into_iter().skip_while(|byte| *byte == 0).collect())
}

/// Without this check, a forged key set could put a trusted certificate beside a key of its own.
fn certifies(certificate: &[u8], key: &DecodingKey) -> bool {
    let Some(certified) = public_key_in(certificate) else { return false };
    match key.kind() {
        DecodingKeyKind::SecretOrDer(point) => certified == *point,
        DecodingKeyKind::RsaModulusExponent { n, e } => {
            let Ok(numbers) = Vec::<UintRef>::from_der(&certified) else { return false };
            numbers.iter().map(|number| number.as_bytes()).eq([n.as_slice(), e.as_slice()])
        }
    }
}

fn public_key_in(certificate: &[u8]) -> Option<Vec<u8>> {
    // Read as a trust anchor, since Keycloak's certificates are of version 1, which only an anchor may be.
    let mut store = rustls::RootCertStore::empty();
    store.add(certificate.into()).ok()?;
    let mut fields = SliceReader::new(&store.roots.first()?.subject_public_key_info).ok()?;
    let _algorithm = AnyRef::decode(&mut fields).ok()?;
    let key = BitStringRef::decode(&mut fields).ok()?;
    key.as_bytes().map(<[u8]>::to_vec)
}
