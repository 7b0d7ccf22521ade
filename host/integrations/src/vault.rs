//! HashiCorp Vault as the key service: keys that its KV engine hands out, or that its transit engine
//! keeps to itself.

use std::path::PathBuf;

use async_trait::async_trait;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::{Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use weirgate_engine::{Error, KeyService, PlainKey, Result, Sealer, random};
use weirgate_model::{Invalid, Sealed, text};

use crate::Service;

const SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
const WHAT: &str = "a request for a key";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum VaultEngine {
    /// Version 2 of it.
    Kv,
    Transit,
}

pub struct Vault {
    pub service: Service,
    pub engine: VaultEngine,
    /// The path below which the keys are, such as `/v1/secret/data`.
    pub prefix: String,
    /// Read for each request, since an agent may renew it. Without one, the service is a proxy that signs in.
    pub token_file: Option<PathBuf>,
    pub namespace: Option<String>,
}

#[async_trait]
impl KeyService for Vault {
    fn kind(&self) -> &'static str {
        match self.engine {
            VaultEngine::Kv => "vault-kv",
            VaultEngine::Transit => "vault-transit",
        }
    }

    async fn new_data_key(&self, name: &str) -> Result<(PlainKey, Sealed)> {
        match self.engine {
            // The version goes in front, so that a new value of the secret locks no old object away.
            VaultEngine::Kv => {
                let (sealer, version) = self.secret(name, 0).await?;
                let key = random::bytes();
                Ok((key, Sealed([&version.to_be_bytes()[..], &sealer.seal(&key).0].concat())))
            }
            // Unlike `encrypt`, this never makes a key that does not exist.
            VaultEngine::Transit => {
                let data = self.ask(name, "datakey/plaintext/", "", Some(json!({ "bits": 256 }))).await?;
                let both = key_in(&data["plaintext"]).zip(data["ciphertext"].as_str());
                let (key, sealed) = both.ok_or_else(|| self.service.malformed(WHAT))?;
                Ok((key, Sealed(sealed.into())))
            }
        }
    }

    async fn open_data_key(&self, name: &str, sealed: &Sealed) -> Result<Option<PlainKey>> {
        match self.engine {
            VaultEngine::Kv => {
                let Some((version, sealed)) = sealed.0.split_first_chunk() else { return Ok(None) };
                let (sealer, _) = self.secret(name, u64::from_be_bytes(*version)).await?;
                Ok(sealer.open_key(&Sealed(sealed.into())))
            }
            VaultEngine::Transit => {
                let body = json!({ "ciphertext": String::from_utf8_lossy(&sealed.0) });
                let key = key_in(&self.ask(name, "decrypt/", "", Some(body)).await?["plaintext"]);
                key.map(Some).ok_or_else(|| self.service.malformed(WHAT))
            }
        }
    }
}

impl Vault {
    /// A secret of the KV engine, with its version. Version 0 asks for the newest.
    async fn secret(&self, name: &str, version: u64) -> Result<(Sealer, u64)> {
        let data = self.ask(name, "", &format!("?version={version}"), None).await?;
        let version = data["metadata"]["version"].as_u64().ok_or_else(|| self.service.malformed(WHAT))?;
        let unusable = || Invalid(format!("the secret '{name}' has no field 'key' with 32 bytes in base 64"));
        Ok((Sealer::new(&key_in(&data["data"]["key"]).ok_or_else(unusable)?), version))
    }

    /// The `data` of Vault's answer about a key.
    async fn ask(&self, name: &str, action: &str, query: &str, body: Option<Value>) -> Result<Value> {
        let path = format!("{}/{action}{}{query}", self.prefix, self.escape(name)?);
        let exchange = async {
            let method = if body.is_some() { Method::POST } else { Method::GET };
            let mut request = self.service.request(method, &path).header("x-vault-request", "true");
            if let Some(file) = &self.token_file {
                let unreadable =
                    |cause: String| self.service.failed(format_args!("{}: {cause}", file.display()));
                let bytes = tokio::fs::read(file).await.map_err(|cause| unreadable(cause.to_string()))?;
                let token = text::decode(&bytes).map_err(|cause| unreadable(cause.to_string()))?;
                request = request.header("x-vault-token", token.trim());
            }
            if let Some(namespace) = &self.namespace {
                request = request.header("x-vault-namespace", namespace);
            }
            self.service.send(request, body.as_ref()).await
        };
        let answer = self.service.in_time(exchange).await?;
        let says = |words: &str| String::from_utf8_lossy(answer.body()).contains(words);
        // A proxy's 404 must not be taken for Vault saying that the key does not exist.
        let is_from_vault = says("\"errors\"") || says("\"deletion_time\"");
        match answer.status() {
            StatusCode::NOT_FOUND if is_from_vault && !says("no handler for route") => {
                Err(Error::NoSuchEncryptionKey(name.into()))
            }
            StatusCode::BAD_REQUEST if says("key not found") => Err(Error::NoSuchEncryptionKey(name.into())),
            StatusCode::BAD_REQUEST if is_from_vault => {
                Err(Invalid(format!("Vault cannot use the key '{name}' for this object")).into())
            }
            StatusCode::FORBIDDEN if says("invalid token") => {
                Err(self.service.failed("the token is not valid"))
            }
            StatusCode::FORBIDDEN if is_from_vault => Err(Error::EncryptionKeyRefused(name.into())),
            _ => {
                let mut reply: Value = self.service.read(WHAT, &answer)?;
                reply.get_mut("data").map(Value::take).ok_or_else(|| self.service.malformed(WHAT))
            }
        }
    }

    /// The name is a customer's text, and must not lead out of the prefix.
    fn escape(&self, name: &str) -> Result<String> {
        let is_plain = name.split('/').all(|segment| !matches!(segment, "" | "." | ".."))
            && (self.engine == VaultEngine::Kv
                || name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
                    && !name.starts_with(['-', '.'])
                    && !name.ends_with(['-', '.']));
        if !is_plain {
            return Err(Error::NoSuchEncryptionKey(name.into()));
        }
        let segments = name.split('/').map(|segment| utf8_percent_encode(segment, SEGMENT).to_string());
        Ok(segments.collect::<Vec<_>>().join("/"))
    }
}

fn key_in(field: &Value) -> Option<PlainKey> {
    BASE64_STANDARD.decode(field.as_str()?.trim()).ok()?.try_into().ok()
}
