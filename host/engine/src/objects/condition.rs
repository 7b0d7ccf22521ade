//! What a write or a delete may demand of the object that it replaces. It is checked in the commit.

use weirgate_model::{Object, Timestamp};

use crate::{Error, Result};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Condition {
    /// A list of ETags, or `*`.
    pub etag_in: Option<String>,
    pub etag_not_in: Option<String>,
    pub size: Option<u64>,
    /// Compared in whole seconds.
    pub modified: Option<Timestamp>,
}

impl Condition {
    /// `existing` is the object that is there; a delete marker is none.
    pub(crate) fn check_write(&self, existing: Option<&Object>) -> Result<()> {
        match existing.filter(|object| !object.is_delete_marker()) {
            Some(object) => self.check(object),
            None if self.etag_in.is_some() => Err(Error::NoSuchObject),
            None => Ok(()),
        }
    }

    pub(crate) fn check(&self, object: &Object) -> Result<()> {
        let holds = self.etag_in.as_ref().is_none_or(|list| object.etag.is_in(list))
            && self.etag_not_in.as_ref().is_none_or(|list| !object.etag.is_in(list))
            && self.size.is_none_or(|size| size == object.size)
            && self.modified.is_none_or(|time| time.seconds() == object.modified.seconds());
        if holds { Ok(()) } else { Err(Error::PreconditionFailed) }
    }
}
