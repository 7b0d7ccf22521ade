//! Plugin swaps, by the runtime's own records and writes. Nothing is compiled, so any bytes do as code.

use sha2::{Digest, Sha256};
use weirgate_engine::{Error, Result, Txn};
use weirgate_runtime::records::{self, PluginRecord, State, Version};
use weirgate_runtime::{Failure, INTERFACE_VERSION, Manifest, Package};

use crate::model::Data;

fn manifest() -> Manifest {
    serde_json::from_str(r#"{"manifest": 1, "name": "swapped", "version": "1", "routes": []}"#).unwrap()
}

async fn record(txn: &mut Txn) -> Result<PluginRecord> {
    let name = manifest().name;
    Ok(txn.plugin_record(name.as_str()).await?.unwrap_or_else(|| PluginRecord::new(name)))
}

/// Installs `code`, or with none rolls back.
pub async fn swap(txn: &mut Txn, code: Option<&Data>) -> Result<()> {
    let mut record = record(txn).await?;
    let before = record.code_digests();
    match code {
        Some(code) => {
            let digest = hex::encode(Sha256::digest(&code.0));
            let interface = INTERFACE_VERSION.into();
            let package = Package { manifest: manifest(), interface, code_digest: digest.clone(), digest };
            let version = Version::new(&package, Default::default()).map_err(failed)?;
            record.enter(State { version: Some(version), removed: false });
        }
        None => drop(record.states.pop()),
    }
    record.save(txn, &before, code.map(|code| &code.0[..])).await.map_err(failed)
}

/// The code of each version, with the one in force last.
pub async fn versions(txn: &mut Txn) -> Result<Vec<Data>> {
    let record = record(txn).await?;
    let mut versions = Vec::new();
    for version in record.states.iter().filter_map(|state| state.version.as_ref()) {
        let code = records::read_code(txn, &record.name, &version.code_digest).await.map_err(failed)?;
        versions.push(Data(code.into()));
    }
    Ok(versions)
}

fn failed(failure: Failure) -> Error {
    std::io::Error::other(failure.to_string()).into()
}
