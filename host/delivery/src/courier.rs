//! What takes a parcel to its destination, and how that can fail.

use std::sync::Arc;
use std::time::Instant;

use weirgate_engine::{Destination, Engine, Error, Queued};
use weirgate_model::Invalid;
use weirgate_model::outbox::QueueId;

use crate::Reach;
use crate::events::Herald;
use crate::replicas::Replicator;

const MESSAGE_CHARACTERS: usize = 300;

/// What every lane shares.
pub struct Context {
    pub engine: Arc<Engine>,
    pub reach: Reach,
    pub region: String,
    /// Where this gateway reaches itself.
    pub own_url: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Carried {
    Sent,
    /// A later change has made it pointless.
    Obsolete,
}

/// Each message is fit to show to the queue's owner.
#[derive(Debug, Clone)]
pub enum Fault {
    /// Nothing can be delivered for now.
    Down(String),
    /// This one parcel is not accepted.
    Refused(String),
}

impl Fault {
    /// One short line, since a destination's own words may be in it.
    pub fn message(&self) -> String {
        let (Self::Down(text) | Self::Refused(text)) = self;
        text.chars()
            .take(MESSAGE_CHARACTERS)
            .map(|c| if c.is_control() || c >= '\u{fffe}' { ' ' } else { c })
            .collect()
    }
}

impl From<weirgate_net::Error> for Fault {
    fn from(error: weirgate_net::Error) -> Self {
        Self::Down(error.to_string())
    }
}

impl From<Invalid> for Fault {
    fn from(invalid: Invalid) -> Self {
        Self::Down(invalid.0)
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        if error.is_outage() {
            return Self::Down("the gateway's storage cannot be reached".into());
        }
        if let Error::Storage(_) = error {
            tracing::error!(%error, "a delivery failed");
            return Self::Refused("the gateway's storage failed; its log has the cause".into());
        }
        Self::Refused(error.to_string())
    }
}

pub enum Courier {
    Events(Box<Herald>),
    Replicas(Box<Replicator>),
}

impl Courier {
    pub async fn open(
        context: &Arc<Context>,
        queue: QueueId,
        destination: &Destination,
    ) -> Result<Self, Fault> {
        Ok(match destination {
            Destination::Topic(topic) => Self::Events(Herald::open(context, topic).await?.into()),
            Destination::Replica(source) => {
                Self::Replicas(Replicator::open(context, queue, source).await?.into())
            }
        })
    }

    /// When a large body last moved on.
    pub fn last_streamed(&self) -> Option<Instant> {
        match self {
            Self::Events(_) => None,
            Self::Replicas(replicator) => *replicator.last_streamed.lock(),
        }
    }

    pub async fn carry(&self, queued: &Queued) -> Result<Carried, Fault> {
        match self {
            Self::Events(herald) => herald.announce(queued).await,
            Self::Replicas(replicator) => replicator.replicate(queued).await,
        }
    }
}
