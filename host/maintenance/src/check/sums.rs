//! Adding up a bucket's records. One scan gives the sums for both of its tallies.

use weirgate_engine::Result;
use weirgate_engine::raw::keys;
use weirgate_model::{BucketId, Change, ObjectHead, Overhead, Part, Record, Superseded, Upload};
use weirgate_store::{Key, Space};

use super::Checker;

#[derive(Default)]
pub struct BucketSums {
    /// The versions and the uploaded parts.
    pub stored: Change,
    /// The [`Overhead`] of their records.
    pub overhead: i64,
}

impl Checker<'_> {
    pub(super) async fn sum_bucket(&self, bucket: BucketId) -> Result<BucketSums> {
        let mut sums = BucketSums::default();
        for space in [Space::Object, Space::Superseded, Space::Upload] {
            let mut rest = Key::new(space).number(bucket.0).range();
            while let Some(page) = self.snapshot.next_page(&mut rest).await? {
                for (key, value) in page {
                    let (_, name) = keys::object_of(key.as_bytes())?;
                    let (stored, overhead) = self.sum_record(space, &name, &value?).await?;
                    sums.stored += stored;
                    sums.overhead += overhead;
                }
            }
        }
        Ok(sums)
    }

    async fn sum_record(&self, space: Space, name: &str, value: &[u8]) -> Result<(Change, i64)> {
        let object = match space {
            Space::Object => ObjectHead::decode(value)?.current,
            Space::Superseded => Superseded::decode(value)?.object,
            _ => {
                let upload = Upload::decode(value)?;
                let (stored, parts) = self.sum_parts(&upload).await?;
                return Ok((stored, upload.overhead(name) + parts * Overhead::OF_PART));
            }
        };
        Ok((object.footprint(), object.overhead(name)))
    }

    /// What an upload's parts store, and how many there are.
    pub(super) async fn sum_parts(&self, upload: &Upload) -> Result<(Change, i64)> {
        let mut stored = Change::default();
        let mut parts = 0;
        let add = |part: Part| {
            stored += Change::data(part.size);
            parts += 1;
        };
        self.snapshot.each(keys::parts(upload.id).range(), add).await?;
        Ok((stored, parts))
    }
}
