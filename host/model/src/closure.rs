//! The order to close an account, which is the one way past object lock.

use serde::{Deserialize, Serialize};

use crate::{InnerId, Record, Since, Timestamp, UserId};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Closure {
    /// In format 2, since a gateway that does not know of closures would let the user be resumed.
    #[serde(serialize_with = "Since::<2>::always")]
    pub user: InnerId,
    pub ordered_by: UserId,
    pub ordered: Timestamp,
    /// When everything is erased. It moves back by whatever time the clock skips.
    pub due: Timestamp,
    /// What cancelling goes back to.
    pub was_suspended: bool,
    /// The erasing has begun, so it is too late to cancel.
    pub has_begun: bool,
}

impl Record for Closure {}
