//! The flags and variables that say where an installation is stored. `weirgate serve` shares them
//! with the commands that work on a stopped gateway.

mod blobs;
mod environment;
mod metadata;

pub use blobs::BlobOptions;
pub use environment::{master_key, variable, word};
pub use metadata::MetadataOptions;

pub const DEFAULT_DATA_DIR: &str = "weirgate-data";
