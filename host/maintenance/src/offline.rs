//! What work on a stopped installation has to make sure of first.

use weirgate_engine::{Error, Result};
use weirgate_store::Database;

/// The data directory's lock only keeps out its own gateway.
pub async fn refuse_running(database: &Database) -> Result<()> {
    if database.coordination.is_alone().await? {
        return Ok(());
    }
    Err(Error::unusable("a gateway is running on this database; stop them all first".into()))
}
