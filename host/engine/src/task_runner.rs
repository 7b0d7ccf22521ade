//! Works off the tasks that commits have queued, in bounded steps.

use std::collections::HashMap;

use weirgate_model::{BucketId, Content, ObjectHead, Part, Superseded, Tally, Upload};
use weirgate_store::{Key, Space};

use crate::stride::Stride;
use crate::tasks::Task;
use crate::{Engine, Result, Txn, keys};

/// Records that one step deletes.
const STEP: usize = 500;
/// Keys that one step looks at for replication, or for what object lock keeps.
pub(crate) const COPY_STEP: usize = 200;

/// Purges, trims and other work that is too long for one commit.
#[derive(Clone, Copy)]
pub struct Tasks<'a> {
    pub(crate) engine: &'a Engine,
}

impl Tasks<'_> {
    /// Finishes every task. They take turns, so a large one holds up no other.
    pub async fn run_tasks(self) -> Result<()> {
        let mut strides = HashMap::new();
        loop {
            let mut all = Key::new(Space::Task).range();
            let mut found = false;
            while let Some(page) = self.engine.begin().next_page::<Task>(&mut all).await? {
                found = true;
                for (key, _) in page {
                    let mut txn = self.engine.begin();
                    let stride = strides.entry(key.clone()).or_insert(Stride::up_to(COPY_STEP));
                    txn.step_task(key, stride.width()).await?;
                    stride.adjust(txn.try_commit().await?);
                }
            }
            if !found {
                return Ok(());
            }
        }
    }
}

impl Txn {
    pub(crate) async fn step_task(&mut self, key: Key, width: usize) -> Result<()> {
        let rest = match self.get(&key).await? {
            Some(Task::Purge { bucket, owner, owner_created }) => {
                // The bucket has lost its name, so no write can move its tally any more.
                if let Some(tally) = self.get::<Tally>(&keys::bucket_tally(bucket)).await? {
                    if self.user(&owner).await?.is_none_or(|user| Some(user.created) == owner_created) {
                        self.move_user_tally(&owner, -tally.totals());
                    }
                    self.delete(keys::bucket_tally(bucket));
                }
                self.hand_on_overhead(bucket, &owner, None).await?;
                self.erase_some(bucket).await?.then_some(Task::Purge { bucket, owner, owner_created })
            }
            Some(Task::Trim(trim)) => self.trim_some(trim, STEP).await?.map(Task::Trim),
            Some(Task::CopyExisting { queue, after }) => {
                let reached = self.copy_existing(queue, &after, width).await?;
                reached.map(|key| Task::CopyExisting { queue, after: key.as_bytes().into() })
            }
            Some(Task::HoldSegments(hold)) => self.hold_segments(&hold).await.map(|()| None)?,
            Some(Task::PurgeUnretained(purge)) => {
                self.purge_some(purge, width).await?.map(Task::PurgeUnretained)
            }
            None => None,
        };
        match rest {
            Some(task) => self.put(key, &task),
            None => self.delete(key),
        }
        Ok(())
    }

    /// Answers whether there was anything to erase.
    async fn erase_some(&mut self, bucket: BucketId) -> Result<bool> {
        let heads = self.scan::<ObjectHead>(&keys::heads(bucket).range(), STEP).await?;
        let older =
            self.scan::<Superseded>(&Key::new(Space::Superseded).number(bucket.0).range(), STEP).await?;
        let mut doomed: Vec<_> = heads.into_iter().map(|(key, head)| (key, head.current.content)).collect();
        doomed.extend(older.into_iter().map(|(key, old)| (key, old.object.content)));
        for (key, upload) in self.scan::<Upload>(&keys::uploads(bucket).range(), 16).await? {
            let parts = self.scan::<Part>(&keys::parts(upload.id).range(), usize::MAX).await?;
            doomed.extend(
                parts.into_iter().map(|(key, part)| (key, part.blob.map_or(Content::Empty, Content::Blob))),
            );
            doomed.extend([(key, Content::Empty), (keys::upload_tally(upload.id), Content::Empty)]);
        }
        let found = !doomed.is_empty();
        for (key, content) in doomed {
            self.delete(key);
            self.discard(content);
        }
        Ok(found)
    }
}
