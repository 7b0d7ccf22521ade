//! What each user and bucket stores now. These tallies move in the commit that changes an object.

use weirgate_model::{Bounds, BucketId, Change, Tally, UserId};
use weirgate_store::{Key, TallyMove};

use crate::{Result, Txn, keys};

impl Txn {
    /// What the user stores, in all their buckets.
    pub async fn user_tally(&self, id: &UserId) -> Result<Tally> {
        if !self.reaches(id).await? {
            return Ok(Tally::default());
        }
        Ok(self.peek(&keys::user_tally(id)).await?.unwrap_or_default())
    }

    /// What the bucket stores, old versions and unfinished uploads included.
    pub async fn bucket_tally(&self, id: BucketId) -> Result<Tally> {
        Ok(self.peek(&keys::bucket_tally(id)).await?.unwrap_or_default())
    }

    pub(crate) fn move_user_tally(&mut self, user: &UserId, change: Change) {
        self.move_unbounded(keys::user_tally(user), change);
    }

    /// No quota refuses this move.
    pub(crate) fn move_unbounded(&mut self, tally: Key, change: Change) {
        let step = TallyMove { change, bounds: Bounds::NONE, hour: self.engine.now().hour() };
        self.commit.move_tally(tally, step);
    }
}
