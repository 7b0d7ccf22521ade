//! A signed JSON Web Token, taken apart and not yet believed.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use weirgate_s3::Result;

use super::key::ALGORITHMS;
use super::refusal;

pub struct Token<'a> {
    pub header: Header,
    pub claims: Map<String, Value>,
    /// What the signature covers.
    pub signed: &'a str,
    pub signature: Vec<u8>,
}

#[derive(Deserialize)]
pub struct Header {
    pub alg: String,
    pub kid: Option<String>,
    /// Extensions that a reader must understand.
    crit: Option<Value>,
}

impl<'a> Token<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        // One that comes from a file ends in a newline.
        let token = Self::split(text.trim()).ok_or_else(|| refusal("is not a signed JSON Web Token"))?;
        if !ALGORITHMS.contains(&token.header.alg.as_str()) {
            return Err(refusal(&format!("must be signed with one of {}", ALGORITHMS.join(", "))));
        }
        if token.header.crit.is_some() {
            return Err(refusal("has a critical extension that the gateway does not know"));
        }
        Ok(token)
    }

    fn split(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, claims) = signed.split_once('.')?;
        let signature = BASE64_URL_SAFE_NO_PAD.decode(signature).ok()?;
        Some(Self { header: json(header)?, claims: json(claims)?, signed, signature })
    }
}

fn json<T: DeserializeOwned>(encoded: &str) -> Option<T> {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?).ok()
}
