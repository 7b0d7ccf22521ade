//! Where Weirgate keeps things: metadata under ordered keys, and blobs of object data.
//!
//! This crate makes writes durable and notices damage. It knows nothing of users or buckets.

mod blob_store;
mod blobs;
mod commit;
mod data_dir;
mod disk;
mod error;
mod handover;
mod ids;
mod key;
mod loader;
mod metadata;
mod mirror;
mod postgres;
mod redb_store;
mod snapshot;

pub use blob_store::{
    BlobReader, BlobWriter, Blobs, Copied, S3Endpoint, S3Location, S3Prefix, S3Store, StagedBlob,
};
pub use blobs::{BLOCK, Census, VolumeState, notice_rollback};
pub use commit::{Check, Commit, TallyMove};
pub use data_dir::DataDir;
pub use disk::{Capacity, Disk, File, FileSystem, OsFileSystem};
pub use error::{Error, Result};
pub use handover::{Movable, Released, Successor, serve_predecessor};
pub use ids::Ids;
pub use key::{Key, KeyRange, KeyReader, Space};
pub use loader::Loader;
pub use metadata::{Entry, Metadata, Version, Visitor};
pub use mirror::mirror;
pub use postgres::{Authorities, Cluster, Draw, Drawn, Member, PostgresStore, PostgresUrl};
pub use redb_store::{Extracted, RedbStore, SalvageChoices};
pub use snapshot::{PAGE_BYTES, PAGE_ENTRIES, Page, Snapshot};
