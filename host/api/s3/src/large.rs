//! Reading objects, of which some are Swift's manifests: those need the right to read their segments.

use std::ops::Range;

use weirgate_api::Result;
use weirgate_api::transfer::unless_gone;
use weirgate_engine::{DataKey, ObjectReader, ReadTarget, Whole};
use weirgate_model::{Bucket, Object};

use crate::Call;

impl Call<'_> {
    pub(crate) async fn whole<'o>(&self, bucket: &Bucket, object: &'o Object) -> Result<Whole<'o>> {
        let may_read = |of: &Bucket, read_target: ReadTarget| self.authorizer().may_read(of, read_target);
        Ok(self.engine.objects().whole(bucket, object, &may_read).await?)
    }

    /// `None` if the object's data has gone since it was looked up.
    pub(crate) async fn open(
        &self,
        bucket: &Bucket,
        whole: &Whole<'_>,
        range: Range<u64>,
        key: Option<DataKey>,
    ) -> Result<Option<ObjectReader>> {
        let may_read = |of: &Bucket, read_target: ReadTarget| self.authorizer().may_read(of, read_target);
        unless_gone(self.engine.objects().read_whole(bucket, whole, range, key, &may_read).await)
    }
}
