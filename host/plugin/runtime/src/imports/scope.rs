//! Finds the user or the bucket whose quota or limits a call names, if the caller may reach them.

use std::sync::Arc;

use weirgate_engine::Scope;
use weirgate_model::User;

use super::Host;
use super::buckets::BUCKET_BYTES;
use crate::Result;
use crate::capability::Power;

fn is_write(power: Power) -> bool {
    matches!(power, Power::WriteLimits | Power::WriteQuotas)
}

impl Host {
    pub(super) async fn user_in_scope(&mut self, power: Power, id: &str) -> Result<Arc<User>> {
        let user = self.user(power, id).await?;
        if is_write(power) {
            self.rights().check_control(power, &user)?;
            self.touch_user(&user)?;
        }
        Ok(user)
    }

    pub(super) async fn bucket_scope(&mut self, power: Power, name: &str) -> Result<Scope> {
        let bucket = self.bucket(power, name).await?;
        if is_write(power) {
            if let Some(owner) = self.txn.user(&bucket.owner).await?.filter(|owner| owner.system) {
                self.rights().check_control(power, &owner)?;
            }
            self.touch_record(BUCKET_BYTES)?;
        }
        Ok(Scope::Bucket(bucket))
    }
}
