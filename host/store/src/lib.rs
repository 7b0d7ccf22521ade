//! Where Weirgate keeps things: metadata under ordered keys, and blobs of object data.
//!
//! This crate makes writes durable and notices damage. It knows nothing of users or buckets.

mod blobs;
mod commit;
mod data_dir;
mod disk;
mod error;
mod ids;
mod key;
mod metadata;
mod redb_store;

pub use blobs::{BLOCK, BlobReader, BlobWriter, Blobs, StagedBlob};
pub use commit::{Check, Commit, TallyMove};
pub use data_dir::DataDir;
pub use disk::write_private;
pub use error::{Error, Result};
pub use ids::Ids;
pub use key::{Key, KeyRange, KeyReader, Space};
pub use metadata::{Entry, Metadata, Version, Visitor};
pub use redb_store::RedbStore;
