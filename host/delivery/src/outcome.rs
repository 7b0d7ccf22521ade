//! How the delivery of one outbox entry can end.

use weirgate_engine::Error;
use weirgate_model::Invalid;

const MESSAGE_CHARACTERS: usize = 300;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Sent,
    /// A later change has made the entry unnecessary.
    Obsolete,
}

/// Each message is fit to show to the queue's owner.
#[derive(Debug, Clone)]
pub enum Fault {
    /// Nothing can be delivered for now.
    Down(String),
    /// This one entry is not accepted.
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
