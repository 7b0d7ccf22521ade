//! The flags and variables that say where an installation is stored. `weirgate serve` shares them
//! with the commands that work on a stopped gateway.

mod blobs;
mod metadata;
mod secrets;

pub use blobs::BlobOptions;
pub use metadata::MetadataOptions;
pub use secrets::{master_key, word};

pub const DEFAULT_DATA_DIR: &str = "weirgate-data";
