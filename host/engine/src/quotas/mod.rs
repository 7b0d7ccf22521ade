//! Quotas. A write's own commit moves the tallies, and fails if one would pass its bounds.

mod overhead;
mod reservation;
mod setting;

use weirgate_model::{Bounds, Bucket, Change, Defaults, User, UserId};
use weirgate_store::{Key, TallyMove};

use crate::triggers::Gauge;
use crate::{Engine, Result, Txn, keys};
pub(crate) use reservation::{Reservation, Reservations};
pub use setting::QuotaSetting;

/// The bounds on what users and buckets store.
#[derive(Clone, Copy)]
pub struct Quotas<'a> {
    pub(crate) engine: &'a Engine,
}

impl Quotas<'_> {
    /// The operator's bounds on what a bucket's owner stores, and on what the bucket does.
    pub async fn quotas_in_force(self, bucket: &Bucket) -> Result<[Bounds; 2]> {
        let defaults = self.engine.config().defaults().await?;
        let owner = self.engine.accounts().user(&bucket.owner).await?;
        Ok(operator_bounds(bucket, owner.as_deref(), &defaults))
    }

    /// The quota that a reseller and their customers share.
    async fn of_reseller(self, reseller: &UserId) -> Result<Bounds> {
        let defaults = self.engine.config().defaults().await?;
        let reseller = self.engine.accounts().user(reseller).await?;
        Ok(QuotaSetting::of_user(reseller.as_deref(), &defaults).bounds())
    }

    /// The owner's tally and the bucket's, each with its bounds: the quota in force, or a lower one that the
    /// customer has set through Swift.
    async fn bounded_tallies(self, bucket: &Bucket) -> Result<[(Key, Bounds); 2]> {
        let defaults = self.engine.config().defaults().await?;
        let owner = self.engine.accounts().user(&bucket.owner).await?;
        let [of_user, of_bucket] = operator_bounds(bucket, owner.as_deref(), &defaults);
        let of_account = owner.map_or(Bounds::NONE, |owner| owner.swift.quota());
        Ok([
            (keys::user_tally(&bucket.owner), of_user.and(of_account)),
            (keys::bucket_tally(bucket.id), of_bucket.and(bucket.swift.quota())),
        ])
    }
}

fn operator_bounds(bucket: &Bucket, owner: Option<&User>, defaults: &Defaults) -> [Bounds; 2] {
    [QuotaSetting::of_user(owner, defaults), QuotaSetting::of_bucket(bucket, owner, defaults)]
        .map(|setting| setting.bounds())
}

impl Txn {
    /// Moves the tallies of a bucket and its owner. Growth past a quota fails the commit.
    pub(crate) async fn charge(&mut self, bucket: &Bucket, change: Change) -> Result<()> {
        if change != Change::default() {
            if self.subscriptions.is_none() {
                self.subscriptions = self.engine.triggers().subscriptions().await?;
            }
            if self.subscriptions.as_ref().is_some_and(|all| all.any(|each| !each.quota_levels.is_empty())) {
                self.gauges.extend(Gauge::of_bucket(bucket).map(|gauge| (gauge, false)));
            }
            let hour = self.engine.now().hour();
            for (tally, bounds) in self.engine.quotas().bounded_tallies(bucket).await? {
                self.commit.move_tally(tally, TallyMove { change, bounds, hour });
            }
            if let Some(reseller) = &bucket.reseller {
                let bounds = self.engine.quotas().of_reseller(reseller).await?;
                self.bound_reseller(keys::reseller_tally(reseller), bounds);
            }
        }
        Ok(())
    }
}
