//! An administrator's [`Reach`], which their transaction enforces.
//!
//! Every read of users, buckets and usage passes through here, and what is out of reach reads as missing.
//! So a handler or a plugin import needs no check of its own.

use std::collections::VecDeque;

use futures_util::future::BoxFuture;
use weirgate_model::{Bucket, BucketAddress, InnerId, Invalid, Reach, Record, User, UserId, bounds};
use weirgate_store::{Key, KeyRange, KeyReader, Space};

use crate::{Error, Result, Txn, keys};

const OWN_TERMS: &str = "only the operator can change your own quota, limits, rights or state";
const GATEWAY_WIDE: &str = "only an administrator of the whole gateway can change this";

impl Txn {
    pub fn within(mut self, reach: Reach) -> Self {
        self.reach = reach;
        self
    }

    /// From now on it sees what this reseller would.
    pub fn narrow_to_customers_of(&mut self, reseller: &User) -> Result<()> {
        Invalid::unless(reseller.is_reseller, || format!("the user {} is not a reseller", reseller.id))?;
        let narrowed = Reach::Customers(reseller.id.clone());
        if self.reach != narrowed {
            self.require_whole_reach()?;
        }
        self.reach = narrowed;
        Ok(())
    }

    pub fn reach(&self) -> &Reach {
        &self.reach
    }

    /// Whether the user with this id, who may have been deleted, is within reach.
    pub async fn reaches(&self, id: &UserId) -> Result<bool> {
        let reseller = match self.reach {
            Reach::Customers(_) => self.peek_reseller_of(id).await?,
            _ => None,
        };
        Ok(self.reach.covers(id, reseller.as_ref()))
    }

    /// The same for a bucket. The commit fails if its owner has moved to another reseller by then.
    pub(crate) fn reaches_bucket<'f>(&'f mut self, bucket: &'f Bucket) -> BoxFuture<'f, Result<bool>> {
        Box::pin(async move {
            let reseller = self.reseller_of(&bucket.owner).await?;
            Ok(self.reach.covers(&bucket.owner, reseller.as_ref()))
        })
    }

    /// As [`Accounts::draft_user`](crate::Accounts::draft_user), but within reach: a random id is in the
    /// administrator's tenant, and a reseller's user is their customer.
    pub fn draft_user(&self, id: Option<&str>, email: Option<&str>) -> Result<User> {
        let mut user = self.engine.accounts().draft_user(id, email)?;
        if let (None, Some(tenant)) = (id, self.reach.tenant()) {
            user.id = UserId::new(&format!("{tenant}${}", user.id))?;
        }
        if let Reach::Customers(reseller) = &self.reach {
            user.customer_of = Some(reseller.clone());
        }
        self.require_own_tenant(&user.id)?;
        Ok(user)
    }

    /// A tenant is one IAM account, so a user who is put into it gains rights over its other users.
    fn require_own_tenant(&self, id: &UserId) -> Result<()> {
        match self.reach.tenant() {
            Some(own) if own == id.tenant() => Ok(()),
            Some("") => Err(Error::Denied("only the operator can create a user in a tenant")),
            Some(_) => Err(Error::Denied("a new user's id must start with your own tenant, as TENANT$ID")),
            None => Ok(()),
        }
    }

    /// Checks a change from `old` to `new`. Without `old` the user is new, and without `new` deleted.
    pub(crate) async fn permit_user_change(&mut self, old: Option<&User>, new: Option<&User>) -> Result<()> {
        if self.reach == Reach::Everything {
            return Ok(());
        }
        let Some(new) = new else {
            let is_own = old.is_some_and(|old| self.reach.is_own(&old.id));
            return deny_if(is_own, "only the operator can delete your own user");
        };
        let status = |user: &User| (user.system, user.is_reseller);
        deny_if(
            status(new) != old.map(status).unwrap_or_default(),
            "only the operator can make or unmake a system user or a reseller",
        )?;
        deny_if(
            old.is_some_and(|old| old.customer_of != new.customer_of),
            "only the operator can move a customer to another reseller",
        )?;
        deny_if(
            !matches!(self.reach, Reach::Tenant(_))
                && old.map_or(!new.caps.is_empty(), |old| old.caps != new.caps),
            "only the operator can give or take caps",
        )?;
        deny_if(
            old.is_some_and(|old| old.is_suspended_by_operator) && !new.suspended,
            "the operator has suspended this customer, and only the operator can resume them",
        )?;
        match old {
            Some(old) => deny_if(self.reach.is_own(&old.id) && !has_same_terms(old, new), OWN_TERMS),
            None => self.permit_new_user(new),
        }
    }

