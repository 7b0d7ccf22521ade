//! Changing the master key. One commit does it, and no object is rewritten.
//!
//! A new sealing key comes with it. Whoever has the old master key and an old copy of the metadata has
//! the old sealing keys, and must not be able to open what is sealed from now on.

use weirgate_engine::raw::{LOCAL_ACCESS_FILE, MASTER_KEY_FILE, NEXT_KEY_FILE, keys, unlock_sealing_keys};
use weirgate_engine::{Error, MasterKey, Options, Result, random};
use weirgate_model::{Invalid, Sealed};
use weirgate_store::{Check, Commit, Database};

use crate::offline::refuse_running;

#[derive(Debug, PartialEq, Eq)]
pub enum Rotation {
    /// The new key was generated, and is in the data directory.
    Stored,
    /// The new key is the one that was given, and the data directory holds none.
    Outside,
    /// The key that was given is in force already.
    Needless,
}

/// Replaces the key of `options`, or of its data directory, with `new` or a generated one.
pub async fn rotate_master_key(options: &Options, new: Option<MasterKey>) -> Result<Rotation> {
    Invalid::unless(new.is_some() || options.master_key.is_none(), || {
        "the master key is given from outside, so give the new one in WEIRGATE_NEW_MASTER_KEY".into()
    })?;
    let path = &options.data_dir;
    let unused = || Error::unusable(format!("no gateway has run in the data directory {}", path.display()));
    if !options.file_system.exists(&path.join("format"))? {
        return Err(unused());
    }
    let (directory, database) =
        Database::open(options.file_system.clone(), path, options.metadata.as_ref()).await?;
    refuse_running(&database).await?;
    let metadata = database.metadata;
    let (version, sealed) = metadata.record::<Sealed>(&keys::sealing_keys()).await?.ok_or_else(unused)?;
    if new.as_ref().is_some_and(|new| new.opens(&sealed)) {
        // An earlier run may have been cut off just before it removed the old key.
        if MasterKey::find(directory.disk(), path, None)?.is_some_and(|stored| !stored.opens(&sealed)) {
            directory.remove_file(MASTER_KEY_FILE)?;
        }
        return Ok(Rotation::Needless);
    }
    let (_, sealing_keys) = unlock_sealing_keys(&directory, options.master_key.clone(), &sealed)?;
    let (new, rotation) = match new {
        Some(new) => (new, Rotation::Outside),
        None => (MasterKey::generate(), Rotation::Stored),
    };
    if rotation == Rotation::Stored {
        directory.write_file(NEXT_KEY_FILE, &new.file_contents())?;
    }
    // It is sealed under the old key, and the next start writes it anew.
    directory.remove_file(LOCAL_ACCESS_FILE)?;

    let sealed = new.sealer().seal(&[&random::bytes::<32>()[..], &sealing_keys].concat());
    let mut commit =
        Commit { checks: vec![Check::Version(keys::sealing_keys(), Some(version))], ..Commit::default() };
    commit.put(keys::sealing_keys(), &sealed);
    metadata.commit(commit).await?;
    match rotation {
        // The same step that a start would take, had this been cut off here.
        Rotation::Stored => drop(unlock_sealing_keys(&directory, None, &sealed)?),
        _ => directory.remove_file(MASTER_KEY_FILE)?,
    }
    metadata.close().await;
    Ok(rotation)
}
