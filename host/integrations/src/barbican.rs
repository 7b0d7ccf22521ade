//! OpenStack Barbican as the key service. A key's name is the UUID of a secret.

use async_trait::async_trait;
use http::StatusCode;
use weirgate_engine::{Error, KeyService, PlainKey, Result, Sealer, random};
use weirgate_model::{Invalid, Sealed};

use crate::{Account, Service};

pub struct Barbican {
    pub service: Service,
    pub account: Account,
}

#[async_trait]
impl KeyService for Barbican {
    fn kind(&self) -> &'static str {
        "barbican"
    }

    async fn new_data_key(&self, name: &str) -> Result<(PlainKey, Sealed)> {
        let key = random::bytes();
        Ok((key, self.secret(name).await?.seal(&key)))
    }

    async fn open_data_key(&self, name: &str, sealed: &Sealed) -> Result<Option<PlainKey>> {
        Ok(self.secret(name).await?.open_key(sealed))
    }
}

impl Barbican {
    async fn secret(&self, name: &str) -> Result<Sealer> {
        if name.len() != 36 || !name.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-') {
            return Err(Error::NoSuchEncryptionKey(name.into()));
        }
        let path = format!("/v1/secrets/{name}/payload");
        let asked = self.account.get(&self.service, &path, &[("accept", "application/octet-stream")]);
        let answer = self.service.in_time(asked).await?;
        let unusable = || Invalid(format!("the secret '{name}' is not a binary key of 32 bytes")).into();
        match answer.status() {
            StatusCode::OK => answer.body()[..].try_into().map(Sealer::new).map_err(|_| unusable()),
            StatusCode::NOT_ACCEPTABLE => Err(unusable()),
            StatusCode::NOT_FOUND => Err(Error::NoSuchEncryptionKey(name.into())),
            StatusCode::FORBIDDEN => Err(Error::EncryptionKeyRefused(name.into())),
            _ => Err(self.service.unexpected("a request for a secret", &answer)),
        }
    }
}
