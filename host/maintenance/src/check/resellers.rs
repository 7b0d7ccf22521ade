//! Resellers: their lists of users and buckets, and their totals.

use weirgate_engine::Result;
use weirgate_engine::raw::keys;
use weirgate_model::{Bucket, BucketAddress, Change, Tally, User, UserId};
use weirgate_store::{Key, KeyReader};

use super::{Checker, Finding, Kind};

fn first_field(key: &Key) -> Result<UserId> {
    Ok(UserId::new(&KeyReader::new(key.as_bytes()).text()?)?)
}

impl Checker<'_> {
    pub async fn reseller_of_user(&mut self, key: &Key, user: &User) -> Result<()> {
        let Some(reseller) = user.reseller() else { return Ok(()) };
        if self.reseller_of(reseller).await?.as_ref() != Some(reseller) {
            let problem = format!("their reseller {:?} is missing, or is not a reseller", reseller.as_str());
            self.findings.push(Finding::new(Kind::Record, problem).of_user(&user.id));
        }
        let subject = Finding::new(Kind::Index, "").of_user(&user.id);
        self.expect(keys::resold_user(reseller, &user.id), &user.id, key, subject).await
    }

    pub async fn deleted_customer(&mut self, key: &Key, reseller: &UserId) -> Result<()> {
        let id = first_field(key)?;
        let subject = Finding::new(Kind::Index, "").of_user(&id);
        if self.snapshot.get(&keys::user(&id)).await?.is_some() {
            return self.remove_stale(key, &keys::user(&id), subject).await;
        }
        self.expect(keys::resold_user(reseller, &id), &id, key, subject).await
    }

    pub async fn reseller_of_bucket(&mut self, key: &Key, bucket: &Bucket) -> Result<()> {
        let subject = Finding::new(Kind::Index, "").of_bucket(&bucket.address);
        let reseller = self.reseller_of(&bucket.owner).await?;
        if bucket.reseller != reseller {
            let problem = "it names another reseller than its owner does".into();
            self.repairable(Finding { problem, ..subject }, &[key]).await?;
            self.repairs.put(key.clone(), &Bucket { reseller, ..bucket.clone() });
            return Ok(());
        }
        let Some(reseller) = reseller else { return Ok(()) };
        self.expect(keys::resold_bucket(&reseller, &bucket.address), &bucket.address, key, subject).await
    }

    pub async fn resold_user(&mut self, index: &Key, id: &UserId) -> Result<()> {
        let reseller = first_field(index)?;
        if self.reseller_of(id).await?.as_ref() != Some(&reseller) {
            return self
                .remove_stale(index, &keys::user(id), Finding::new(Kind::Index, "").of_user(id))
                .await;
        }
        if *id == reseller {
            for tally in [keys::customer_count, keys::reseller_tally, keys::reseller_overhead] {
                self.count_if_absent(tally(id)).await?;
            }
        }
        Ok(())
    }

    pub async fn resold_bucket(&mut self, index: &Key, address: &BucketAddress) -> Result<()> {
        let bucket = self.snapshot.record::<Bucket>(&keys::bucket(address)).await?;
        if bucket.and_then(|bucket| bucket.reseller) == Some(first_field(index)?) {
            return Ok(());
        }
        self.remove_stale(index, &keys::bucket(address), Finding::new(Kind::Index, "").of_bucket(address))
            .await
    }

    /// Each of a reseller's tallies is a sum over their list of users.
    pub async fn count_for_reseller(&mut self, tally: &Key, reseller: &UserId) -> Result<()> {
        let mut counted = Change::default();
        for id in self.snapshot.all::<UserId>(keys::resold_users(reseller).range()).await? {
            if *tally == keys::customer_count(reseller) {
                let user = self.snapshot.record::<User>(&keys::user(&id)).await?;
                counted.objects +=
                    i64::from(user.is_some_and(|user| user.customer_of.as_ref() == Some(reseller)));
            } else {
                let is_stored = *tally == keys::reseller_tally(reseller);
                let own = if is_stored { keys::user_tally(&id) } else { keys::user_overhead(&id) };
                counted += self.snapshot.record::<Tally>(&own).await?.unwrap_or_default().totals();
            }
        }
        let subject = Finding::new(Kind::Counter, "").of_user(reseller);
        self.expect_tally(tally.clone(), counted, &[&keys::user(reseller)], subject).await
    }

    async fn reseller_of(&self, id: &UserId) -> Result<Option<UserId>> {
        Ok(match self.snapshot.record::<User>(&keys::user(id)).await? {
            Some(user) => user.reseller().cloned(),
            None => self.snapshot.record(&keys::last_reseller(id)).await?,
        })
    }
}