    fn permit_new_user(&self, new: &User) -> Result<()> {
        self.require_own_tenant(&new.id)?;
        deny_if(!self.reach.covers(&new.id, new.reseller()), "you have no right to create this user")
    }

    pub(crate) fn permit_bucket_change(&self, old: &Bucket, new: &Bucket) -> Result<()> {
        deny_if(
            self.reach.is_own(&old.owner) && (old.quota, old.limits) != (new.quota, new.limits),
            OWN_TERMS,
        )
    }

    /// Deleting them, or moving their buckets to another customer, would undo the operator's suspension.
    pub(crate) fn permit_taking_from(&self, owner: &User) -> Result<()> {
        deny_if(
            self.reach != Reach::Everything && owner.is_suspended_by_operator,
            "the operator has suspended this customer, so only the operator can take what they have",
        )
    }

    /// A reseller could change a bucket's quota and limits while a customer has it, and then take it back.
    pub(crate) fn permit_transfer(&self, bucket: &Bucket) -> Result<()> {
        let has_terms = bucket.quota.enabled || bucket.limits.is_some_and(|limits| limits.enabled);
        deny_if(
            self.reach.is_own(&bucket.owner) && has_terms,
            "only the operator can transfer a bucket of yours that has a quota or limits",
        )
    }

    /// An unlinked bucket does not count against its owner's `max_buckets`.
    pub(crate) fn permit_unlink(&self, bucket: &Bucket) -> Result<()> {
        deny_if(self.reach.is_own(&bucket.owner), "only the operator can unlink your own buckets")
    }

    /// For defaults, settings and reports, which are the whole gateway's.
    pub(crate) fn require_whole_reach(&self) -> Result<()> {
        deny_if(self.reach != Reach::Everything, GATEWAY_WIDE)
    }

    pub(crate) fn refuse_settings_beyond_reach(&self) -> Result<()> {
        let is_setting = |key: &Key| key.is_in(Space::Setting);
        deny_if(self.reach != Reach::Everything && self.commit.writes.keys().any(is_setting), GATEWAY_WIDE)
    }

    /// The part of `prefix` that a trim of all payers covers, or of one. `None` if that one is out of reach.
    pub(crate) async fn trimmed_range(
        &self,
        prefix: Key,
        payer: Option<&InnerId>,
    ) -> Result<Option<KeyRange>> {
        Ok(match (&self.reach, payer) {
            (Reach::Customers(_) | Reach::Oneself(_), _) => {
                return Err(Error::Denied("only the operator can delete usage, since they bill you from it"));
            }
            (_, Some(payer)) => self.reaches_payer(payer).await?.then(|| prefix.text(payer.stored()).range()),
            (Reach::Tenant(tenant), None) => Some(of_tenant(prefix, tenant)),
            (Reach::Everything, None) => Some(prefix.range()),
        })
    }

    /// As [`Txn::scan`], for records whose keys are `prefix` and then a user's id. It starts at `from`.
    pub(crate) async fn scan_in_reach<R: Record>(
        &self,
        prefix: Key,
        from: Option<Key>,
        limit: usize,
    ) -> Result<Vec<(Key, R)>> {
        let start = from.unwrap_or_else(|| prefix.clone());
        let range = match &self.reach {
            Reach::Everything => prefix.range(),
            Reach::Tenant(tenant) => of_tenant(prefix, tenant),
            Reach::Oneself(own) => prefix.text(own).range(),
            Reach::Customers(reseller) => {
                return Box::pin(self.scan_of_customers(reseller, &prefix, start, limit)).await;
            }
        };
        self.scan(&range.starting_at(start), limit).await
    }

