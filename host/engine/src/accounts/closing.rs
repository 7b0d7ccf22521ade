//! What holds while an account waits to be closed.

use weirgate_model::{Closure, InnerId, Invalid, Timestamp};

use crate::{Result, Txn, keys};

impl Txn {
    pub async fn closure(&self, id: &InnerId) -> Result<Option<Closure>> {
        self.peek(&keys::closure(id)).await
    }

    pub(crate) async fn refuse_closing(&mut self, id: &InnerId) -> Result<()> {
        let Some(Closure { due, .. }) = self.get(&keys::closure(id)).await? else { return Ok(()) };
        Err(Invalid(format!("the account {id} closes at {due}; a system user has to cancel that first"))
            .into())
    }

    /// The data of an account that waits to be closed must still be there if that is cancelled. So must that of a
    /// customer whom the operator has suspended, once they are resumed.
    pub async fn refuse_taking_from(&mut self, id: &InnerId) -> Result<()> {
        let is_system = match self.administrator.clone() {
            Some(administrator) => self.user(&administrator).await?.is_some_and(|user| user.system),
            None => false,
        };
        if is_system || self.change_context.job.is_some() {
            return Ok(());
        }
        self.refuse_closing(id).await?;
        let owner = self.user_beyond_reach(&id.user_id()).await?;
        owner.map_or(Ok(()), |owner| self.permit_taking_from(&owner))
    }

    /// The clock has skipped `seconds`, which must not count as waited for the closures ordered by `until`.
    pub(crate) async fn postpone_closures(&mut self, seconds: u64, until: Timestamp) -> Result<()> {
        let all = self.scan::<()>(&keys::closures().range(), usize::MAX).await?;
        for (key, closure) in self.get_all::<Closure>(all.into_iter().map(|(key, ())| key).collect()).await? {
            if let Some(closure) = closure.filter(|closure| closure.ordered <= until && !closure.has_begun) {
                self.put(key, &Closure { due: closure.due.plus_seconds(seconds), ..closure });
            }
        }
        Ok(())
    }
}
