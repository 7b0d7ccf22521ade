//! How long a topic's endpoint may take.

use std::time::Duration;

use tokio::time::timeout;
use weirgate_model::bounds;

use crate::outcome::Fault;

/// For connecting to a broker, and for each event.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(bounds::TOPIC_IDLE_SECONDS);

pub async fn with_timeout<T>(work: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    let silent = |_| Fault::Down(format!("the broker did not answer within {IDLE_TIMEOUT:?}"));
    timeout(IDLE_TIMEOUT, work).await.map_err(silent)?
}
