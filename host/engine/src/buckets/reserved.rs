//! Bucket names that a plugin serves as paths. They are stored, so that every gateway of a cluster refuses them.

use serde::{Deserialize, Serialize};
use weirgate_model::{Bucket, BucketAddress, Invalid, Record, bounds};
use weirgate_store::Key;

use crate::{Result, Txn, keys};

#[derive(Serialize, Deserialize)]
struct Reservation {
    name: String,
    plugin: String,
}

impl Record for Reservation {}

fn reservations() -> Key {
    keys::system("reserved-bucket-names")
}

impl Txn {
    /// Keeps just these names for `plugin`, in every tenant. It fails if a bucket or another plugin has one.
    pub async fn reserve_bucket_names(&mut self, plugin: &str, names: &[&str]) -> Result<()> {
        for (key, held) in self.scan::<Reservation>(&reservations().range(), usize::MAX).await? {
            if held.plugin == plugin && !names.contains(&&*held.name) {
                self.delete(key);
            }
        }
        for name in names {
            let key = reservations().text(name);
            if let Some(Reservation { plugin: holder, .. }) = self.get(&key).await? {
                Invalid::unless(holder == plugin, || {
                    format!("the plugin {holder} has the path /{name} already")
                })?;
                continue;
            }
            if let Some(bucket) = self.any_bucket_named(name).await? {
                return Err(Invalid(format!("the path /{name} would hide the bucket {bucket}")).into());
            }
            self.put(key, &Reservation { name: (*name).to_owned(), plugin: plugin.to_owned() });
        }
        Ok(())
    }

    /// The commit fails if a plugin has reserved the name by then.
    pub async fn refuse_reserved_name(&mut self, address: &BucketAddress) -> Result<()> {
        let name = address.name();
        let is_free = self.get::<Reservation>(&reservations().text(name)).await?.is_none();
        Ok(Invalid::unless(is_free, || {
            format!("the bucket name '{name}' is reserved for a plugin's routes")
        })?)
    }

    async fn any_bucket_named(&mut self, name: &str) -> Result<Option<BucketAddress>> {
        let plain = BucketAddress::new("", name)?;
        if self.bucket(&plain).await?.is_some() {
            return Ok(Some(plain));
        }
        let mut after = None;
        loop {
            let mut page =
                self.buckets(after.as_ref(), bounds::PAGE, |bucket: Bucket| bucket.address).await?;
            if let Some(found) = page.iter().find(|address| address.name() == name) {
                return Ok(Some(found.clone()));
            }
            after = page.pop();
            if after.is_none() {
                return Ok(None);
            }
        }
    }
}
