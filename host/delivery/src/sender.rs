//! Delivers an outbox entry in the way that its queue's destination needs.

use std::sync::Arc;
use std::time::Instant;

use weirgate_engine::{Destination, Queued};
use weirgate_model::outbox::QueueId;

use crate::context::Context;
use crate::events::EventPublisher;
use crate::outcome::{Fault, Outcome};
use crate::replicas::Replicator;

pub enum Sender {
    Events(Box<EventPublisher>),
    Replicas(Box<Replicator>),
}

impl Sender {
    pub async fn open(
        context: &Arc<Context>,
        queue: QueueId,
        destination: &Destination,
    ) -> Result<Self, Fault> {
        Ok(match destination {
            Destination::Topic(topic) => Self::Events(EventPublisher::open(context, topic).await?.into()),
            Destination::Replica(source) => {
                Self::Replicas(Replicator::open(context, queue, source).await?.into())
            }
        })
    }

    /// When a large body last made progress.
    pub fn last_streamed(&self) -> Option<Instant> {
        match self {
            Self::Events(_) => None,
            Self::Replicas(replicator) => *replicator.last_streamed.lock(),
        }
    }

    pub async fn send(&self, queued: &Queued) -> Result<Outcome, Fault> {
        match self {
            Self::Events(publisher) => publisher.publish(queued).await,
            Self::Replicas(replicator) => replicator.replicate(queued).await,
        }
    }
}
