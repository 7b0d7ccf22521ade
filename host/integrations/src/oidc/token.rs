//! A signed JSON Web Token that has been parsed, but not yet verified.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::dangerous::insecure_decode_claims;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Header, decode_header};
use serde_json::{Map, Value};

use super::crypto::ALGORITHMS;
use super::{Error, Result, refusal};

pub struct Token<'a> {
    pub header: Header,
    /// Read before the signature is verified, because `iss` says whose keys to verify it with.
    pub claims: Map<String, Value>,
    /// What the signature covers.
    pub signed: &'a str,
    /// In base64url.
    pub signature: &'a str,
}

impl<'a> Token<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        // A token that comes from a file ends in a newline.
        let text = text.trim();
        let (signed, signature) = text.rsplit_once('.').ok_or_else(malformed)?;
        BASE64_URL_SAFE_NO_PAD.decode(signature).map_err(|_| malformed())?;
        let claims: Map<String, Value> = insecure_decode_claims(text).map_err(|_| malformed())?;
        let header = decode_header(text).map_err(|error| match error.kind() {
            // The library cannot parse an algorithm that it does not have, such as `none` or `ES512`.
            ErrorKind::Json(cause) if cause.to_string().starts_with("unknown variant") => wrong_algorithm(),
            _ => malformed(),
        })?;
        if !ALGORITHMS.contains(&header.alg) {
            return Err(wrong_algorithm());
        }
        if header.crit.is_some() {
            return Err(refusal("has a critical extension that the gateway does not know"));
        }
        Ok(Self { header, claims, signed, signature })
    }
}

fn malformed() -> Error {
    refusal("is not a signed JSON Web Token")
}

fn wrong_algorithm() -> Error {
    let names = ALGORITHMS.map(|algorithm| format!("{algorithm:?}"));
    refusal(&format!("must be signed with one of {}", names.join(", ")))
}
