//! Whose usage a name stands for. Users who had the same id, one after another, each have a bill of their own.

use std::collections::BTreeSet;

use weirgate_model::usage::Ledger;
use weirgate_model::{DeletedUser, InnerId, Reach, Record, Tally, User, UserId};
use weirgate_store::{Key, KeyReader, Space};

use super::{BILLING_LEDGER, Freshness, Usage};
use crate::{Result, Txn, keys};

impl Txn {
    pub async fn deleted_user(&self, id: &InnerId) -> Result<Option<DeletedUser>> {
        self.peek(&keys::deleted_user(id)).await
    }

    /// False too for the first user of an id, while they have yet to be made.
    pub async fn is_deleted(&self, id: &InnerId) -> Result<bool> {
        Ok(match self.engine.accounts().user(&id.user_id()).await? {
            Some(user) => !id.is(&user),
            None => self.last_deleted(&id.user_id()).await?.is_some(),
        })
    }

    /// The user who has this id, or else the last who had it, or else the first who will.
    pub async fn last_holder(&self, id: &UserId) -> Result<InnerId> {
        Ok(match self.engine.accounts().user(id).await? {
            Some(user) => user.inner_id(),
            None => self.last_deleted(id).await?.unwrap_or_else(|| InnerId::new(id, 0)),
        })
    }

    /// The same for a name that may also be an [`InnerId::former_name`].
    pub async fn holder_named(&self, name: &str) -> Result<InnerId> {
        match InnerId::from_former_name(name) {
            Some(former) => Ok(former),
            None => self.last_holder(&UserId::new(name)?).await,
        }
    }

    /// How reports name a payer: by their id, until another user takes it.
    pub async fn payer_name(&self, payer: &InnerId) -> Result<String> {
        let is_last = self.last_holder(&payer.user_id()).await? == *payer;
        Ok(if is_last { payer.to_string() } else { payer.former_name() })
    }

    /// Whether the administrator may see this user's usage. A deleted user stays with the reseller they had.
    pub async fn reaches_payer(&self, payer: &InnerId) -> Result<bool> {
        let id = payer.user_id();
        match &self.reach {
            Reach::Customers(reseller) if self.last_holder(&id).await? != *payer => {
                let had = self.deleted_user(payer).await?.and_then(|deleted| deleted.reseller);
                Ok(had == Some(self.last_holder(reseller).await?))
            }
            Reach::Oneself(own) => Ok(self.last_holder(own).await? == *payer),
            _ => self.reaches(&id).await,
        }
    }

    /// The users within reach who have had this id, the earliest first.
    pub async fn holders_of(&self, id: &UserId) -> Result<Vec<InnerId>> {
        // A restored user may have come before one who has been deleted since.
        let last_deleted = self.last_deleted(id).await?.map_or(0, |deleted| deleted.predecessors());
        let mut holders = Vec::new();
        for predecessors in 0..=self.last_holder(id).await?.predecessors().max(last_deleted) {
            let holder = InnerId::new(id, predecessors);
            if self.reaches_payer(&holder).await? {
                holders.push(holder);
            }
        }
        Ok(holders)
    }

    /// The ids of the next users, and of those whom only the ledger or the samples remember.
    pub async fn billed_ids(&self, mut after: Option<UserId>, limit: usize) -> Result<Vec<UserId>> {
        let users = self.users(after.as_ref(), limit).await?;
        let mut ids: BTreeSet<UserId> = users.into_iter().map(|user| user.id).collect();
        let end = ids.last().filter(|_| ids.len() == limit).cloned();
        for _ in 0..limit {
            let next = self.next_billed_id(after.as_ref()).await?;
            let Some(payer) = next.filter(|payer| end.as_ref().is_none_or(|end| payer < end)) else { break };
            ids.insert(payer.clone());
            after = Some(payer);
        }
        Ok(ids.into_iter().take(limit).collect())
    }

    /// The first id past `after` that may have a bill within reach.
    pub async fn next_billed_id(&self, after: Option<&UserId>) -> Result<Option<UserId>> {
        self.refresh_ledgers().await?;
        let mut found = Vec::new();
        for all in [keys::ledger(BILLING_LEDGER), Key::new(Space::StorageSample)] {
            let mut from = after.map(|id| all.clone().text(id).past_prefix());
            while let Some((key, ())) = self.scan_in_reach(all.clone(), from, 1).await?.pop() {
                let payer = payer_in(&key, &all)?;
                // Later users of an id sort elsewhere, and are found below.
                if payer.predecessors() == 0 {
                    found.push(payer.user_id());
                    break;
                }
                from = Some(all.clone().text(payer.stored()).past_prefix());
            }
        }
        let mut reused = keys::reused_ids().range().after(after.map(keys::reused_id));
        while let Some((_, id)) =
            self.next_page_of::<UserId>(&mut reused, 1).await?.and_then(|mut page| page.pop())
            && found.iter().all(|first| id < *first)
        {
            if !self.holders_of(&id).await?.is_empty() {
                found.push(id);
            }
        }
        Ok(found.into_iter().min())
    }

