//! Secrets at rest. The master key seals one record of sealing keys, which seal all the rest, so changing
//! the master key rewrites that record alone.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use weirgate_model::{Invalid, Sealed, Secret};
use weirgate_store::{Check, Commit, DataDir, Disk, Metadata};

use crate::{Engine, Error, Result, keys, random};

pub const MASTER_KEY_FILE: &str = "master.key";
/// Where a rotation keeps the new key until its commit has taken effect.
pub const NEXT_KEY_FILE: &str = "master.key.next";

#[derive(Clone)]
pub struct MasterKey([u8; 32]);

impl FromStr for MasterKey {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut key = [0; 32];
        hex::decode_to_slice(weirgate_model::text::strip_bom(text).trim(), &mut key)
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
    pub fn generate() -> Self {
        Self(random::bytes())
    }

    /// `given`, or else the key in the data directory, if there is one.
    pub fn find(disk: &Disk, directory: &Path, given: Option<Self>) -> Result<Option<Self>> {
        if given.is_some() { Ok(given) } else { Self::read(disk, &directory.join(MASTER_KEY_FILE)) }
    }

    /// The key in a data directory, if there is one that this process may read.
    pub fn stored_in(directory: &Path) -> Option<Self> {
        Self::find(&Disk::real(), directory, None).ok()?
    }

    fn read(disk: &Disk, file: &Path) -> Result<Option<Self>> {
        Ok(disk.read(file)?.map(|text| String::from_utf8_lossy(&text).parse()).transpose()?)
    }

    pub fn store(&self, disk: &Disk, directory: &Path) -> Result<()> {
        Ok(disk.write_private(&directory.join(MASTER_KEY_FILE), &self.file_contents())?)
    }

    pub fn file_contents(&self) -> Vec<u8> {
        (hex::encode(self.0) + "\n").into_bytes()
    }

    pub fn sealer(&self) -> Sealer {
        Sealer::new(&self.0)
    }

    pub fn opens(&self, sealed: &Sealed) -> bool {
        self.sealer().open(sealed).is_some()
    }
}

pub(crate) fn cipher(key: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has the cipher's length"))
}

/// AES-256-GCM with a random nonce.
pub struct Sealer {
    newest: LessSafeKey,
    /// These only open.
    older: Vec<LessSafeKey>,
}

impl Sealer {
    pub fn new(key: &[u8; 32]) -> Self {
        Self { newest: cipher(key), older: Vec::new() }
    }

    /// From keys that are written one after another, newest first.
    fn of_all(keys: &[u8]) -> Option<Self> {
        let (newest, older) = keys.as_chunks().0.split_first()?;
        Some(Self { newest: cipher(newest), older: older.iter().map(cipher).collect() })
    }

    pub fn seal(&self, plain: &[u8]) -> Sealed {
        let nonce = random::bytes::<NONCE_LEN>();
        let mut text = plain.to_vec();
        self.newest
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut text)
            .expect("secrets are far below the cipher's limit");
        Sealed([&nonce[..], &text].concat())
    }

    /// `None` if it was sealed under another key, or altered.
    pub fn open(&self, sealed: &Sealed) -> Option<Vec<u8>> {
        self.open_with_newest(sealed).or_else(|| self.older.iter().find_map(|key| open_with(key, sealed)))
    }

    /// For what a caller hands in, which whoever has an older key could have made.
    pub(crate) fn open_with_newest(&self, sealed: &Sealed) -> Option<Vec<u8>> {
        open_with(&self.newest, sealed)
    }

    pub fn open_key(&self, sealed: &Sealed) -> Option<[u8; 32]> {
        self.open(sealed)?.try_into().ok()
    }

    pub fn open_text(&self, sealed: &Sealed) -> Option<Secret> {
        String::from_utf8(self.open(sealed)?).ok().map(Secret::new)
    }
}

fn open_with(key: &LessSafeKey, sealed: &Sealed) -> Option<Vec<u8>> {
    let (nonce, text) = sealed.0.split_first_chunk()?;
    let mut text = text.to_vec();
    let length = key.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), &mut text).ok()?.len();
    text.truncate(length);
    Some(text)
}

/// Finds or makes the master key, and opens the sealing keys with it.
pub(crate) async fn open(
    metadata: &dyn Metadata,
    directory: &DataDir,
    given: Option<MasterKey>,
) -> Result<(MasterKey, Sealer)> {
    if let Some((_, sealed)) = metadata.record::<Sealed>(&keys::sealing_keys()).await? {
        let (master, keys) = unlock(directory, given, &sealed)?;
        return Ok((master, Sealer::of_all(&keys).ok_or_else(|| Error::damaged("there is no sealing key"))?));
    }
    let master = match MasterKey::find(directory.disk(), directory.path(), given)? {
        Some(master) => master,
        None => {
            let master = MasterKey::generate();
            directory.write_file(MASTER_KEY_FILE, &master.file_contents())?;
            master
        }
    };
    let key = random::bytes();
    let mut commit = Commit::default();
    commit.checks.push(Check::Version(keys::sealing_keys(), None));
    commit.put(keys::sealing_keys(), &master.sealer().seal(&key));
    match metadata.commit(commit).await {
        // Of gateways that start together, another has come first.
        Err(weirgate_store::Error::Conflict) => Box::pin(open(metadata, directory, Some(master))).await,
        outcome => Ok(outcome.map(|()| (master, Sealer::new(&key)))?),
    }
}

/// Opens the record of the sealing keys. A rotation that was cut off is first finished, or taken back.
pub fn unlock(
    directory: &DataDir,
    given: Option<MasterKey>,
    sealed: &Sealed,
) -> Result<(MasterKey, Vec<u8>)> {
    let disk = directory.disk();
    let path = directory.path();
    if let Some(next) = MasterKey::read(disk, &path.join(NEXT_KEY_FILE))? {
        if next.opens(sealed) {
            directory.write_file(MASTER_KEY_FILE, &next.file_contents())?;
        }
        directory.remove_file(NEXT_KEY_FILE)?;
    }
    let refuse = |why: &str| Error::unusable(format!("the data directory {} {why}", path.display()));
    let master = MasterKey::find(disk, path, given)?
        .ok_or_else(|| refuse("holds no master key; give it in WEIRGATE_MASTER_KEY"))?;
    match master.sealer().open(sealed) {
        Some(keys) => Ok((master, keys)),
        None if directory.gateway_id()?.is_some() => {
            Err(Error::unusable("the database was set up with another master key".into()))
        }
        None => Err(refuse("was made with another master key")),
    }
}

/// Seals secrets for storing them, and opens them again.
#[derive(Clone, Copy)]
pub struct Secrets<'a>(&'a Sealer);

impl Engine {
    pub fn secrets(&self) -> Secrets<'_> {
        Secrets(&self.sealer)
    }
}

impl Secrets<'_> {
    pub fn seal(self, secret: &Secret) -> Sealed {
        self.0.seal(secret.expose().as_bytes())
    }

    pub fn reveal(self, sealed: &Sealed) -> Result<Secret> {
        self.0.open_text(sealed).ok_or_else(|| Error::damaged("a sealed secret does not open"))
    }
}
