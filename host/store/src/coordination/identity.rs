//! The ids of a gateway and of its installation.

use crate::{Check, Commit, Error, Key, Metadata, Result, Space};

#[derive(Debug, Clone, Copy)]
pub struct Identity {
    pub gateway: u64,
    /// The id of the first gateway.
    pub installation: u64,
}

impl Identity {
    /// The key of the record that holds the installation's id.
    pub fn installation_key() -> Key {
        Key::new(Space::System).text("gateway")
    }
}

/// The installation's id. If it has none yet and `check_new` passes, `gateway` becomes it.
pub async fn installation_id(
    metadata: &dyn Metadata,
    gateway: u64,
    check_new: impl Fn() -> Result<()>,
) -> Result<u64> {
    let key = Identity::installation_key();
    loop {
        if let Some((_, installation)) = metadata.record(&key).await? {
            return Ok(installation);
        }
        check_new()?;
        let mut commit = Commit { checks: vec![Check::Version(key.clone(), None)], ..Commit::default() };
        commit.put(key.clone(), &gateway);
        match metadata.commit(commit).await {
            Ok(()) | Err(Error::Conflict) => {}
            Err(error) => return Err(error),
        }
    }
}
