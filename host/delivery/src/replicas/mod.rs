//! Makes a destination bucket follow its source, one task at a time.

mod amend;
mod copy;
mod names;
mod pacing;
mod presence;
mod remote;
mod rights;

use std::sync::Arc;
use std::time::Instant;

use http::Method;
use parking_lot::Mutex;
use weirgate_engine::{DeliveryOutcome, Engine, Overtaker, Queued};
use weirgate_model::outbox::{OutboxTask, QueueId, SubQueue};
use weirgate_model::replication::CUSTOMER_KEY_FAULT;
use weirgate_model::{Bucket, Object, Timestamp, Versioning};

use crate::context::Context;
use crate::outcome::{Fault, Outcome};
use remote::{Failure, Remote, S3Request};

pub struct Replicator {
    engine: Arc<Engine>,
    source: Arc<Bucket>,
    queue: QueueId,
    region: String,
    remote: Remote,
    pacing: pacing::Pacing,
    pub last_streamed: Arc<Mutex<Option<Instant>>>,
}

impl Replicator {
    pub async fn open(context: &Context, queue: QueueId, source: &Arc<Bucket>) -> Result<Self, Fault> {
        let setup = source.replication.as_deref();
        let (site, bucket) = setup
            .and_then(|setup| Some((&setup.site, setup.bucket_of(queue)?)))
            .ok_or_else(|| Fault::Down("the destination has been removed".into()))?;
        let remote = Remote::open(context, site, bucket).await?;
        Ok(Self {
            engine: context.engine.clone(),
            source: source.clone(),
            queue,
            region: context.region.clone(),
            remote,
            pacing: Default::default(),
            last_streamed: Arc::default(),
        })
    }

    pub async fn replicate(&self, queued: &Queued) -> Result<Outcome, Fault> {
        if !self.engine.accounts().is_active(&self.source.owner).await? {
            return Err(Fault::Down("the bucket's owner is suspended or deleted".into()));
        }
        // Once this has arrived, the older versions can no longer be sent, so they get one more try.
        let source =
            self.engine.buckets().bucket(&self.source.address).await?.filter(|now| now.id == self.source.id);
        let source = source.as_ref().unwrap_or(&self.source);
        for earlier in self.engine.outbox().refused_before(source, queued, self.queue).await? {
            match self.deliver(&earlier).await {
                Ok(_) => self.mark_done(earlier).await?,
                Err(Fault::Refused(_)) => break,
                Err(down) => return Err(down),
            }
        }
        let sent = self.deliver(queued).await?;
        if queued.sub_queue == SubQueue::Refused && source.versioning != Versioning::Never {
            // The key's next entry follows at once, and must not take this one for still refused.
            self.mark_done(queued.clone()).await?;
        }
        Ok(sent)
    }

    /// A failure that repeats while the destination answers other requests is the object's own.
    async fn deliver(&self, queued: &Queued) -> Result<Outcome, Fault> {
        let mut is_repeat = false;
        let fault = loop {
            let mut outcome = self.run(queued).await;
            if let Err(Failure::WrongRegion) = outcome {
                outcome = self.run(queued).await;
            }
            let failure = match outcome {
                Ok(sent) => return Ok(sent),
                Err(failure) => failure,
            };
            if !failure.is_ambiguous() || !self.remote.is_up().await {
                break failure.into_fault();
            }
            if is_repeat {
                break Fault::Refused(failure.into_fault().message());
            }
            is_repeat = true;
        };
        Err(match fault {
            Fault::Refused(why) => Fault::Refused(format!("{why} (key {:.100})", queued.key)),
            down => down,
        })
    }

    async fn run(&self, queued: &Queued) -> Result<Outcome, Failure> {
        let key = queued.key.as_str();
        while let OutboxTask::Copy { version, .. } = queued.entry.task
            && self.pacing.is_paused(key, version)
            && self.version(key, version).await?.is_some_and(|(_, is_current)| is_current)
        {
            tokio::time::sleep(pacing::FIRST_PAUSE).await;
        }
        match &queued.entry.task {
            OutboxTask::Copy { version, as_of } => match self.version(key, *version).await? {
                Some((object, _)) if self.is_superseded(queued, &object) => Ok(Outcome::Obsolete),
                // If it is superseded, it counts as failed until the later change arrives here and replaces
                // it.
                Some((object, true)) => self.copy_if_readable(key, &object, *as_of).await,
                Some((object, false)) => self.copy_older(queued, &object, *as_of).await,
                None => Ok(Outcome::Obsolete),
            },
            OutboxTask::Retag { version } => match self.version(key, *version).await? {
                Some((object, _)) if self.is_superseded(queued, &object) => Ok(Outcome::Obsolete),
                Some((object, true)) => self.amend_current(key, &object, queued.entry.queued).await,
                Some((object, false)) => self.amend_older(key, &object, queued.entry.queued).await,
                None => Ok(Outcome::Obsolete),
            },
            OutboxTask::Remove => self.remove(queued).await,
            OutboxTask::Abort { upload } => self.abort(key, upload).await.map(|()| Outcome::Obsolete),
            OutboxTask::Announce(_) => Ok(Outcome::Obsolete),
        }
    }

