//! Closing an account: a system user orders it, the account stays suspended for at least 30 days, and then a
//! job erases it, whatever object lock keeps.

use weirgate_model::audit::Actor;
use weirgate_model::{Closure, InnerId, Invalid, Timestamp, User, bounds};
use weirgate_store::Key;

use crate::{Error, Result, Tasks, Txn, keys};

/// Buckets that one commit removes.
const STEP: usize = 50;

impl Txn {
    /// The same order may be repeated. The user may be a deleted one whose buckets remain.
    pub async fn close_account(&mut self, id: &InnerId, days: u64) -> Result<Closure> {
        let ordered_by = self.require_system_user("close an account").await?;
        let (least, most) = bounds::CLOSURE_DAYS.into_inner();
        Invalid::unless((least..=most).contains(&days), || format!("closing waits {least} to {most} days"))?;
        if let Some(closure) = self.get::<Closure>(&keys::closure(id)).await? {
            Invalid::unless((closure.due.seconds() - closure.ordered.seconds()) / 86_400 == days, || {
                format!("the account {id} closes at {}; cancel that to set another date", closure.due)
            })?;
            return Ok(closure);
        }
        let user = self.user(&id.user_id()).await?.filter(|user| id.is(user));
        if let Some(user) = &user {
            if let Some(membership) = &user.membership {
                let account = &membership.account.id;
                let advice = format!("{id} is a member of {account}, which has the data; close that account");
                return Err(Invalid(advice).into());
            }
            // What would stop the deletion is said now, and not in a month.
            self.trial().delete_user(&user.id).await?;
            self.save_user(User { suspended: true, ..User::clone(user) }).await?;
        } else if !self
            .all_buckets_of(&id.user_id(), 1)
            .await?
            .iter()
            .any(|bucket| bucket.owner_inner_id() == *id)
        {
            return Err(Error::NoSuchUser);
        }
        let ordered = self.engine.now();
        let closure = Closure {
            user: id.clone(),
            ordered_by,
            ordered,
            due: ordered.plus_seconds(days * 86_400),
            was_suspended: user.is_some_and(|user| user.suspended),
            has_begun: false,
        };
        self.put(keys::closure(id), &closure);
        self.note(format!("account {id} closing: everything is erased at {}, locked or not", closure.due));
        Ok(closure)
    }

    pub async fn cancel_closure(&mut self, id: &InnerId) -> Result<Closure> {
        self.require_system_user("cancel the closing of an account").await?;
        let closure = self.get::<Closure>(&keys::closure(id)).await?;
        let closure = closure.ok_or_else(|| Invalid(format!("the account {id} is not closing")))?;
        Invalid::unless(!closure.has_begun, || format!("the account {id} is being erased already"))?;
        self.delete(keys::closure(id));
        if let Some(user) = self.user(&id.user_id()).await?.filter(|user| id.is(user)) {
            self.save_user(User { suspended: closure.was_suspended, ..User::clone(&user) }).await?;
        }
        self.note(format!("account {id} closing: cancelled"));
        Ok(closure)
    }

    /// Answers whether there is more to do.
    async fn erase_closed(&mut self, key: &Key, now: Timestamp) -> Result<bool> {
        let Some(closure) = self.get::<Closure>(key).await?.filter(|closure| closure.due <= now) else {
            return Ok(false);
        };
        self.change_context.job = Some("closure");
        let id = closure.user.user_id();
        let mut buckets = self.all_buckets_of(&id, STEP).await?;
        buckets.retain(|bucket| bucket.owner_inner_id() == closure.user);
        self.discard_buckets(&buckets).await?;
        if buckets.len() == STEP {
            self.put(key.clone(), &Closure { has_begun: true, ..closure });
            return Ok(true);
        }
        if self.user(&id).await?.is_some_and(|user| closure.user.is(&user)) {
            self.delete_user(&id).await?;
        }
        self.delete(key.clone());
        self.note(format!("account {id} closed: as {} ordered at {}", closure.ordered_by, closure.ordered));
        Ok(false)
    }
}

impl Tasks<'_> {
    /// Erases the accounts whose wait is over. One that fails holds up no other.
    pub async fn close_accounts(self) -> Result<()> {
        let now = self.engine.clock().trusted_now();
        self.engine.clock().discount_small_jumps().await?;
        let mut outcome = Ok(());
        let mut rest = keys::closures().range();
        while let Some(page) = self.engine.begin().next_page::<Closure>(&mut rest).await? {
            for (key, _) in page.iter().filter(|(_, closure)| closure.due <= now) {
                outcome = outcome.and(self.close_account(key, now).await);
            }
        }
        outcome
    }

    async fn close_account(self, key: &Key, now: Timestamp) -> Result<()> {
        let actor = Actor { user: Some("gateway".into()), ..Actor::default() };
        let begin = || self.engine.begin().audited_as(actor.clone());
        while begin().transact(|txn| Box::pin(txn.erase_closed(key, now))).await? {}
        Ok(())
    }
}
