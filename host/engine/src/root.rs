//! The first system user, and how a command on the same machine finds the gateway.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use weirgate_model::{AccessKeyId, Email, KeyHolder, KeyKind, Record, Sealed, Secret, User, UserId};

use crate::{Engine, Error, MasterKey, Result, keys};

const LOCAL_ACCESS_FILE: &str = "local-access";

#[derive(Debug, Clone)]
pub struct KeyPair {
    pub access_key: AccessKeyId,
    pub secret_key: Secret,
}

/// The endpoint of the gateway that last ran in a data directory, and a system user's keys.
#[derive(Debug)]
pub struct LocalAccess {
    pub endpoint: String,
    pub keys: KeyPair,
}

#[derive(Serialize, Deserialize)]
struct LocalAccessFile {
    endpoint: String,
    access_key: AccessKeyId,
    /// Under the master key, since a command cannot open the store of a running gateway.
    secret_key: Sealed,
}

impl Record for LocalAccessFile {}

impl LocalAccess {
    pub fn read(data_dir: &Path, master_key: Option<MasterKey>) -> Result<Self> {
        let unusable =
            |why: &str| Error::unusable(format!("the data directory {} {why}", data_dir.display()));
        let bytes = std::fs::read(data_dir.join(LOCAL_ACCESS_FILE))
            .map_err(|error| unusable(&format!("names no gateway ({error})")))?;
        let LocalAccessFile { endpoint, access_key, secret_key } = LocalAccessFile::decode(&bytes)?;
        let secret_key = MasterKey::find(data_dir, master_key)?
            .and_then(|master| master.sealer().open_text(&secret_key))
            .ok_or_else(|| unusable("needs its master key in WEIRGATE_MASTER_KEY"))?;
        Ok(Self { endpoint, keys: KeyPair { access_key, secret_key } })
    }
}

impl Engine {
    /// On the first start, makes a system user with `given` or generated keys, and returns them.
    pub async fn create_root_user(self: &Arc<Self>, given: Option<KeyPair>) -> Result<Option<KeyPair>> {
        let mut txn = self.begin();
        if txn.get::<UserId>(&keys::system("root")).await?.is_some() {
            return Ok(None);
        }
        let (id, secret) = given.map(|pair| (pair.access_key, pair.secret_key)).unzip();
        let key = self.make_key(id, secret, KeyKind::S3, KeyHolder::User)?;
        let pair = KeyPair { access_key: key.id.clone(), secret_key: self.reveal(&key.secret)? };
        let user = User {
            display_name: "root".into(),
            email: Some(Email::new("root@localhost")?),
            system: true,
            keys: vec![key],
            ..User::new(self.new_user_id()?, self.now())
        };
        txn.put(keys::system("root"), &user.id);
        txn.create_user(user).await?;
        txn.commit().await?;
        Ok(Some(pair))
    }

    /// Leaves `endpoint` and the first system user's present key for [`LocalAccess::read`].
    pub async fn publish_local_access(&self, endpoint: &str) -> Result<()> {
        let Some((_, id)) = self.metadata.record::<UserId>(&keys::system("root")).await? else {
            return Ok(());
        };
        let Some(user) = self.user(&id).await? else { return Ok(()) };
        let Some(key) = user.keys.iter().find(|key| key.holder == KeyHolder::User) else { return Ok(()) };
        let secret_key = self.master_key.sealer().seal(self.reveal(&key.secret)?.expose().as_bytes());
        let file = LocalAccessFile { endpoint: endpoint.into(), access_key: key.id.clone(), secret_key };
        Ok(weirgate_store::write_private(&self.data_dir().join(LOCAL_ACCESS_FILE), &file.encode())?)
    }
}
