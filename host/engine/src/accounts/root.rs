//! The first system user, and how a command on the same machine finds the gateway.

use std::path::Path;

use serde::{Deserialize, Serialize};
use weirgate_model::audit::Actor;
use weirgate_model::{AccessKeyId, Email, KeyHolder, KeyKind, Record, Sealed, Secret, User, UserId};
use weirgate_store::Disk;

use super::Accounts;
use crate::{Error, MasterKey, Result, Txn, keys};

pub const LOCAL_ACCESS_FILE: &str = "local-access";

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
            .map_err(|error| unusable(&format!("names no running gateway ({error})")))?;
        let LocalAccessFile { endpoint, access_key, secret_key } = LocalAccessFile::decode(&bytes)?;
        let secret_key = MasterKey::find(&Disk::real(), data_dir, master_key)?
            .and_then(|master| master.sealer().open_text(&secret_key))
            .ok_or_else(|| unusable("needs its master key in WEIRGATE_MASTER_KEY"))?;
        Ok(Self { endpoint, keys: KeyPair { access_key, secret_key } })
    }
}

impl Accounts<'_> {
    /// On the first start, makes a system user with `given` or generated keys, and returns them.
    pub async fn create_root_user(self, given: Option<KeyPair>) -> Result<Option<KeyPair>> {
        let mut txn = self.engine.begin();
        if txn.get::<UserId>(&keys::system("root")).await?.is_some() {
            return Ok(None);
        }
        let made = async {
            let pair = self.put_root_in_charge(&mut txn, given).await?;
            txn.commit().await.map(|()| pair)
        };
        match made.await {
            // Of gateways that start together, another has come first.
            Err(Error::Conflict | Error::EmailExists | Error::KeyExists) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Gives the first system user one new key in place of all theirs, and undoes whatever else
    /// keeps them out, their deletion included.
    pub async fn reset_root_user(self) -> Result<KeyPair> {
        let mut txn = self.engine.begin();
        let pair = self.put_root_in_charge(&mut txn, None).await?;
        txn.audit(Actor { user: Some("data-dir".into()), ..Actor::default() }, None).await?;
        txn.commit().await?;
        Ok(pair)
    }

    async fn put_root_in_charge(self, txn: &mut Txn, given: Option<KeyPair>) -> Result<KeyPair> {
        let (id, secret) = given.map(|pair| (pair.access_key, pair.secret_key)).unzip();
        let key = self.make_key(id, secret, KeyKind::S3, KeyHolder::User)?;
        let pair =
            KeyPair { access_key: key.id.clone(), secret_key: self.engine.secrets().reveal(&key.secret)? };
        let in_charge = |user| User { system: true, suspended: false, limits: None, keys: vec![key], ..user };
        if let Some(id) = txn.get::<UserId>(&keys::system("root")).await?
            && let Some(user) = txn.user(&id).await?
        {
            return txn.save_user(in_charge(User::clone(&user))).await.map(|()| pair);
        }
        let email = Email::new("root@localhost")?;
        let email = txn.user_by_email(&email).await?.is_none().then_some(email);
        let user =
            User { display_name: "root".into(), email, ..User::new(self.new_user_id()?, self.engine.now()) };
        txn.put(keys::system("root"), &user.id);
        txn.create_user(in_charge(user)).await.map(|_| pair)
    }

    /// Keeps what [`Accounts::publish_local_access`] left in step with a change of keys.
    pub async fn refresh_local_access(self) -> Result<()> {
        let bytes = std::fs::read(self.engine.data_dir().join(LOCAL_ACCESS_FILE))
            .map_err(weirgate_store::Error::from)?;
        self.publish_local_access(&LocalAccessFile::decode(&bytes)?.endpoint).await
    }

    /// Another gateway may be the next to listen at this one's endpoint.
    pub fn withdraw_local_access(self) {
        if let Err(error) = self.engine.directory.remove_file(LOCAL_ACCESS_FILE) {
            tracing::warn!(%error, "the data directory still names this gateway's endpoint");
        }
    }

    /// Leaves `endpoint` and the first system user's present key for [`LocalAccess::read`].
    pub async fn publish_local_access(self, endpoint: &str) -> Result<()> {
        let Some((_, id)) = self.engine.metadata.record::<UserId>(&keys::system("root")).await? else {
            return Ok(());
        };
        let Some(user) = self.user(&id).await? else { return Ok(()) };
        let Some(key) = user.keys.iter().find(|key| key.holder == KeyHolder::User && !key.is_inactive) else {
            return Ok(());
        };
        let secret = self.engine.secrets().reveal(&key.secret)?;
        if LocalAccess::read(self.engine.data_dir(), Some(self.engine.master_key.clone())).is_ok_and(|left| {
            let KeyPair { access_key, secret_key } = left.keys;
            left.endpoint == endpoint && access_key == key.id && secret_key.expose() == secret.expose()
        }) {
            return Ok(());
        }
        let secret_key = self.engine.master_key.sealer().seal(secret.expose().as_bytes());
        let file = LocalAccessFile { endpoint: endpoint.into(), access_key: key.id.clone(), secret_key };
        Ok(self.engine.directory.write_file(LOCAL_ACCESS_FILE, &file.encode())?)
    }
}
