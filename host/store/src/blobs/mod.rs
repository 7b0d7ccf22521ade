//! Blobs: immutable runs of object data. [`BlobStore`] is the interface, and `disk` and `s3` implement it.
//!
//! An installation keeps all its blobs in one store. In each, a blob is durable before the commit that names it, and
//! has an entry in one index in the metadata, so moving a blob rewrites no object.

mod blocks;
pub mod disk;
mod inventory;
mod loader;
mod migration;
mod open;
mod place;
pub mod s3;
mod store;
mod transfer;

pub use blocks::BLOCK;
pub use inventory::Inventory;
pub use loader::Loader;
pub use migration::{Copied, copy_to_s3};
pub use open::{is_placement, open_blobs};
pub use store::{BlobStore, VolumeState};
pub use transfer::{BlobReader, BlobWriter, StagedBlob};
