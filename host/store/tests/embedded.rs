//! The conformance suites, on the stores in a data directory.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod conformance;

use std::path::Path;
use std::sync::Arc;

use weirgate_store::{DataDir, Database, OsFileSystem, S3Store};

async fn on_metadata(name: &str, case: impl AsyncFnOnce([Database; 2])) {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{}", std::process::id()));
    let (_directory, store) = DataDir::open(Arc::new(OsFileSystem), &path).unwrap();
    let database = Database::embedded(store);
    case([database.clone(), database]).await;
    std::fs::remove_dir_all(path).unwrap();
}

fn blob_store(_prefix: &str) -> Option<S3Store> {
    None
}