    /// Joins the records with the reseller's index. Each side skips ahead to the other's next id, so the cost
    /// follows the smaller of the two.
    async fn scan_of_customers<R: Record>(
        &self,
        reseller: &UserId,
        prefix: &Key,
        start: Key,
        limit: usize,
    ) -> Result<Vec<(Key, R)>> {
        let mut rest = prefix.clone().range().starting_at(start);
        let mut customers = VecDeque::<UserId>::new();
        let mut found = Vec::new();
        while found.len() < limit
            && let Some((next, ())) = self.scan(&rest, 1).await?.pop()
        {
            // A reader skips one byte, which in a whole key is its space.
            let owner = KeyReader::new(&next.as_bytes()[prefix.as_bytes().len() - 1..]).text()?;
            while customers.front().is_some_and(|customer| **customer < *owner) {
                customers.pop_front();
            }
            if customers.is_empty() {
                let index = keys::resold_users(reseller);
                let later = index.clone().range().starting_at(index.text(&owner));
                customers = self.values(&later, limit.min(bounds::PAGE)).await?.into();
            }
            if customers.is_empty() {
                break;
            }
            while found.len() < limit
                && let Some(customer) = customers.pop_front()
            {
                let own = prefix.clone().text(&customer).range().starting_at(rest.start.clone());
                let records = self.scan(&own, limit - found.len()).await?;
                rest.start = own.end;
                if records.is_empty() {
                    break;
                }
                found.extend(records);
            }
        }
        Ok(found)
    }

    /// [`Txn::buckets`] for a reach that is less than everything.
    pub(crate) async fn buckets_in_reach<T>(
        &self,
        after: Option<&BucketAddress>,
        limit: usize,
        keep: impl Fn(Bucket) -> T,
    ) -> Result<Vec<T>> {
        let mut rest = match &self.reach {
            Reach::Customers(reseller) => {
                let after = after.map(|address| keys::resold_bucket(reseller, address));
                keys::resold_buckets(reseller).range().after(after)
            }
            reach => {
                let tenant = reach.tenant().unwrap_or_default();
                Key::new(Space::Bucket).text(tenant).range().after(after.map(keys::bucket))
            }
        };
        let mut kept = Vec::new();
        while kept.len() < limit
            && let Some(page) = self.next_page_of::<()>(&mut rest, limit - kept.len()).await?
        {
            for (mut key, ()) in page {
                if key.is_in(Space::ResoldBucket) {
                    let Some(address) = self.peek(&key).await? else { continue };
                    key = keys::bucket(&address);
                }
                if let Some(bucket) = self.peek::<Bucket>(&key).await?
                    && self.reaches(&bucket.owner).await?
                {
                    kept.push(keep(bucket));
                }
            }
        }
        Ok(kept)
    }
}

/// The keys that are `prefix` and then the id of a user of `tenant`.
fn of_tenant(prefix: Key, tenant: &str) -> KeyRange {
    prefix.text_prefix(tenant).text_prefix("$").range()
}

/// Whether all that the operator sets for a user is the same. Plugins keep plans and prices in labels.
fn has_same_terms(old: &User, new: &User) -> bool {
    (old.quota, old.bucket_quota, old.limits) == (new.quota, new.bucket_quota, new.limits)
        && (old.max_buckets, old.suspended, &old.forbidden)
            == (new.max_buckets, new.suspended, &new.forbidden)
        && old.iam_limits == new.iam_limits
        && (&old.labels, &old.private_labels) == (&new.labels, &new.private_labels)
}

fn deny_if(is_denied: bool, why: &'static str) -> Result<()> {
    if is_denied { Err(Error::Denied(why)) } else { Ok(()) }
}