    async fn copy_older(
        &self,
        queued: &Queued,
        object: &Object,
        as_of: Timestamp,
    ) -> Result<Outcome, Failure> {
        let key = queued.key.as_str();
        // Later changes may have passed an entry that was refused, and it must not undo them.
        if queued.sub_queue == SubQueue::Refused
            || self.engine.outbox().may_outlive_tombstones(queued.entry.queued)
        {
            match self.engine.outbox().overtaker(&self.source, key, object.sequence, self.queue).await? {
                Some(Overtaker::Replica) => return self.give_up(key, object).await,
                Some(Overtaker::Own) if !object.needs_customer_key() => {
                    return Err(Failure::refused(format!(
                        "version {} cannot be copied, since a later one arrived while it was refused",
                        object.version()
                    )));
                }
                _ => {}
            }
        }
        match self.copy_if_readable(key, object, as_of).await {
            Err(failure) if failure.is_superseded() => self.give_up(key, object).await,
            outcome => outcome,
        }
    }

    async fn copy_if_readable(
        &self,
        key: &str,
        object: &Object,
        as_of: Timestamp,
    ) -> Result<Outcome, Failure> {
        if !object.needs_customer_key() {
            return Box::pin(self.copy(key, object, as_of)).await;
        }
        match self.rule(key, object) {
            Some(_) => Err(Failure::refused(CUSTOMER_KEY_FAULT)),
            None => self.give_up(key, object).await,
        }
    }

    async fn remove(&self, queued: &Queued) -> Result<Outcome, Failure> {
        if self.engine.outbox().is_removal_stale(&self.source, queued, self.queue).await? {
            return Ok(Outcome::Obsolete);
        }
        self.rights().await?.check_removal(&queued.key)?;
        if !self.may_hold(&queued.key).await? {
            return Ok(Outcome::Obsolete);
        }
        match self.remote.send(S3Request::new(Method::DELETE, &queued.key).made_at(queued.entry.queued)).await
        {
            Err(failure) if !failure.is("NoSuchKey") && !failure.is_superseded() => Err(failure),
            _ => Ok(Outcome::Sent),
        }
    }

    async fn abort(&self, key: &str, upload: &str) -> Result<(), Failure> {
        match self.remote.send(S3Request::new(Method::DELETE, key).parameter("uploadId", upload)).await {
            // An upload that is gone, or may not be aborted, is no reason to hold up its key.
            Err(failure) if !failure.is_client_error() => Err(failure),
            _ => Ok(()),
        }
    }

    async fn give_up(&self, key: &str, object: &Object) -> Result<Outcome, Failure> {
        self.engine.objects().abandon_replication(&self.source, key, object, self.queue).await?;
        Ok(Outcome::Obsolete)
    }

    async fn mark_done(&self, done: Queued) -> weirgate_engine::Result<()> {
        self.engine
            .outbox()
            .record_outcome(self.queue, &DeliveryOutcome { done: vec![done], ..DeliveryOutcome::default() })
            .await
    }

    async fn version(&self, key: &str, sequence: u64) -> Result<Option<(Object, bool)>, Failure> {
        Ok(self.engine.outbox().version_by_sequence(&self.source, key, sequence).await?)
    }

    fn rule(&self, key: &str, object: &Object) -> Option<&weirgate_model::replication::Rule> {
        self.source.replication.as_ref()?.rule_for(self.queue, key, &object.attributes.tags)
    }

    /// Whether a later entry carries this version, or a refused one is no longer wanted.
    fn is_superseded(&self, queued: &Queued, object: &Object) -> bool {
        match object.trail.ticket(self.queue).and_then(|ticket| ticket.position) {
            Some(latest) => latest > queued.position,
            None => queued.sub_queue == SubQueue::Refused,
        }
    }
}
