//! Resellers: who is whose customer, and what follows from a change of that.

mod totals;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_model::{Bounds, Bucket, BucketAddress, Change, Invalid, Tally, User, UserId, bounds};
use weirgate_store::{Key, TallyMove};

use crate::{Accounts, Error, OwnedBucket, Result, Txn, keys};
pub use totals::ResellerTotals;

impl Accounts<'_> {
    /// Whether a customer is suspended, directly or through their reseller.
    pub async fn is_suspended(self, user: &User) -> Result<bool> {
        match &user.customer_of {
            Some(reseller) if !user.suspended => {
                Ok(Box::pin(self.user(reseller)).await?.is_some_and(|reseller| reseller.suspended))
            }
            _ => Ok(user.suspended),
        }
    }

    /// Whether the user with this id exists, and is not [suspended](Self::is_suspended).
    pub async fn is_active(self, id: &UserId) -> Result<bool> {
        match self.user(id).await? {
            Some(user) => Ok(!self.is_suspended(&user).await?),
            None => Ok(false),
        }
    }

    /// See [`User::reseller`].
    pub(crate) async fn reseller(self, user: &User) -> Result<Option<Arc<User>>> {
        match user.reseller() {
            Some(reseller) => Box::pin(self.user(reseller)).await,
            None => Ok(None),
        }
    }
}

impl Txn {
    /// The reseller whose totals the user with this id counts in, even if that user has been deleted.
    pub async fn reseller_of(&mut self, id: &UserId) -> Result<Option<UserId>> {
        match self.user_beyond_reach(id).await? {
            Some(user) => Ok(user.reseller().cloned()),
            None => Ok(self.get_shared::<UserId>(&keys::last_reseller(id)).await?.as_deref().cloned()),
        }
    }

    /// The same, where the commit does not depend on the answer.
    pub async fn peek_reseller_of(&self, id: &UserId) -> Result<Option<UserId>> {
        match self.peek::<User>(&keys::user(id)).await? {
            Some(user) => Ok(user.reseller().cloned()),
            None => self.peek(&keys::last_reseller(id)).await,
        }
    }

