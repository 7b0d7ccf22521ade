//! What a write or a delete may demand of the object that it replaces. It is checked in the commit.

use weirgate_model::{Bucket, ETag, Object, Timestamp};

use super::{AnnouncedVersion, Objects};
use crate::{Error, Result};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Condition {
    /// A list of ETags, or `*`.
    pub etag_in: Option<String>,
    pub etag_not_in: Option<String>,
    pub size: Option<u64>,
    /// Compared in whole seconds.
    pub modified: Option<Timestamp>,
    /// For a write whose reply may go out early: its version has to get the id that the reply names.
    pub announced: Option<AnnouncedVersion>,
}

impl Objects<'_> {
    /// Refuses a long write before it begins, if its commit would refuse it as things stand.
    pub async fn check_condition(self, bucket: &Bucket, key: &str, condition: &Condition) -> Result<()> {
        if !condition.looks_at_object() {
            return Ok(());
        }
        let current = self.object(bucket, key, None).await?;
        condition.check_write(current.as_ref().filter(|current| !current.has_expired(self.engine.now())))
    }
}

impl Condition {
    pub(crate) fn looks_at_object(&self) -> bool {
        self.etag_in.is_some() || self.etag_not_in.is_some() || self.size.is_some() || self.modified.is_some()
    }

    /// `existing` is the object that is there; a delete marker is none.
    pub(crate) fn check_write(&self, existing: Option<&Object>) -> Result<()> {
        match existing.filter(|object| !object.is_delete_marker()) {
            Some(object) => self.check(object),
            None if self.etag_in.is_some() => Err(Error::NoSuchObject),
            None => Ok(()),
        }
    }

    pub(crate) fn check(&self, object: &Object) -> Result<()> {
        let (size, etag) = object.sum().map_or((object.size, object.etag), |sum| (sum.size, sum.etag()));
        // Swift's clients know an ETag without its count of parts.
        let is_in = |list: &String| etag.is_in(list) || ETag { parts: 0, ..etag }.is_in(list);
        let holds = self.etag_in.as_ref().is_none_or(is_in)
            && !self.etag_not_in.as_ref().is_some_and(is_in)
            && self.size.is_none_or(|wanted| wanted == size)
            && self.modified.is_none_or(|time| time.seconds() == object.modified.seconds());
        if holds { Ok(()) } else { Err(Error::PreconditionFailed) }
    }
}