    /// As [`Txn::scan_in_reach`], for records whose keys are `prefix` and then an inner id.
    pub(super) async fn scan_of_payers<R: Record>(
        &self,
        prefix: Key,
        from: Option<Key>,
        limit: usize,
    ) -> Result<Vec<(Key, R)>> {
        if matches!(self.reach, Reach::Everything | Reach::Tenant(_)) {
            return self.scan_in_reach(prefix, from, limit).await;
        }
        // The reseller's index knows only ids. Where an id has had several users, each is asked about.
        let reused =
            BTreeSet::from_iter(self.values::<UserId>(&keys::reused_ids().range(), usize::MAX).await?);
        let mut found = Vec::new();
        let mut rest = from.clone();
        while found.len() < limit {
            let page = self.scan_in_reach::<R>(prefix.clone(), rest, limit - found.len()).await?;
            let Some((last, _)) = page.last() else { break };
            rest = Some(last.clone().successor());
            for (key, record) in page {
                if !reused.contains(&payer_in(&key, &prefix)?.user_id()) {
                    found.push((key, record));
                }
            }
        }
        for id in &reused {
            for holder in self.holders_of(id).await? {
                let own = prefix.clone().text(holder.stored()).range();
                found.extend(
                    self.scan(&own.starting_at(from.clone().unwrap_or(prefix.clone())), limit).await?,
                );
                found.sort_by(|(one, _), (other, _)| one.cmp(other));
                found.truncate(limit);
            }
        }
        Ok(found)
    }

    /// How many users have had an id that nobody has now.
    pub(crate) async fn count_predecessors(&mut self, id: &UserId) -> Result<u32> {
        let is_upgraded = self.engine.usage().remember_earlier_deletions().await?;
        let count = match self.last_deleted(id).await? {
            Some(last) => last.predecessors() + 1,
            None => (is_upgraded && self.has_left_traces(id).await?).into(),
        };
        // The commit fails if yet another has come and gone by then.
        self.get::<DeletedUser>(&keys::deleted_user(&InnerId::new(id, count))).await?;
        Ok(count)
    }

    pub(crate) async fn last_deleted(&self, id: &UserId) -> Result<Option<InnerId>> {
        let records = keys::deleted_users().text(id).range();
        Ok(self.values::<DeletedUser>(&records, 1).await?.pop().map(|deleted| deleted.id))
    }

    /// For a user whom the release before deleted, and whom its audit log no longer names.
    async fn has_left_traces(&self, id: &UserId) -> Result<bool> {
        self.engine.usage().aggregate(Freshness::Recent).await?;
        for all in Ledger::ALL.map(keys::ledger).into_iter().chain([Key::new(Space::StorageSample)]) {
            if !self.scan::<()>(&all.text(id).range(), 1).await?.is_empty() {
                return Ok(true);
            }
        }
        Ok(self.peek::<Tally>(&keys::bucket_count(id)).await?.is_some())
    }

    pub(crate) async fn remember_deleted(&mut self, user: &User) -> Result<()> {
        let reseller = match &user.customer_of {
            Some(reseller) => Some(self.last_holder(reseller).await?),
            None => None,
        };
        let record = DeletedUser {
            id: user.inner_id(),
            display_name: user.display_name.clone(),
            email: user.email.clone(),
            deleted: self.engine.now(),
            reseller,
        };
        self.put(keys::deleted_user(&record.id), &record);
        Ok(())
    }
}

fn payer_in(key: &Key, prefix: &Key) -> Result<InnerId> {
    // A reader skips one byte, which in a whole key is its space.
    Ok(InnerId::from_stored(&KeyReader::new(&key.as_bytes()[prefix.as_bytes().len() - 1..]).text()?))
}

impl Usage<'_> {
    /// Erases the name and address of each user who was deleted before that second, and has nothing left to bill.
    pub(super) async fn forget_old_names(self, before: u64) -> Result<()> {
        let mut txn = self.engine.begin();
        let mut rest = keys::deleted_users().range();
        while let Some(page) = txn.next_page::<DeletedUser>(&mut rest).await? {
            for (key, user) in page {
                let is_named = !user.display_name.is_empty() || user.email.is_some();
                if is_named && user.deleted.seconds() < before && !txn.has_usage(&user.id).await? {
                    txn.put(key, &DeletedUser { display_name: String::new(), email: None, ..user });
                }
            }
            txn.try_commit().await?;
        }
        Ok(())
    }
}
