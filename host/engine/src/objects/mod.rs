//! Objects: receiving, versioning, reading, listing and deleting them.

mod aging;
mod announced;
mod condition;
mod expiry;
mod guard;
mod history;
mod large;
mod lifecycle;
mod list;
mod multipart;
mod partial_purge;
mod read;
mod segment_holds;
mod segment_listing;
mod segment_walk;
mod upload_writer;
mod version;
mod walk;
mod write;

use crate::Engine;
pub use announced::AnnouncedVersion;
pub use condition::Condition;
pub(crate) use expiry::HeldExpiries;
pub use large::{MayRead, ReadTarget, Whole};
pub use list::VersionEntry;
pub use multipart::{ChosenPart, Completion};
pub use read::ObjectReader;
pub use upload_writer::{Plan, Received, UploadWriter};
pub use walk::{ListQuery, Listed, Page};
pub use write::{Deleted, Deletion};

/// Objects, their versions, and multipart uploads.
#[derive(Clone, Copy)]
pub struct Objects<'a> {
    pub(crate) engine: &'a Engine,
}
