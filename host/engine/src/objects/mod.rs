//! Objects: receiving, versioning, reading, listing and deleting them.

mod aging;
mod announced;
mod condition;
mod expiry;
mod history;
mod intake;
mod large;
mod lifecycle;
mod list;
mod multipart;
mod read;
mod segment_listing;
mod segment_walk;
mod walk;
mod write;

pub use announced::AnnouncedVersion;
pub use condition::Condition;
pub(crate) use expiry::HeldExpiries;
pub use intake::{Intake, Plan, Received};
pub use large::{MayRead, Sought, Whole};
pub use list::VersionEntry;
pub use multipart::{ChosenPart, Completion};
pub use read::ObjectReader;
pub use walk::{ListQuery, Listed, Page};
pub use write::{Deleted, Deletion};
