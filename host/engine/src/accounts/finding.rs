//! Finding a user by what people know of them.

use std::sync::Arc;

use weirgate_model::{Email, Invalid, KeyKind, User, UserId};

use crate::{Result, Txn};

impl Txn {
    /// By id or by email address.
    pub async fn user_named(&mut self, name: &str) -> Result<Option<Arc<User>>> {
        let by_id = match UserId::new(name) {
            Ok(id) => self.user(&id).await?,
            Err(_) => None,
        };
        let by_address = match Email::new(name) {
            Ok(email) if by_id.is_none() || name.contains('@') => self.user_by_email(&email).await?,
            _ => None,
        };
        match (by_id, by_address) {
            (Some(first), Some(second)) if first.id != second.id => Err(Invalid(format!(
                "the name {name} is one user's id and another's address. Write '${name}' for the first, or {} for \
                 the second",
                second.id
            ))
            .into()),
            (by_id, by_address) => Ok(by_id.or(by_address)),
        }
    }

    /// For a key of either kind. A Swift key has no index, since its name, `user:subuser`, says whose it is.
    pub async fn owner_of_key(&mut self, access_key: &str) -> Result<Option<Arc<User>>> {
        match (self.user_by_access_key(access_key).await?, access_key.split_once(':')) {
            (None, Some((id, _))) => {
                let named = self.user(&UserId::new(id)?).await?;
                Ok(named.filter(|user| user.key(KeyKind::Swift, access_key).is_some()))
            }
            (found, _) => Ok(found),
        }
    }
}
