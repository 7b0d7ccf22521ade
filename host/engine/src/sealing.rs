//! Secrets at rest. The master key seals one sealing key, which seals all the rest, so changing
//! the master key rewrites a single record.

use std::path::Path;
use std::str::FromStr;
use std::{fmt, fs, io};

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use weirgate_model::{Invalid, Sealed, Secret};
use weirgate_store::{Commit, Metadata};

use crate::{Engine, Error, Result, keys, random};

const MASTER_KEY_FILE: &str = "master.key";

#[derive(Clone)]
pub struct MasterKey([u8; 32]);

impl FromStr for MasterKey {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut key = [0; 32];
        hex::decode_to_slice(text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}'), &mut key)
            .map_err(|_| Invalid("the master key must be 64 hexadecimal digits".into()))?;
        Ok(Self(key))
    }
}

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MasterKey(..)")
    }
}

impl MasterKey {
    /// `given`, or else the key in the data directory, if there is one.
    pub(crate) fn find(directory: &Path, given: Option<Self>) -> Result<Option<Self>> {
        if given.is_some() {
            return Ok(given);
        }
        match fs::read_to_string(directory.join(MASTER_KEY_FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            text => Ok(Some(text?.parse()?)),
        }
    }

    pub(crate) fn sealer(&self) -> Sealer {
        Sealer::new(&self.0)
    }
}

pub(crate) fn cipher(key: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has the cipher's length"))
}

/// AES-256-GCM with a random nonce.
pub struct Sealer(LessSafeKey);

impl Sealer {
    pub fn new(key: &[u8; 32]) -> Self {
        Self(cipher(key))
    }

    pub fn seal(&self, plain: &[u8]) -> Sealed {
        let (nonce, mut text) = (random::bytes::<NONCE_LEN>(), plain.to_vec());
        self.0
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut text)
            .expect("secrets are far below the cipher's limit");
        Sealed([&nonce[..], &text].concat())
    }

    /// `None` if it was sealed under another key, or altered.
    pub fn open(&self, sealed: &Sealed) -> Option<Vec<u8>> {
        let (nonce, text) = sealed.0.split_first_chunk()?;
        let mut text = text.to_vec();
        let length =
            self.0.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), &mut text).ok()?.len();
        text.truncate(length);
        Some(text)
    }

    pub fn open_key(&self, sealed: &Sealed) -> Option<[u8; 32]> {
        self.open(sealed)?.try_into().ok()
    }

    pub fn open_text(&self, sealed: &Sealed) -> Option<Secret> {
        String::from_utf8(self.open(sealed)?).ok().map(Secret::new)
    }
}

/// Finds or makes the master key, and opens the sealing key with it.
pub(crate) async fn open(
    metadata: &dyn Metadata,
    directory: &Path,
    given: Option<MasterKey>,
) -> Result<(MasterKey, Sealer)> {
    let record = keys::system("sealing-key");
    let master = MasterKey::find(directory, given)?;
    if let Some((_, sealed)) = metadata.record::<Sealed>(&record).await? {
        let refuse = |why: &str| Error::unusable(format!("the data directory {} {why}", directory.display()));
        let master = master.ok_or_else(|| refuse("holds no master key; give it in WEIRGATE_MASTER_KEY"))?;
        let key =
            master.sealer().open_key(&sealed).ok_or_else(|| refuse("was made with another master key"))?;
        return Ok((master, Sealer::new(&key)));
    }
    let master = match master {
        Some(master) => master,
        None => {
            let key = random::bytes();
            weirgate_store::write_private(
                &directory.join(MASTER_KEY_FILE),
                (hex::encode(key) + "\n").as_bytes(),
            )?;
            MasterKey(key)
        }
    };
    let (key, mut commit) = (random::bytes(), Commit::default());
    commit.put(record, &master.sealer().seal(&key));
    metadata.commit(commit).await?;
    Ok((master, Sealer::new(&key)))
}

impl Engine {
    pub fn seal(&self, secret: &Secret) -> Sealed {
        self.sealer.seal(secret.expose().as_bytes())
    }

    pub fn reveal(&self, sealed: &Sealed) -> Result<Secret> {
        self.sealer.open_text(sealed).ok_or_else(|| Error::damaged("a sealed secret does not open"))
    }
}
