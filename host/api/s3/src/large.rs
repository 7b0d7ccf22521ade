//! Reading objects, of which some are Swift's manifests: those need the right to read their segments.

use std::ops::Range;

use weirgate_auth::Question;
use weirgate_auth::policy::Facts;
use weirgate_engine::{DataKey, ObjectReader, Sought, Whole};
use weirgate_model::{Bucket, Object, Operation};

use crate::handlers::get::unless_gone;
use crate::{Call, Result};

impl Call<'_> {
    pub(crate) async fn whole<'o>(&self, bucket: &Bucket, object: &'o Object) -> Result<Whole<'o>> {
        let may_read = |of: &Bucket, sought: Sought| self.may_read(of, sought, &|key| self.fact(key));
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
        let may_read = |of: &Bucket, sought: Sought| self.may_read(of, sought, &|key| self.fact(key));
        unless_gone(self.engine.objects().read_whole(bucket, whole, range, key, &may_read).await)
    }

    /// Whether the caller may have what a large object takes from `bucket`.
    pub fn may_read(&self, bucket: &Bucket, sought: Sought, facts: &Facts) -> bool {
        let about = |operation| self.question(operation, bucket);
        let pays = !bucket.requester_pays || self.caller.has_account(&bucket.owner) || self.requester_pays();
        pays && match sought {
            Sought::Listing { prefix } => {
                let facts =
                    &|key: &str| if key == "s3:prefix" { vec![prefix.to_owned()] } else { facts(key) };
                Question { facts, ..about(Operation::ListObjects) }.is_allowed()
            }
            Sought::Segment { key, object } => {
                Question { key: Some(key), object: Some(object), facts, ..about(Operation::GetObject) }
                    .is_allowed()
            }
        }
    }
}
