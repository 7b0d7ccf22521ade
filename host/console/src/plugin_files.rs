//! What an operator is shown of a plugin before they trust it.

use bytes::Bytes;
use serde_json::{Value, json};
use weirgate_auth::Query;
use weirgate_runtime::{Capability, Failure, Package, Plugins, Result};

/// Reads the file's manifest. Nothing is compiled or kept.
pub async fn inspect(plugins: &Plugins, file: Bytes) -> Result<Value> {
    let reserved = plugins.reserved();
    let package = tokio::task::spawn_blocking(move || Package::read(&file, reserved)).await??;
    let review = plugins.preview_install(&package)?;
    let Package { manifest, digest, .. } = package;
    Ok(json!({
        "name": manifest.name,
        "version": manifest.version,
        "description": manifest.description,
        "digest": digest,
        "routes": manifest.routes,
        "capabilities": manifest.capabilities,
        "review": review,
    }))
}

/// What each capability in the list `of` lets a plugin do.
pub fn meanings(query: &Query) -> Result<Value> {
    let names = query.get("of").unwrap_or_default().split(',').filter(|name| !name.is_empty());
    let entry =
        |name: &str| Ok((name.to_owned(), name.parse::<Capability>().map_err(Failure::invalid)?.meaning()));
    names.map(entry).collect()
}
