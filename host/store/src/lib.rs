//! Where Weirgate keeps things: metadata under ordered keys, and blobs of object data.
//!
//! This crate makes writes durable and notices damage. It knows nothing of users or buckets.
//! Each folder uses only the ones before it in this list:
//!
//! - `files`: file operations, behind a trait that tests replace.
//! - `metadata`: the [`Metadata`] trait, on redb and on PostgreSQL.
//! - `coordination`: the [`Coordination`] trait, for one machine and for gateways that share PostgreSQL.
//! - `blobs`: the [`BlobStore`] trait, on local disks and on an S3 store.

mod blobs;
mod coordination;
mod data_dir;
mod error;
mod files;
mod key;
mod metadata;

pub use blobs::disk::{DiskBlobs, empty_mount_point, notice_rollback};
pub use blobs::s3::{S3Endpoint, S3Location, S3Prefix, S3Store};
pub use blobs::{
    BLOCK, BlobReader, BlobStore, BlobWriter, Copied, Inventory, Loader, StagedBlob, VolumeState, copy_to_s3,
    is_placement, open_blobs,
};
pub use coordination::{
    Applicant, Coordination, Database, Handover, Identity, Ids, Refill, Refilled, ReleasedMetadata,
};
pub use data_dir::DataDir;
pub use error::{Error, Result};
pub use files::{Capacity, Disk, File, FileSystem, OsFileSystem};
pub use key::{Key, KeyRange, KeyReader, Space};
pub use metadata::postgres::{Authorities, PostgresUrl};
pub use metadata::redb::{Extracted, RedbStore, SalvageChoices};
pub use metadata::{
    ChangeListener, Check, Commit, Entry, Metadata, PAGE_BYTES, PAGE_ENTRIES, Page, Snapshot, TallyMove,
    Version, Visitor, mirror,
};
