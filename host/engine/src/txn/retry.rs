//! The one loop that runs work again after a conflict, and commits it with its audit entry.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::Txn;
use crate::{Error, Result};

/// How often a transaction may start over; with its pauses, about ten seconds.
const ATTEMPTS: u64 = 500;

/// The transaction, as [`Txn::transact`] lends it to one attempt. The lifetime lets the attempt borrow its
/// caller's values.
pub struct Attempt<'caller>(Txn, PhantomData<&'caller ()>);

impl Deref for Attempt<'_> {
    type Target = Txn;

    fn deref(&self) -> &Txn {
        &self.0
    }
}

impl DerefMut for Attempt<'_> {
    fn deref_mut(&mut self) -> &mut Txn {
        &mut self.0
    }
}

impl Txn {
    /// Runs `work` and commits what it wrote. After a conflict `work` runs again, on fresh reads. If `work`
    /// fails, nothing is written.
    ///
    /// The future is boxed because the compiler cannot tell that an async closure's future is `Send`.
    pub async fn transact<'caller, T, E: From<Error>>(
        self,
        mut work: impl for<'t> FnMut(&'t mut Attempt<'caller>) -> BoxFuture<'t, Result<T, E>>,
    ) -> Result<T, E> {
        let mut txn = Attempt(self, PhantomData);
        loop {
            let outcome = work(&mut txn).await?;
            if let Some(actor) = txn.actor.clone() {
                Box::pin(txn.audit(actor, None)).await?;
            }
            if txn.try_commit().await? {
                return Ok(outcome);
            }
        }
    }

    /// Commits and answers `true`; or after a conflict starts afresh and answers `false`. It is for bulk work,
    /// which takes fewer keys after a conflict, or leaves them to its next run.
    pub async fn try_commit(&mut self) -> Result<bool> {
        match self.send().await {
            Err(Error::Conflict) if self.attempts < ATTEMPTS => {
                self.attempts += 1;
                if self.attempts > 2 {
                    let pause = rand::random_range(0..=self.attempts.min(40));
                    tokio::time::sleep(Duration::from_millis(pause)).await;
                }
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }
}
