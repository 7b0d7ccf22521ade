//! Where the keys that SSE-KMS names are kept: in the built-in keyring, or in the operator's key service.

use async_trait::async_trait;
use weirgate_model::{Encryption, Invalid, KeySource, Sealed, bounds};
use weirgate_store::Key;

use super::Crypto;
use crate::{Error, PlainKey, Result, Sealer, keys, random};

/// Keeps named keys outside the gateway. It answers promptly, if only with [`Error::Unavailable`].
#[async_trait]
pub trait KeyService: Send + Sync {
    /// Stored with each object, so it must never change.
    fn kind(&self) -> &'static str;

    /// A random key, and that key sealed under the one called `name`.
    async fn new_data_key(&self, name: &str) -> Result<(PlainKey, Sealed)>;

    /// `None` if it was sealed under another key than the one that has this name now.
    async fn open_data_key(&self, name: &str, sealed: &Sealed) -> Result<Option<PlainKey>>;
}

impl Crypto<'_> {
    /// Makes a key in the built-in keyring, unless it is there.
    pub async fn ensure_named_key(self, name: &str) -> Result<()> {
        Invalid::unless_name("the name of an encryption key", name, bounds::KEY_BYTES)?;
        let txn = self.engine.begin();
        txn.transact(|txn| {
            Box::pin(async move {
                if txn.get::<Sealed>(&keyring(name)).await?.is_none() {
                    txn.put(keyring(name), &self.engine.sealer.seal(&random::bytes::<32>()));
                }
                Ok(())
            })
        })
        .await
    }

    /// The keyring is looked in first.
    pub(super) async fn new_named_data_key(self, name: &str) -> Result<(PlainKey, Encryption)> {
        let ((key, data_key), service) = match (self.keyring_key(name).await?, &self.engine.key_service) {
            (Some(sealer), _) => {
                let key = random::bytes();
                ((key, sealer.seal(&key)), None)
            }
            (None, Some(service)) => (service.new_data_key(name).await?, Some(service.kind().into())),
            (None, None) => return Err(Error::NoSuchEncryptionKey(name.into())),
        };
        Ok((
            key,
            Encryption {
                source: KeySource::Named(name.into()),
                data_key,
                service,
                encrypted_as: None,
                keyed_etag: false,
            },
        ))
    }

    /// Asks whoever sealed it, even if the other has since got a key of that name.
    pub(super) async fn open_named_data_key(self, name: &str, of: &Encryption) -> Result<PlainKey> {
        let Some(kind) = &of.service else {
            let sealer =
                self.keyring_key(name).await?.ok_or_else(|| Error::NoSuchEncryptionKey(name.into()))?;
            return sealer.open_key(&of.data_key).ok_or_else(|| Error::damaged("a data key does not open"));
        };
        let absent = || Error::Unavailable(format!("the object's key is in {kind}, which is not configured"));
        let service =
            self.engine.key_service.as_ref().filter(|service| service.kind() == kind).ok_or_else(absent)?;
        let replaced = || Invalid(format!("the key '{name}' has been replaced since the object was written"));
        Ok(service.open_data_key(name, &of.data_key).await?.ok_or_else(replaced)?)
    }

    async fn keyring_key(self, name: &str) -> Result<Option<Sealer>> {
        let Some(sealed) = self.engine.cached(&keyring(name)).await? else { return Ok(None) };
        let key = self.engine.sealer.open_key(&sealed);
        let key = key.ok_or_else(|| Error::damaged("a named key does not open"))?;
        Ok(Some(Sealer::new(&key)))
    }
}

fn keyring(name: &str) -> Key {
    keys::setting("keyring").text(name)
}
