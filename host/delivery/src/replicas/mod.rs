//! Makes a destination bucket follow its source, one errand at a time.

mod copy;
mod remote;

use std::fmt::Write;
use std::sync::Arc;

use http::Method;
use quick_xml::escape::escape;
use weirgate_engine::{Engine, Queued};
use weirgate_model::outbox::{Errand, QueueId, Shelf};
use weirgate_model::{Bucket, Object, Timestamp};

use crate::courier::{Carried, Context, Fault};
use remote::{Call, Failure, Remote};

pub struct Replicator {
    engine: Arc<Engine>,
    source: Arc<Bucket>,
    queue: QueueId,
    remote: Remote,
}

impl Replicator {
    pub async fn open(context: &Context, queue: QueueId, source: &Arc<Bucket>) -> Result<Self, Fault> {
        let setup = source.replication.as_deref();
        let (site, bucket) = setup
            .and_then(|setup| Some((&setup.site, setup.bucket_of(queue)?)))
            .ok_or_else(|| Fault::Down("the destination has been removed".into()))?;
        let remote = Remote::open(context, site, bucket).await?;
        Ok(Self { engine: context.engine.clone(), source: source.clone(), queue, remote })
    }

    pub async fn replicate(&self, queued: &Queued) -> Result<Carried, Fault> {
        if self.engine.user(&self.source.owner).await?.is_none_or(|owner| owner.suspended) {
            return Err(Fault::Down("the bucket's owner is suspended or deleted".into()));
        }
        let mut outcome = self.run(queued).await;
        if let Err(Failure::WrongRegion) = outcome {
            outcome = self.run(queued).await;
        }
        match outcome {
            Ok(carried) => Ok(carried),
            // The destination has a later change of its own.
            Err(failure) if failure.is("PreconditionFailed") => Ok(Carried::Sent),
            Err(failure) => Err(match failure.into_fault() {
                Fault::Refused(why) => Fault::Refused(format!("{why} (key {:.100})", queued.key)),
                down => down,
            }),
        }
    }

    async fn run(&self, queued: &Queued) -> Result<Carried, Failure> {
        let (key, made) = (queued.key.as_str(), queued.parcel.queued);
        // Later parcels may have passed one that was refused, and it must not undo them.
        let is_late = queued.shelf == Shelf::Refused;
        match &queued.parcel.errand {
            Errand::Copy { version, as_of } => match self.version(key, *version).await? {
                Some((object, _)) if is_late && !self.is_latest(queued, &object) => Ok(Carried::Obsolete),
                Some((object, false))
                    if is_late
                        && self.engine.is_overtaken(&self.source, key, *version, self.queue).await? =>
                {
                    self.engine.give_up(&self.source, key, &object, self.queue).await?;
                    Ok(Carried::Obsolete)
                }
                Some((object, _)) => self.copy(key, &object, *as_of).await,
                None => Ok(Carried::Obsolete),
            },
            Errand::Retag { version } => match self.version(key, *version).await? {
                Some((object, true)) if self.is_latest(queued, &object) => {
                    self.retag(key, &object, made).await
                }
                _ => Ok(Carried::Obsolete),
            },
            Errand::Remove => {
                if self.engine.is_removal_stale(&self.source, queued, self.queue).await? {
                    return Ok(Carried::Obsolete);
                }
                match self.remote.send(Call::new(Method::DELETE, key).made_at(made)).await {
                    Err(failure) if !failure.is("NoSuchKey") => Err(failure),
                    _ => Ok(Carried::Sent),
                }
            }
            Errand::Abort { upload } => {
                match self.remote.send(Call::new(Method::DELETE, key).parameter("uploadId", upload)).await {
                    // An upload that is gone, or may not be aborted, is no reason to hold up its key.
                    Err(failure) if !failure.is_client_error() => Err(failure),
                    _ => Ok(Carried::Obsolete),
                }
            }
            Errand::Announce(_) => Ok(Carried::Obsolete),
        }
    }

    async fn version(&self, key: &str, sequence: u64) -> Result<Option<(Object, bool)>, Failure> {
        Ok(self.engine.version_by_sequence(&self.source, key, sequence).await?)
    }

    fn is_latest(&self, queued: &Queued, object: &Object) -> bool {
        object.trail.ticket(self.queue).is_some_and(|ticket| ticket.position == Some(queued.position))
    }

    async fn retag(&self, key: &str, object: &Object, made: Timestamp) -> Result<Carried, Failure> {
        let call = if object.attributes.tags.is_empty() {
            Call::new(Method::DELETE, key)
        } else {
            let mut document = String::from("<Tagging><TagSet>");
            for (name, value) in &object.attributes.tags {
                _ = write!(
                    document,
                    "<Tag><Key>{}</Key><Value>{}</Value></Tag>",
                    escape(name),
                    escape(value)
                );
            }
            Call::new(Method::PUT, key).document(document + "</TagSet></Tagging>")
        };
        match self.remote.send(call.parameter("tagging", "").made_at(made)).await {
            Err(failure) if failure.is("NoSuchKey") => self.copy(key, object, made).await,
            outcome => outcome.map(|_| Carried::Sent),
        }
    }
}
