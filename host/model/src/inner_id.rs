//! Telling apart the users who have had the same id, one after another.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Bucket, Email, Record, Timestamp, User, UserId};

const FORMER: &str = ":deleted-";

/// One user, and no earlier or later one with their id. Grants, ownership and bills bind to it.
///
/// The first user of an id is stored as that id, and each later one as `ID:PREDECESSORS`. No id holds a colon.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct InnerId(Arc<str>);

impl InnerId {
    pub fn new(id: &UserId, predecessors: u32) -> Self {
        Self(if predecessors == 0 { id.0.clone() } else { format!("{id}:{predecessors}").into() })
    }

    /// From what [`InnerId::stored`] gave.
    pub fn from_stored(text: &str) -> Self {
        Self(text.into())
    }

    /// For keys. People are shown the user's id, or [`InnerId::former_name`].
    pub fn stored(&self) -> &str {
        &self.0
    }

    pub fn user_id(&self) -> UserId {
        UserId(self.0.split_once(':').map_or_else(|| self.0.clone(), |(id, _)| id.into()))
    }

    pub fn predecessors(&self) -> u32 {
        self.parts().1
    }

    pub fn is(&self, user: &User) -> bool {
        self.parts() == (user.id.as_str(), user.predecessors)
    }

    /// What a deleted user is called, such as `anna:deleted-1` for the first who was `anna`.
    pub fn former_name(&self) -> String {
        let (id, predecessors) = self.parts();
        format!("{id}{FORMER}{}", u64::from(predecessors) + 1)
    }

    pub fn from_former_name(name: &str) -> Option<Self> {
        let (id, place) = name.split_once(FORMER)?;
        Some(Self::new(&UserId::new(id).ok()?, place.parse::<u32>().ok()?.checked_sub(1)?))
    }

    fn parts(&self) -> (&str, u32) {
        self.0.split_once(':').map_or((&self.0, 0), |(id, count)| (id, count.parse().unwrap_or(u32::MAX)))
    }
}

/// The user's id alone.
impl fmt::Display for InnerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.parts().0)
    }
}

impl User {
    pub fn inner_id(&self) -> InnerId {
        InnerId::new(&self.id, self.predecessors)
    }
}

impl Bucket {
    pub fn owner_inner_id(&self) -> InnerId {
        InnerId::new(&self.owner, self.owner_predecessors)
    }
}

/// What is kept of a deleted user: whom to send their bill, and that their id has been used.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeletedUser {
    pub id: InnerId,
    pub display_name: String,
    pub email: Option<Email>,
    pub deleted: Timestamp,
    /// Whose customer they were.
    pub reseller: Option<InnerId>,
}

impl Record for DeletedUser {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_former_name_reads_back_and_is_no_users_id() {
        let id = UserId::new("acme$anna").unwrap();
        for (predecessors, name) in [(0, "acme$anna:deleted-1"), (11, "acme$anna:deleted-12")] {
            let inner = InnerId::new(&id, predecessors);
            assert_eq!((inner.former_name().as_str(), inner.user_id()), (name, id.clone()));
            assert_eq!(InnerId::from_former_name(name), Some(inner));
            assert!(UserId::new(name).is_err());
        }
        assert_eq!(InnerId::from_former_name("anna:deleted-0"), None);
    }
}