    /// Checks a change of a user against the administrator's reach and the rules for resellers. Without `old`
    /// the user is new, and without `new` deleted. It writes nothing.
    pub(crate) fn check_user_change<'f>(
        &'f mut self,
        old: Option<&'f User>,
        new: Option<&'f User>,
    ) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            self.permit_user_change(old, new).await?;
            if let Some(old) = old.filter(|old| old.is_reseller && !new.is_some_and(|new| new.is_reseller))
                && self.customers_at_commit(&old.id).await? > 0
            {
                return Err(Error::HasCustomers);
            }
            let Some(new) = new else { return Ok(()) };
            Invalid::unless(!(new.is_reseller && new.system), || {
                "a system user cannot be a reseller".into()
            })?;
            self.check_named_account(new).await?;
            let Some(reseller) = &new.customer_of else { return Ok(()) };
            require_no_rights(new)?;
            if old.is_none_or(|old| old.customer_of != new.customer_of) {
                let found = self.user_beyond_reach(reseller).await?;
                let found = found.filter(|found| found.is_reseller && found.id != new.id);
                let found = found.ok_or_else(|| Invalid(format!("{reseller} is not a reseller")))?;
                self.refuse_closing(&found.inner_id()).await?;
            }
            Ok(())
        })
    }

    /// A member's keys sign for their account, so the two always have the same reseller.
    async fn check_named_account(&mut self, user: &User) -> Result<()> {
        Invalid::unless(!(user.is_reseller && (user.id.is_account() || user.membership.is_some())), || {
            "a named account, or a member of one, cannot be a reseller".into()
        })?;
        if let Some(membership) = &user.membership {
            let account = self.user_beyond_reach(&membership.account.id).await?;
            Invalid::unless(account.is_none_or(|account| account.customer_of == user.customer_of), || {
                format!("a member has the reseller of their account; move {} instead", membership.account.id)
            })?;
        }
        if user.customer_of.is_some() {
            self.member_records(user).await?.iter().try_for_each(|member| require_no_rights(member))?;
        }
        Ok(())
    }

    pub async fn member_records(&mut self, account: &User) -> Result<Vec<Arc<User>>> {
        let mut members = Vec::new();
        if account.id.is_account() {
            for id in self.members(&account.id).await? {
                members.extend(self.user_beyond_reach(&id).await?);
            }
        }
        Ok(members)
    }

    /// Brings the resellers' indexes and totals in line with a change that has been checked, before the user's
    /// own record is written.
    pub(crate) fn follow_user_change<'f>(
        &'f mut self,
        old: Option<&'f User>,
        new: Option<&'f User>,
    ) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            let Some(id) = old.or(new).map(|user| &user.id) else { return Ok(()) };
            self.count_customer(old.and_then(|old| old.customer_of.as_ref()), -1);
            self.count_customer(new.and_then(|new| new.customer_of.as_ref()), 1);
            let from = match old {
                Some(old) => old.reseller().cloned(),
                None => self.reseller_of(id).await?,
            };
            let to = match new {
                Some(new) => new.reseller(),
                None => old.and_then(|old| old.customer_of.as_ref()),
            };
            match (old, new, to) {
                (None, _, _) if from.is_some() => self.delete(keys::last_reseller(id)),
                (_, None, Some(reseller)) => self.put(keys::last_reseller(id), reseller),
                _ => {}
            }
            // A new user's tally starts afresh, which the reseller's has to follow even if it is the same one.
            if from.as_ref() != to || (old.is_none() && to.is_some()) {
                self.move_to_reseller(id, from.as_ref(), to).await?;
            }
            if from.as_ref() == Some(id) && to != Some(id) {
                self.dissolve_reseller(id).await?;
            }
            if let Some(new) = new.filter(|_| from.as_ref() != to) {
                for member in self.member_records(new).await? {
                    let moved = User { customer_of: new.customer_of.clone(), ..User::clone(&member) };
                    self.follow_user_change(Some(&member), Some(&moved)).await?;
                    self.put(keys::user(&moved.id), &moved);
                }
            }
            Ok(())
        })
    }

    fn count_customer(&mut self, reseller: Option<&UserId>, sign: i64) {
        let Some(reseller) = reseller else { return };
        let tally = keys::customer_count(reseller);
        let change = Change { objects: sign, ..Change::default() };
        let bounds = Bounds { bytes: None, objects: Some(bounds::RESELLER_CUSTOMERS) };
        self.commit.move_tally(tally.clone(), TallyMove { change, bounds, hour: 0 });
        if self.commit.tallies[&tally].change == Change::default() {
            self.commit.tallies.remove(&tally);
        }
    }

    async fn customers_at_commit(&mut self, reseller: &UserId) -> Result<i64> {
        let tally = keys::customer_count(reseller);
        let stored = self.get::<Tally>(&tally).await?.unwrap_or_default().totals();
        Ok(stored.objects + self.commit.tallies.get(&tally).map_or(0, |step| step.change.objects))
    }

    /// No quota refuses it. The user's tallies are read with a check, so a write beside it fails one of the two.
    async fn move_to_reseller(
        &mut self,
        id: &UserId,
        from: Option<&UserId>,
        to: Option<&UserId>,
    ) -> Result<()> {
        if self.attempts > 0 {
            self.pause_if_busy(&self.addresses_of(id).await?).await?;
        }
        let tallies: [(Key, totals::TallyOf); 2] = [
            (keys::user_tally(id), keys::reseller_tally),
            (keys::user_overhead(id), keys::reseller_overhead),
        ];
        for (own, of_reseller) in tallies {
            let (version, stored) = self.engine.metadata.record::<Tally>(&own).await?.unzip();
            self.check(&own, version);
            let stored = stored.unwrap_or_default().totals();
            let kept = if self.commit.writes.contains_key(&own) { Change::default() } else { stored };
            from.into_iter().for_each(|from| self.add_to_reseller(of_reseller(from), -stored));
            to.into_iter().for_each(|to| self.add_to_reseller(of_reseller(to), kept));
        }
        from.into_iter().for_each(|from| self.delete(keys::resold_user(from, id)));
        to.into_iter().for_each(|to| self.put(keys::resold_user(to, id), id));
        // Writing a bucket gives it its new reseller, and makes the uploads to it that are committing start over.
        // They are listed after the tallies are read, since a new bucket changes one of those.
        for address in self.addresses_of(id).await? {
            if let Some(bucket) = self.bucket_beyond_reach(&address).await? {
                self.put(
                    keys::bucket(&bucket.address),
                    &Bucket { paused_until: None, ..Bucket::clone(&bucket) },
                );
            }
        }
        Ok(())
    }

    /// Unlinked buckets included.
    async fn addresses_of(&self, owner: &UserId) -> Result<Vec<BucketAddress>> {
        let owned = self.values::<OwnedBucket>(&keys::owned_buckets(owner).range(), usize::MAX).await?;
        Ok(owned.into_iter().map(|bucket| bucket.address).collect())
    }

    /// For a reseller who has only deleted customers left. Those then belong to no reseller.
    async fn dissolve_reseller(&mut self, reseller: &UserId) -> Result<()> {
        for deleted in self.values::<UserId>(&keys::resold_users(reseller).range(), usize::MAX).await? {
            self.move_to_reseller(&deleted, Some(reseller), None).await?;
            self.delete(keys::last_reseller(&deleted));
        }
        for tally in [keys::reseller_tally, keys::reseller_overhead, keys::customer_count] {
            self.delete(tally(reseller));
        }
        Ok(())
    }
}

/// A reseller can read their customers' keys, and would gain these rights.
fn require_no_rights(customer: &User) -> Result<(), Invalid> {
    Invalid::unless(!customer.system && !customer.is_reseller && customer.caps.is_empty(), || {
        format!(
            "as a reseller's customer, {} cannot be a system user or a reseller, or hold caps",
            customer.id
        )
    })
}
